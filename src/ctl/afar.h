/* The seam by which the library's own census reads another process. The compiler is given this
 * ahead of each file that the census uses, so that every shared load there, and every question to
 * the kernel, goes to ctl/mirror.c. A pointer that such a load gives is the other process's, and is
 * never followed except by another load. */
#pragma once

#include "platform/atomic.h"

uint64_t afar_load(const void *word);

#undef shared_load
#undef shared_peek
#define shared_load(word, order) afar_load(word)
#define shared_peek(word) afar_load(word)
#define CONSTANT_AT(address) afar_load(address)

#define wr_companion_pending_bytes afar_pending_bytes
#define wr_options_load afar_options_load
#define wr_os_process_id afar_process_id
#define wr_os_residence afar_residence
#define wr_os_resident_bytes afar_resident_bytes
#define wr_process_word afar_process_word
