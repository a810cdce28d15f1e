// Samples allocations while other threads throw, load libraries, hold the dynamic linker's lock and
// fork: everything that an unwinder with a lock could deadlock on. `tangle PLUGIN`
#include <dlfcn.h>
#include <link.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

extern "C" void __register_frame(void *section);

namespace tangle
{

constexpr size_t always_sampled = 1 << 20;
constexpr int rounds = 40;
char *volatile kept;

void check(bool condition)
{
    if (!condition) std::abort();
}

__attribute__((noinline)) void allocate()
{
    char *volatile block = new char[always_sampled];
    delete[] block;
}

void throw_and_catch()
{
    struct AllocatesWhileUnwinding {
        ~AllocatesWhileUnwinding() { allocate(); }
    };
    try {
        AllocatesWhileUnwinding guard;
        throw std::runtime_error(std::string(always_sampled / 4, 'x'));
    } catch (const std::runtime_error &) {
        allocate();
    }
}

void load(const char *plugin)
{
    void *handle = dlopen(plugin, RTLD_NOW);
    check(handle && dlclose(handle) == 0);
}

void fork_and_allocate()
{
    pid_t child = fork();
    if (child == 0) {
        allocate();
        raise(SIGUSR2); // glibc's own exit() may wait for a lock that dlclose() held at the fork
        _exit(0);
    }
    int status = -1;
    check(waitpid(child, &status, 0) == child && status == 0);
}

// The callback runs under the dynamic linker's lock, and waits for a sample on another thread.
int sample_under_lock(dl_phdr_info *, size_t, void *)
{
    static std::atomic<bool> done;
    done = false;
    std::thread([] {
        allocate();
        done = true;
    }).detach();
    while (!done) usleep(100);
    return 1;
}

} // namespace tangle

int main(int argc, char **argv)
{
    using namespace tangle;
    check(argc == 2);
    // As a JIT compiler does. From here on, libgcc's unwinder takes a mutex. The section holds one
    // common entry and no functions.
    static const uint32_t section[] = {12, 0, 0x78010001, 0x10, 0};
    __register_frame(const_cast<uint32_t *>(section));

    std::atomic<bool> stop{false};
    std::vector<std::thread> threads;
    threads.emplace_back([&] {
        while (!stop) throw_and_catch();
    });
    threads.emplace_back([&] {
        while (!stop) load(argv[1]);
    });
    for (int round = 0; round < rounds; round++) fork_and_allocate();
    stop = true;
    for (std::thread &thread : threads) thread.join();
    dl_iterate_phdr(sample_under_lock, nullptr);
    kept = new char[64 * always_sampled];
}
