/* Where text goes when the program has not said: to malloc_message, or else to stderr. */
#pragma once

#include "jemalloc/interface.h"

text_writer wr_write_message;
