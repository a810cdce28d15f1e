/* What operator new needs of C++, borrowed from whichever runtime the program has. weir links none.
 *
 * `caller` is an address in the code that called the operator. A C program may have loaded plugins
 * for both libstdc++ and libc++, each with its own new_handler and its own std::bad_alloc. */
#pragma once

#include "platform/base.h"

typedef void (*new_handler)(void);

/* std::get_new_handler() */
new_handler wr_cxx_new_handler(const void *caller);

/* throw std::bad_alloc(), or abort with a message in a process that has no C++ exceptions. */
_Noreturn void wr_cxx_throw_bad_alloc(size_t size, const void *caller);

/* try { function(argument); } catch (...) {}, except that a thread's exit passes through. */
void wr_cxx_try(void (*function)(void *), void *argument, const void *caller);
