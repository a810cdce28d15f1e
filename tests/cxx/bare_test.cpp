/* A program that never mentions std::bad_alloc, so that a static libstdc++ leaves the class out. */
#include "cxx/check.hpp"

#include <cstring>
#include <exception>

int main()
{
    try {
        opaque(new char[too_much()]);
    } catch (const std::exception &error) {
        return std::strcmp(error.what(), "std::bad_alloc");
    }
    return 1;
}
