/* A program that was built for jemalloc. Without arguments it mixes the two families of calls, and
 * prints the files that serve them. Else it runs one command. */
#include <dlfcn.h>
#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <string.h>

#ifdef CONF
const char *malloc_conf = CONF;
#endif

static const char *provider(const char *name)
{
    Dl_info info;
    return dladdr(dlsym(RTLD_DEFAULT, name), &info) ? info.dli_fname : "none";
}

static int is(const char *command, const char *name)
{
    return strcmp(command, name) == 0;
}

int main(int count, char **words)
{
    const char *command = count > 1 ? words[1] : "";
    void *volatile kept = mallocx(5 << 20, 0);
    if (is(command, "json")) {
        malloc_stats_print(NULL, NULL, "J");
    } else if (is(command, "dump")) {
        puts(strerror(mallctl("prof.dump", NULL, NULL, &words[2], sizeof words[2])));
        fflush(stdout);
        _Exit(0); /* without the profile that weir writes at exit */
    } else if (is(command, "background")) {
        puts(strerror(mallctl("background_thread", NULL, NULL, &(bool){true}, sizeof(bool))));
    } else if (is(command, "overflow")) {
        ((volatile char *)kept)[sallocx(kept, 0)] = 1;
    } else {
        dallocx(strdup("text"), 0);
        printf("%s\n%s\n", provider("malloc"), provider("mallocx"));
    }
    free(kept);
    return 0;
}
