/* Only names from the Itanium C++ ABI are used, which libstdc++ and libc++ both follow. */
#include "api/replace/cxx_runtime.h"

#include "api/replace/symbols.h"
#include "oom/oom_unwind.h"
#include "platform/message.h"

#include <stdlib.h>

#define GET_NEW_HANDLER "_ZSt15get_new_handlerv"

#define RUNTIME_SYMBOLS(X)                  \
    X(get_new_handler, GET_NEW_HANDLER)     \
    X(allocate, "__cxa_allocate_exception") \
    X(raise, "__cxa_throw")                 \
    X(begin_catch, "__cxa_begin_catch")     \
    X(end_catch, "__cxa_end_catch")         \
    X(bad_alloc_vtable, "_ZTVSt9bad_alloc") \
    X(exception_type, "_ZTISt9exception")   \
    X(derived_type_vtable, "_ZTVN10__cxxabiv120__si_class_type_infoE")

/* Weak, so NULL unless the runtime was there when weir was linked or loaded. Only the addresses
 * are used; declaring all as functions keeps the linker from making copies of the data. */
#define AS_WEAK_REFERENCE(member, name) \
    extern void linked_##member(void) __asm__(name) __attribute__((weak, visibility("default")));
RUNTIME_SYMBOLS(AS_WEAK_REFERENCE)

/* Any may be NULL: a static runtime has only the parts that the program mentions. */
struct runtime {
#define AS_MEMBER(member, name) void *member;
    RUNTIME_SYMBOLS(AS_MEMBER)
};

/* Not remembered, since a plugin's runtime can be unloaded. */
static struct runtime find_runtime(const void *caller)
{
#define AS_LINKED(member, name) .member = (void *)linked_##member,
    struct runtime linked = {RUNTIME_SYMBOLS(AS_LINKED)};
    struct object object;
    if (linked.allocate || linked.get_new_handler ||
        !wr_object_defining("__cxa_allocate_exception", caller, &object))
        return linked;
#define AS_LOADED(member, name) .member = wr_object_symbol(&object, name),
    return (struct runtime){RUNTIME_SYMBOLS(AS_LOADED)};
}

static new_handler call_getter(void *get_new_handler)
{
    return get_new_handler ? ((new_handler(*)(void))get_new_handler)() : NULL;
}

/* A runtime that is linked into the executable exports only the parts that weir names, so a plugin
 * sets its handler in a runtime of its own. Other programs are spared the search, and its lock. */
static bool may_have_own_runtime(const void *caller)
{
    return (wr_is_in_program((void *)linked_allocate) ||
            wr_is_in_program((void *)linked_get_new_handler)) &&
           !wr_is_in_program(caller);
}

new_handler wr_cxx_new_handler(const void *caller)
{
    new_handler handler = call_getter(find_runtime(caller).get_new_handler);
    struct object object;
    if (handler || !may_have_own_runtime(caller) ||
        !wr_object_defining(GET_NEW_HANDLER, caller, &object))
        return handler;
    return call_getter(wr_object_symbol(&object, GET_NEW_HANDLER));
}

/* An object points past the first two words of its class's table, at the functions. */
enum { VTABLE_TYPE = 1, VTABLE_FUNCTIONS = 2 };

/* A std::bad_alloc is its first word. The rest describes the class itself, for a program whose
 * static runtime lacks it; such a program can still catch std::exception. */
struct bad_alloc {
    const void *const *functions;
    struct {
        const void *const *functions;
        const char *name;
        const void *base;
    } type;
    const void *vtable[VTABLE_FUNCTIONS + 3];
};

static void destroy_nothing(void *self)
{
    (void)self;
}

static const char *describe(const void *self)
{
    (void)self;
    return "std::bad_alloc";
}

static const void *const *make_vtable(const struct runtime *runtime, struct bad_alloc *exception)
{
    *exception = (struct bad_alloc){
        .type = {(const void *const *)runtime->derived_type_vtable + VTABLE_FUNCTIONS,
                 "St9bad_alloc", runtime->exception_type},
        .vtable = {NULL, &exception->type, (void *)destroy_nothing, (void *)destroy_nothing,
                   (void *)describe},
    };
    return exception->vtable;
}

void wr_cxx_throw_bad_alloc(size_t size, const void *caller)
{
    struct runtime runtime = find_runtime(caller);
    const void *const *vtable = runtime.bad_alloc_vtable;
    if (runtime.allocate && runtime.raise &&
        (vtable || (runtime.exception_type && runtime.derived_type_vtable))) {
        /* Tries malloc, and then the runtime's own reserve. */
        struct bad_alloc *exception = ((void *(*)(size_t))runtime.allocate)(
            vtable ? sizeof exception->functions : sizeof *exception);
        if (!vtable) vtable = make_vtable(&runtime, exception);
        const void *const *functions = vtable + VTABLE_FUNCTIONS;
        __builtin_memcpy(exception, &functions, sizeof functions);
        ((void (*)(void *, const void *, void (*)(void *)))runtime.raise)(
            exception, vtable[VTABLE_TYPE], NULL);
    }
    wr_message("operator new(%zu): out of memory, and no C++ runtime to throw std::bad_alloc",
               size);
    abort();
}

/* Set only from the personality routine until the frame that it resumes reads it. */
static THREAD_LOCAL struct _Unwind_Exception *caught;

/* Catches everything. It sets no landing pad, which would take a call into the right unwinder, so
 * the frame resumes as if the call had returned. */
PERSONALITY(wr_unwind_catch_all)
{
    if (actions & _UA_FORCE_UNWIND) return _URC_CONTINUE_UNWIND;
    if (actions & _UA_SEARCH_PHASE) return _URC_HANDLER_FOUND;
    caught = exception;
    return _URC_INSTALL_CONTEXT;
}

/* The unwinder may arrive by an indirect jump, whose target branch protection wants marked. */
#if defined(__aarch64__)
#define JUMP_TARGET "hint 36" /* bti j */
#else
#define JUMP_TARGET "endbr64"
#endif

static NOINLINE void catch_all(void (*function)(void *), void *argument)
{
    function(argument);
    __asm__ volatile(JUMP_TARGET ::: "memory");
    USE_PERSONALITY(wr_unwind_catch_all);
}

/* A function of its own, because a fiber may have changed threads during the call. */
static NOINLINE void finish_catch(const void *caller)
{
    struct _Unwind_Exception *exception = caught;
    if (!exception) return;
    caught = NULL;
    struct runtime runtime = find_runtime(caller);
    if (runtime.begin_catch && runtime.end_catch) {
        /* Destroys the exception and corrects std::uncaught_exceptions(). */
        (void)((void *(*)(void *))runtime.begin_catch)(exception);
        ((void (*)(void))runtime.end_catch)();
    } else if (exception->exception_cleanup) {
        exception->exception_cleanup(_URC_FOREIGN_EXCEPTION_CAUGHT, exception);
    }
}

void wr_cxx_try(void (*function)(void *), void *argument, const void *caller)
{
    /* Hidden from the optimizer, so that catch_all() keeps a real call. */
    __asm__("" : "+r"(function));
    catch_all(function, argument);
    finish_catch(caller);
}
