/* What the library checks as it is loaded. */
#include "api/controls.h"
#include "heap/companion.h"
#include "jemalloc/message.h"
#include "platform/libc.h"
#include "platform/text.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

__attribute__((weak)) const char *malloc_conf;

/* jemalloc's options have no effect on weir. Most only tune, but a program can depend on these. */
static void warn_of_promises(const char *source, const char *options)
{
    static const char *const promises[] = {"zero:true", "zero_realloc:alloc", "xmalloc:true"};
    for (struct text rest = text_of(options ? options : ""); rest.length > 0;) {
        struct text option = text_take_field(&rest, ',');
        for (size_t i = 0; i < COUNT_OF(promises); i++) {
            if (!text_equals(option, promises[i])) continue;
            char line[128];
            (void)snprintf(
                line, sizeof line,
                "weir: %s has %s, which weir does not do; the program may depend on it\n", source,
                promises[i]);
            wr_write_message(NULL, line);
        }
    }
}

/* A program that has libweir.a linked in has only the members that it calls. The rest would come
 * from libweir.so, with a second heap. */
static const char *objection(void)
{
    const struct controls *weir = weir_private_controls(COMPANION_VERSION);
    if (!weir) return "weir: libweir-jemalloc and libweir are of different releases\n";
    void *block = weir_malloc(1);
    bool is_split = block && weir->totals().held_bytes == 0;
    weir_free(block);
    return is_split ? "weir: libweir-jemalloc needs libweir.so, but this program has libweir.a\n"
                    : NULL;
}

/* As another library's dependency, or after dlopen(), this one comes behind libc. */
static void warn_if_malloc_is_libcs(void)
{
    Dl_info found;
    if (dladdr(dlsym(RTLD_DEFAULT, "malloc"), &found) && strstr(found.dli_fname, LIBC_FILE))
        wr_write_message(NULL,
                         "weir: malloc is not weir's, so free() cannot take mallocx()'s blocks; "
                         "link libweir-jemalloc into the program, or preload it\n");
}

__attribute__((constructor)) static void start(void)
{
    const char *text = objection();
    if (text) {
        wr_write_message(NULL, text);
        abort();
    }
    warn_if_malloc_is_libcs();
    warn_of_promises("malloc_conf", malloc_conf);
    warn_of_promises("MALLOC_CONF", secure_getenv("MALLOC_CONF"));
}
