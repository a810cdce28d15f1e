#include "api/replace/deep_binding.h"

#include "api/replace/symbols.h"
#include "platform/libc.h"
#include "platform/memory.h"
#include "platform/message.h"
#include "platform/syscall.h"

#include <sys/mman.h>

#if LIBC_BINDS_DEEPLY
/* The malloc interface. Not every glibc has all of it. */
static const char names[][20] = {
    "malloc",
    "free",
    "calloc",
    "realloc",
    "reallocarray",
    "free_sized",
    "free_aligned_sized",
    "cfree",
    "aligned_alloc",
    "posix_memalign",
    "memalign",
    "valloc",
    "pvalloc",
    "malloc_usable_size",
    "malloc_trim",
    "mallopt",
    "mallinfo",
    "mallinfo2",
    "malloc_stats",
    "malloc_info",
    "__libc_malloc",
    "__libc_free",
    "__libc_calloc",
    "__libc_realloc",
    "__libc_reallocarray",
    "__libc_memalign",
    "__libc_valloc",
    "__libc_pvalloc",
    "__libc_mallopt",
    "__libc_mallinfo",
};

/* Missing in a program that took dlopen from libweir.a and has its own malloc. */
extern HIDDEN __attribute__((weak)) void *wr_own_malloc(size_t size);

/* Where the tables share a segment with the code, as on arm64, the code comes after the last of
 * them. A page before that need not be executable, and some systems let no page be both. */
static int protection_of(const struct dl_phdr_info *info, const struct object *libc, uintptr_t page)
{
    unsigned flags = wr_segment_at(info, libc->symbols)->p_flags;
    bool has_code = (flags & PF_X) && page + wr_os_page_size() > (uintptr_t)libc->calls;
    return PROT_READ | (flags & PF_W ? PROT_WRITE : 0) | (has_code ? PROT_EXEC : 0);
}

static bool protect(uintptr_t page, int protection)
{
    return SYSTEM_CALL(mprotect, page, wr_os_page_size(), protection) == 0;
}

/* The dynamic linker adds libc's base to the value, so one that wraps reaches any address. A thread
 * that is searching the table meanwhile reads the old word or the new. */
static bool redirect(const struct dl_phdr_info *info, const struct object *libc,
                     const Elf64_Sym *entry, const void *target)
{
    uintptr_t page = round_down((uintptr_t)&entry->st_value, wr_os_page_size());
    int protection = protection_of(info, libc, page);
    if (!protect(page, protection | PROT_WRITE)) return false;
    *(volatile Elf64_Addr *)&entry->st_value = (uintptr_t)target - libc->base;
    (void)protect(page, protection);
    return true;
}

/* An entry that has left libc stays as it is: of two copies of weir, the one that serves malloc is
 * the first that dlopen reaches. */
static bool redirect_all(const struct dl_phdr_info *info, const struct object *libc,
                         const struct object *weir)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const void *target = wr_object_symbol(weir, names[i]);
        if (target && wr_segment_at(info, wr_object_symbol(libc, names[i])) &&
            !redirect(info, libc, wr_object_entry(libc, names[i]), target))
            return false;
    }
    return true;
}

/* The objects come in the order of the search, so a weir that follows libc has replaced nothing.
 * glibc runs these calls for one thread at a time, so nobody protects a page that another is
 * writing. */
static int visit(struct dl_phdr_info *info, size_t size, void *argument)
{
    (void)size;
    struct object *weir = argument, object = wr_object_of(info);
    if (wr_segment_at(info, names)) *weir = object;
    if (!wr_object_is_libc(&object)) return false;
    if (!redirect_all(info, &object, weir))
        wr_message("dlopen(RTLD_DEEPBIND): mprotect() was refused, so the plug-in will use glibc's "
                   "malloc, and must not exchange blocks with the program");
    return true;
}

void wr_stand_in_for_libc(void)
{
    if (wr_own_malloc) dl_iterate_phdr(visit, &(struct object){0});
}
#endif
