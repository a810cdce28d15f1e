/* A library that loads others, by a search path that its program does not have. */
#include <dlfcn.h>
#include <stdbool.h>

bool loader_finds(const char *name, int flags, bool by_namespace);

bool loader_finds(const char *name, int flags, bool by_namespace)
{
    void *handle = by_namespace ? dlmopen(LM_ID_BASE, name, flags) : dlopen(name, flags);
    return handle && dlclose(handle) == 0;
}
