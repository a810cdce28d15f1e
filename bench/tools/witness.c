/* Preloaded just before the allocator, this appends a line to the file $BENCH_WITNESS in every
 * process: the program, a tab, and the file that serves its malloc. The dynamic linker only warns
 * about a bad LD_PRELOAD, and a program may bring a malloc of its own. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *malloc_provider(void)
{
    Dl_info info;
    ElfW(Sym) *symbol = NULL;
    if (!dladdr1(dlsym(RTLD_DEFAULT, "malloc"), &info, (void **)&symbol, RTLD_DL_SYMENT))
        return "unknown";
    /* A program that is not position-independent exports its stub for a function whose address it
     * takes. The definition is then the next in search order. */
    bool is_stub = !symbol || symbol->st_shndx == SHN_UNDEF;
    if (is_stub && !dladdr(dlsym(RTLD_NEXT, "malloc"), &info)) return "unknown";
    return info.dli_fname;
}

__attribute__((constructor)) static void testify(void)
{
    const char *path = getenv("BENCH_WITNESS");
    if (!path) return;
    int saved = errno;
    int file = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file >= 0) {
        dprintf(file, "%s\t%s\n", program_invocation_short_name, malloc_provider());
        close(file);
    }
    errno = saved;
}
