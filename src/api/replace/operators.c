/* The twenty replaceable forms of operator new and operator delete, in C under their mangled names,
 * so that weir needs no C++ runtime. They are weak: a program may define any of them itself.
 *
 * The standard defines most forms as calls of another one, and the runtimes define the last four
 * as calls of malloc, aligned_alloc and free. While all of those are weir's, each form goes
 * straight to the thread cache. Otherwise each makes the call that the standard says. */
#include "api/entry.h"
#include "api/replace/cxx_runtime.h"
#include "api/replace/new_loop.h"
#include "api/replace/symbols.h"
#include "api/serve.h"

#include <stdlib.h>

/* std::align_val_t is passed as a size_t, and const std::nothrow_t & as a pointer. */
typedef const void *nothrow_tag;

/* Declares wr_NAME, which is whichever definition the program ended up with, and wr_own_NAME, which
 * is the one in this file. The body of the second follows. It is never inlined, for the same reason
 * as an ENTRY. */
#define OPERATOR(result, name, mangled, ...)                             \
    static result wr_own_##name(__VA_ARGS__);                            \
    WEIR_API_ result wr_##name(__VA_ARGS__) __asm__(mangled)             \
        __attribute__((weak, alias("wr_own_" #name)));                   \
    static const char name##_symbol[] __attribute__((unused)) = mangled; \
    static NOINLINE __attribute__((used, aligned(64))) result wr_own_##name(__VA_ARGS__)

#define CALLER __builtin_return_address(0)

/* What is known to be weir's. Written by find_replacements(), which always finds the same; until
 * then the forms call each other, which is always right. */
enum { OWN_UNKNOWN, OWN_NOTHING, OWN_MALLOC, OWN_EVERYTHING };
static shared_word owned;

EARLY_CONSTRUCTOR static void find_replacements(void);

ALWAYS_INLINE bool owns_malloc(void)
{
    return likely(shared_peek(&owned) >= OWN_MALLOC);
}

ALWAYS_INLINE bool owns_everything(void)
{
    return likely(shared_peek(&owned) == OWN_EVERYTHING);
}

/* The slow paths begin with wr_, by which a profile leaves out their frames. */

static NOINLINE void *wr_new_uncounted(size_t size, size_t alignment, const void *caller)
{
    /* A library's constructor may run before weir's. Going through malloc then would round the
     * size, and the checked build would take a correct sized delete for a wrong one. */
    if (shared_peek(&owned) == OWN_UNKNOWN) find_replacements();
    void *block = owns_malloc() ? wr_serve_by_shortcut(alignment, size) : NULL;
    if (block) return block;
    return wr_new_or_throw(&(struct new_request){size, alignment, !owns_malloc(), caller});
}

/* Needs no frame, since with guard pages every new comes here. */
static NOINLINE void *wr_new_slowly(size_t size, size_t alignment, const void *caller)
{
    void *block;
    if (alignment == PLAIN_FORM && !wr_current_heap && owns_malloc() &&
        try_counted(0, size, &block))
        return block;
    return wr_new_uncounted(size, alignment, caller);
}

static NOINLINE void *wr_new_nothrow_slowly(size_t size, size_t alignment, const void *caller)
{
    void *block = wr_serve_by_shortcut(alignment, size);
    if (block) return block;
    return wr_new_or_null(&(struct new_request){size, alignment, false, caller});
}

/* A throwing form, as a nothrow form calls it. One of the two functions is set. */
struct throwing_call {
    void *(*plain)(size_t size);
    void *(*aligned)(size_t size, size_t alignment);
    size_t size;
    size_t alignment;
    void *block;
};

static void call_throwing(void *argument)
{
    struct throwing_call *call = argument;
    call->block =
        call->plain ? call->plain(call->size) : call->aligned(call->size, call->alignment);
}

static NOINLINE void *wr_catch_plain(size_t size, void *(*form)(size_t), const void *caller)
{
    struct throwing_call call = {.plain = form, .size = size};
    wr_cxx_try(call_throwing, &call, caller);
    return call.block;
}

static NOINLINE void *wr_catch_aligned(size_t size, size_t alignment, void *(*form)(size_t, size_t),
                                       const void *caller)
{
    struct throwing_call call = {.aligned = form, .size = size, .alignment = alignment};
    wr_cxx_try(call_throwing, &call, caller);
    return call.block;
}

ALWAYS_INLINE bool try_new_aligned(size_t size, size_t alignment, void **block)
{
    return likely(is_power_of_two(alignment)) && try_aligned(alignment, size, block);
}

/* Only the checked build looks at the size and alignment. Elsewhere, wrong ones do no harm. */
ALWAYS_INLINE void delete_directly(void *block, size_t size, size_t alignment)
{
    if (size != ANY_SIZE || alignment != MIN_ALIGNMENT)
        check_sized_free(block, size, alignment, "operator delete");
    do_free(block, "operator delete");
}

/* ---- new ---- */

OPERATOR(void *, new, "_Znwm", size_t size)
{
    void *block;
    if (owns_malloc() && try_malloc(size, &block)) return block;
    return wr_new_slowly(size, PLAIN_FORM, CALLER);
}

OPERATOR(void *, new_aligned, "_ZnwmSt11align_val_t", size_t size, size_t alignment)
{
    void *block;
    if (owns_malloc() && try_new_aligned(size, alignment, &block)) return block;
    return wr_new_slowly(size, alignment, CALLER);
}

OPERATOR(void *, new_array, "_Znam", size_t size)
{
    void *block;
    if (!owns_everything()) return wr_new(size);
    return try_malloc(size, &block) ? block : wr_new_slowly(size, PLAIN_FORM, CALLER);
}

OPERATOR(void *, new_array_aligned, "_ZnamSt11align_val_t", size_t size, size_t alignment)
{
    void *block;
    if (!owns_everything()) return wr_new_aligned(size, alignment);
    return try_new_aligned(size, alignment, &block) ? block
                                                    : wr_new_slowly(size, alignment, CALLER);
}

#define NOTHROW_NEW(name, mangled, throwing)                                              \
    OPERATOR(void *, name, mangled, size_t size, nothrow_tag tag __attribute__((unused))) \
    {                                                                                     \
        void *block;                                                                      \
        if (!owns_everything()) return wr_catch_plain(size, throwing, CALLER);            \
        if (try_malloc(size, &block)) return block;                                       \
        return wr_new_nothrow_slowly(size, PLAIN_FORM, CALLER);                           \
    }

#define ALIGNED_NOTHROW_NEW(name, mangled, throwing)                                        \
    OPERATOR(void *, name, mangled, size_t size, size_t alignment,                          \
             nothrow_tag tag __attribute__((unused)))                                       \
    {                                                                                       \
        void *block;                                                                        \
        if (!owns_everything()) return wr_catch_aligned(size, alignment, throwing, CALLER); \
        if (try_new_aligned(size, alignment, &block)) return block;                         \
        return wr_new_nothrow_slowly(size, alignment, CALLER);                              \
    }

/* clang-format off */
NOTHROW_NEW(new_nothrow,       "_ZnwmRKSt9nothrow_t", wr_new)
NOTHROW_NEW(new_array_nothrow, "_ZnamRKSt9nothrow_t", wr_new_array)
ALIGNED_NOTHROW_NEW(new_aligned_nothrow,       "_ZnwmSt11align_val_tRKSt9nothrow_t", wr_new_aligned)
ALIGNED_NOTHROW_NEW(new_array_aligned_nothrow, "_ZnamSt11align_val_tRKSt9nothrow_t",
                    wr_new_array_aligned)
/* clang-format on */

/* ---- delete ---- */

#define UNWRAP(...) __VA_ARGS__
#define DELETE(name, mangled, parameters, is_direct, its_size, its_alignment, by_default) \
    OPERATOR(void, name, mangled, UNWRAP parameters)                                      \
    {                                                                                     \
        if (is_direct())                                                                  \
            delete_directly(block, its_size, its_alignment);                              \
        else                                                                              \
            by_default;                                                                   \
    }

#define BLOCK void *block
#define SIZE size_t size
#define ALIGNMENT size_t alignment
#define NOTHROW nothrow_tag tag __attribute__((unused))

/* clang-format off */
DELETE(delete, "_ZdlPv", (BLOCK),
       owns_malloc, ANY_SIZE, MIN_ALIGNMENT, free(block))
DELETE(delete_sized, "_ZdlPvm", (BLOCK, SIZE),
       owns_everything, size, MIN_ALIGNMENT, wr_delete(block))
DELETE(delete_nothrow, "_ZdlPvRKSt9nothrow_t", (BLOCK, NOTHROW),
       owns_everything, ANY_SIZE, MIN_ALIGNMENT, wr_delete(block))

DELETE(delete_array, "_ZdaPv", (BLOCK),
       owns_everything, ANY_SIZE, MIN_ALIGNMENT, wr_delete(block))
DELETE(delete_array_sized, "_ZdaPvm", (BLOCK, SIZE),
       owns_everything, size, MIN_ALIGNMENT, wr_delete_array(block))
DELETE(delete_array_nothrow, "_ZdaPvRKSt9nothrow_t", (BLOCK, NOTHROW),
       owns_everything, ANY_SIZE, MIN_ALIGNMENT, wr_delete_array(block))

DELETE(delete_aligned, "_ZdlPvSt11align_val_t", (BLOCK, ALIGNMENT),
       owns_malloc, ANY_SIZE, alignment, free(block))
DELETE(delete_aligned_sized, "_ZdlPvmSt11align_val_t", (BLOCK, SIZE, ALIGNMENT),
       owns_everything, size, alignment, wr_delete_aligned(block, alignment))
DELETE(delete_aligned_nothrow, "_ZdlPvSt11align_val_tRKSt9nothrow_t",
       (BLOCK, ALIGNMENT, NOTHROW),
       owns_everything, ANY_SIZE, alignment, wr_delete_aligned(block, alignment))

DELETE(delete_array_aligned, "_ZdaPvSt11align_val_t", (BLOCK, ALIGNMENT),
       owns_everything, ANY_SIZE, alignment, wr_delete_aligned(block, alignment))
DELETE(delete_array_aligned_sized, "_ZdaPvmSt11align_val_t", (BLOCK, SIZE, ALIGNMENT),
       owns_everything, size, alignment, wr_delete_array_aligned(block, alignment))
DELETE(delete_array_aligned_nothrow, "_ZdaPvSt11align_val_tRKSt9nothrow_t",
       (BLOCK, ALIGNMENT, NOTHROW),
       owns_everything, ANY_SIZE, alignment, wr_delete_array_aligned(block, alignment))
/* clang-format on */

/* ---- What has the program replaced? ---- */

/* Weak, so that they do not draw libc.c out of libweir.a into a program with its own malloc. */
extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);
extern HIDDEN __attribute__((weak)) void *wr_own_aligned_alloc(size_t alignment, size_t size);
extern HIDDEN __attribute__((weak)) void wr_own_free(void *block);

static bool is_own(const char *symbol, void *in_use, void *own)
{
    __asm__("" : "+r"(in_use)); /* Or the compiler decides the comparison. */
    if (in_use == own) return true;
    /* A program that is not position-independent, and takes a function's address, makes its own
     * PLT entry that function's address for everyone. The entry leads to the first definition. */
    struct object first;
    return wr_object_defining(symbol, NULL, &first) && wr_object_symbol(&first, symbol) == own;
}

#define IS_OWN_LIBC(name) is_own(#name, (void *)(name), (void *)wr_own_##name)
#define IS_OWN_FORM(name) is_own(name##_symbol, (void *)wr_##name, (void *)wr_own_##name)

/* Only the forms that others call matter. Runs before the program's own constructors. */
static void find_replacements(void)
{
    if (!IS_OWN_LIBC(malloc) || !IS_OWN_LIBC(aligned_alloc) || !IS_OWN_LIBC(free)) {
        shared_store(&owned, OWN_NOTHING, relaxed);
        return;
    }
    bool everything = IS_OWN_FORM(new) && IS_OWN_FORM(new_aligned) && IS_OWN_FORM(new_array) &&
                      IS_OWN_FORM(new_array_aligned) && IS_OWN_FORM(delete) &&
                      IS_OWN_FORM(delete_aligned) && IS_OWN_FORM(delete_array) &&
                      IS_OWN_FORM(delete_array_aligned);
    shared_store(&owned, everything ? OWN_EVERYTHING : OWN_MALLOC, relaxed);
}
