/* C++ code for the host tests to load, on one runtime or the other. */
#include "cxx/forms.hpp"

#include <exception>

static int calls;

struct plugin_failure : std::bad_alloc {
};

extern "C" void *plugin_new(std::size_t size)
{
    return opaque(::operator new(size));
}

extern "C" void plugin_delete(void *block)
{
    ::operator delete(block);
}

/* A runtime allocates its thread-local storage at a thread's first exception. */
extern "C" void plugin_prepare()
{
    CHECK(throws<int>([] { throw 1; }));
    calls = 0;
    std::set_new_handler([] {
        if (++calls % 2 == 0) throw plugin_failure();
    });
}

/* `size` cannot be had. */
extern "C" void plugin_run_out(std::size_t size)
{
    for (const new_form &create : new_forms) CHECK(fails<plugin_failure>(create, size));
    CHECK(calls == 16 && std::uncaught_exceptions() == 0);
    std::set_new_handler(nullptr);
    for (const new_form &create : new_forms) CHECK(fails(create, size));
}

extern "C" int plugin_count_handler_calls()
{
    calls = 0;
    std::set_new_handler([] {
        calls++;
        std::set_new_handler(nullptr);
    });
    CHECK(!opaque(::operator new(too_much(), std::nothrow)));
    return calls;
}
