/* A program with a static libstdc++, whose plugin sets its new_handler in the shared one. */
#include "cxx/check.hpp"

#include <dlfcn.h>

int main(int count, char **arguments)
{
    /* Draws the runtime into the program. */
    CHECK(throws<int>([] { throw 1; }));
    CHECK(count == 2);
    void *plugin = dlopen(arguments[1], RTLD_NOW | RTLD_LOCAL);
    CHECK(plugin);
    auto count_calls = reinterpret_cast<int (*)()>(dlsym(plugin, "plugin_count_handler_calls"));
    CHECK(count_calls() == 1);
}
