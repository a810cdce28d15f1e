/* dlopen() and dlmopen(), which look for RTLD_DEEPBIND and leave all the work to glibc's. */
#pragma once

#include "platform/libc.h"

#if LIBC_BINDS_DEEPLY
/* Each is given the arguments of the public function, and returns the one that is to finish the
 * call. */
void *wr_before_dlopen(const char *file, int flags);
void *wr_before_dlmopen(Lmid_t space, const char *file, int flags);
#endif
