/* The C++ tests' harness. cmocka reports a failure with longjmp, past destructors, and cannot be
 * linked statically. A failure here ends the process. */
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstdio>
#include <cstdlib>

#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))

[[noreturn]] inline void check_failed(const char *file, int line, const char *condition)
{
    std::fprintf(stderr, "%s:%d: failed: %s\n", file, line, condition);
    std::_Exit(1);
}

/* Whether `action` throws an E. Any other exception ends the test. */
template <class E, class Action> bool throws(Action action)
{
    try {
        action();
    } catch (const E &) {
        return true;
    }
    return false;
}

/* Hides a value from the optimizer, which may otherwise drop a new together with its delete. */
template <class T> T opaque(T value)
{
    __asm__ volatile("" : "+r"(value) : : "memory");
    return value;
}

inline bool is_aligned(const void *block, std::size_t alignment)
{
    return reinterpret_cast<std::uintptr_t>(opaque(block)) % alignment == 0;
}

/* More than any address space holds. */
inline std::size_t too_much()
{
    return opaque(std::size_t(1) << 60);
}

struct test_case {
    const char *name;
    void (*run)();
    test_case *next = nullptr;

    static inline test_case *first = nullptr;
    static inline test_case **end = &first;

    test_case(const char *its_name, void (*function)()) : name(its_name), run(function)
    {
        *end = this;
        end = &next;
    }
};

#define TEST(name)                             \
    static void name();                        \
    static test_case name##_case(#name, name); \
    static void name()

inline int run_tests()
{
    CHECK(test_case::first);
    for (test_case *test = test_case::first; test; test = test->next) {
        std::fprintf(stderr, "%s\n", test->name);
        test->run();
    }
    return 0;
}
