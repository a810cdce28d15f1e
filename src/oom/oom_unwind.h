/* Lets a C function see an exception, or the end of its thread, pass through its frame.
 *
 * `cleanup` attributes would do that through libgcc_s, which weir must not need. Instead the frame
 * names a personality routine of weir's own, which whatever unwinder the program has will call. */
#pragma once

#include "platform/base.h"

#include <unwind.h>

/* Defines a personality routine. `used`, because only assembly refers to it. */
#define PERSONALITY(name)                                                          \
    HIDDEN __attribute__((used)) _Unwind_Reason_Code name PERSONALITY_PARAMETERS_; \
    _Unwind_Reason_Code name PERSONALITY_PARAMETERS_
#define PERSONALITY_PARAMETERS_                                       \
    (int version __attribute__((unused)), _Unwind_Action actions,     \
     _Unwind_Exception_Class exception_class __attribute__((unused)), \
     struct _Unwind_Exception *exception __attribute__((unused)),     \
     struct _Unwind_Context *context __attribute__((unused)))

/* Gives the current function that routine; 0x1b is the encoding for a 32-bit relative address.
 * The function must be NOINLINE and have no branches, or the compiler may split it in two frames.
 * Put this after the call to be watched, which then cannot become a jump. */
#define USE_PERSONALITY(name) __asm__ volatile(".cfi_personality 0x1b, " #name ::: "memory")
