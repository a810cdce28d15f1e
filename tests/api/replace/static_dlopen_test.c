/* A static program can load a plug-in, though weir's names have displaced glibc's. */
#include "api/replace/deep_plugin.h"

#include <dlfcn.h>
#include <stddef.h>

static int works(void *plugin)
{
    __typeof__(plugin_exchange) *exchange = plugin ? dlsym(plugin, "plugin_exchange") : NULL;
    return exchange && exchange(exchange(NULL));
}

int main(void)
{
    return !(works(dlopen(C_PLUGIN, RTLD_NOW | RTLD_DEEPBIND)) &&
             works(dlmopen(LM_ID_BASE, C_PLUGIN, RTLD_NOW)) && !dlopen("/missing.so", RTLD_NOW) &&
             dlerror());
}
