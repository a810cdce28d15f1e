#include "api/replace/dlopen.h"

#include "api/replace/deep_binding.h"
#include "api/replace/symbols.h"
#include "platform/atomic.h"
#include "platform/message.h"

#include <stdlib.h>

#if LIBC_BINDS_DEEPLY
/* glibc takes $ORIGIN, RUNPATH and the namespace from the object that holds the return address. So
 * these must jump to its functions, which C cannot promise. They keep three arguments across the
 * call of wr_before_NAME, and are weak because a program may have its own. */
#if defined(__x86_64__)
#define CALL_THEN_JUMP(function)             \
    "endbr64\n"                              \
    "push %rdi\n .cfi_adjust_cfa_offset 8\n" \
    "push %rsi\n .cfi_adjust_cfa_offset 8\n" \
    "push %rdx\n .cfi_adjust_cfa_offset 8\n" \
    "call " function "\n"                    \
    "pop %rdx\n .cfi_adjust_cfa_offset -8\n" \
    "pop %rsi\n .cfi_adjust_cfa_offset -8\n" \
    "pop %rdi\n .cfi_adjust_cfa_offset -8\n" \
    "jmp *%rax\n"
#else
#define CALL_THEN_JUMP(function)                           \
    "hint 34\n" /* bti c */                                \
    "stp x0, x1, [sp, -32]!\n .cfi_adjust_cfa_offset 32\n" \
    "stp x2, x30, [sp, 16]\n .cfi_offset 30, -8\n"         \
    "bl " function "\n"                                    \
    "mov x16, x0\n"                                        \
    "ldp x2, x30, [sp, 16]\n .cfi_restore 30\n"            \
    "ldp x0, x1, [sp], 32\n .cfi_adjust_cfa_offset -32\n"  \
    "br x16\n"
#endif

/* clang-format off */
#define FORWARD(name)                                      \
    __asm__(".pushsection .text\n .p2align 4\n"            \
            ".weak " name "\n .type " name ", %function\n" \
            name ": .cfi_startproc\n"                      \
            CALL_THEN_JUMP("wr_before_" name)              \
            ".cfi_endproc\n .size " name ", . - " name "\n .popsection")
/* clang-format on */

FORWARD("dlopen");
FORWARD("dlmopen");

/* Before glibc 2.34, keeps libdl in a program whose only use of it has come to weir instead. */
__attribute__((used)) static __typeof__(dlerror) *const keep_libdl = dlerror;

/* Only a static program has these. There weir's names have displaced glibc's, the caller can only
 * be the program, and a plug-in has a heap of its own whatever the flags. */
static void *static_dlopen(const char *file, int flags, void *caller)
    __attribute__((weakref("__dlopen")));
static void *static_dlmopen(Lmid_t space, const char *file, int flags, void *caller)
    __attribute__((weakref("__dlmopen")));

static void *dlopen_for_program(const char *file, int flags)
{
    return static_dlopen(file, flags, (void *)dlopen_for_program);
}

static void *dlmopen_for_program(Lmid_t space, const char *file, int flags)
{
    return static_dlmopen(space, file, flags, (void *)dlmopen_for_program);
}

/* `known` is written by any thread, always with the same answer. */
static void *next_function(shared_word *known, const char *name)
{
    void *next = (void *)shared_load(known, relaxed);
    if (!next) next = wr_next_definition(name);
    if (!next) {
        wr_message("%s(): glibc's own is not in this program", name);
        abort();
    }
    shared_store(known, (uintptr_t)next, relaxed);
    return next;
}

__attribute__((used)) void *wr_before_dlopen(const char *file, int flags)
{
    (void)file;
    static shared_word next;
    if (static_dlopen) return (void *)dlopen_for_program;
    if (flags & RTLD_DEEPBIND) wr_stand_in_for_libc();
    return next_function(&next, "dlopen");
}

__attribute__((used)) void *wr_before_dlmopen(Lmid_t space, const char *file, int flags)
{
    (void)file;
    static shared_word next;
    if (static_dlmopen) return (void *)dlmopen_for_program;
    /* Any other namespace has a libc and a heap of its own. */
    if (space == LM_ID_BASE && (flags & RTLD_DEEPBIND)) wr_stand_in_for_libc();
    return next_function(&next, "dlmopen");
}
#endif
