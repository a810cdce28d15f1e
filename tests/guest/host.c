/* Loads and unloads the plug-in, while the threads that used it live on. */
#include "guest/scene.h"
#include "support/sleeper.h"

#include <dlfcn.h>

int main(int count, char **arguments)
{
    static struct sleeper sleepers[3];
    REQUIRE(count == 2);
    alarm(120);
    for (int i = 0; i < 3; i++) sleeper_start(&sleepers[i]);
    for (int round = 0; round < 5; round++) {
        void *plugin = dlopen(arguments[1], RTLD_NOW);
        REQUIRE(plugin);
        for (int i = 0; i < 3; i++) sleeper_do(&sleepers[i], (void (*)(void))dlsym(plugin, "work"));
        EVENTUALLY(scavenger());
        REQUIRE(dlclose(plugin) == 0 && !dlopen(arguments[1], RTLD_NOW | RTLD_NOLOAD));
        REQUIRE(!scavenger() && resident_bytes() < 16 * MIB);

        int status;
        pid_t child = fork();
        if (child == 0) _exit(0);
        REQUIRE(waitpid(child, &status, 0) == child && status == 0);
    }
    for (int i = 0; i < 3; i++) sleeper_end(&sleepers[i]);
    pthread_exit(NULL);
}
