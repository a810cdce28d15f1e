// A service that knows nothing of weir. An argument plants a bug.
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <pthread.h>

// Older clangs declare it only with -fsized-deallocation.
void operator delete(void *, std::size_t) noexcept;

static void *work(void *)
{
    for (std::size_t size = 1; size < 3000000; size *= 3) {
        char *volatile bytes = new char[size]();
        delete[] bytes;
        void *volatile block = std::realloc(std::calloc(size, 1), 2 * size);
        std::free(block);
    }
    return nullptr;
}

int main(int count, char **arguments)
{
    pthread_t thread;
    if (pthread_create(&thread, nullptr, work, nullptr) != 0) return 9;
    work(nullptr);
    pthread_join(thread, nullptr);
    std::puts("served");
    if (count > 1 && std::strcmp(arguments[1], "missized") == 0) {
        void *volatile block = operator new(24);
        operator delete(block, 8);
    } else if (count > 1) {
        volatile int *volatile number = new int;
        delete number;
        *number = 1;
    }
    return 0;
}
