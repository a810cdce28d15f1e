/* Preloaded just before the allocator, this appends a line to the file $BENCH_WITNESS in every
 * process: the program, a tab, and the file that serves its malloc. The dynamic linker only warns
 * about a bad LD_PRELOAD, and a program may bring a malloc of its own. $BENCH_WITNESS_MALLOCX, if
 * it is set, gets the same for mallocx. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const char *provider(const char *function)
{
    Dl_info info;
    ElfW(Sym) *symbol = NULL;
    if (!dladdr1(dlsym(RTLD_DEFAULT, function), &info, (void **)&symbol, RTLD_DL_SYMENT))
        return "unknown";
    /* A program that is not position-independent exports its stub for a function whose address it
     * takes. The definition is then the next in search order. */
    bool is_stub = !symbol || symbol->st_shndx == SHN_UNDEF;
    if (is_stub && !dladdr(dlsym(RTLD_NEXT, function), &info)) return "unknown";
    return info.dli_fname;
}

static void testify(const char *path, const char *function)
{
    if (!path) return;
    int saved = errno;
    int file = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);
    if (file >= 0) {
        dprintf(file, "%s\t%s\n", program_invocation_short_name, provider(function));
        close(file);
    }
    errno = saved;
}

__attribute__((constructor)) static void start(void)
{
    testify(getenv("BENCH_WITNESS"), "malloc");
    testify(getenv("BENCH_WITNESS_MALLOCX"), "mallocx");
}
