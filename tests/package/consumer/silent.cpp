// Like silent.c: only the C++ library allocates.
#include <cstdio>
#include <new>
#include <string>

std::string text;

int main()
{
    try {
        text.reserve(48 << 20);
        std::puts("granted");
    } catch (const std::bad_alloc &) {
        std::puts("refused");
    }
}
