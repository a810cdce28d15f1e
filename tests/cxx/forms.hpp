/* Every replaceable form, behind one signature each. */
#pragma once

#include "cxx/check.hpp"

#include <new>

constexpr std::align_val_t wide{256};

struct form {
    bool array;
    bool aligned;
    bool nothrow;
};

struct new_form : form {
    void *(*call)(std::size_t size);

    std::size_t alignment() const { return aligned ? std::size_t(wide) : 16; }
};

struct delete_form : form {
    void (*call)(void *block, std::size_t size);

    bool matches(const form &other) const
    {
        return array == other.array && aligned == other.aligned;
    }
};

#define NEW(...) [](std::size_t size) { return opaque(::operator __VA_ARGS__); }
#define DELETE(...) [](void *block, [[maybe_unused]] std::size_t size) { ::operator __VA_ARGS__; }

inline const new_form new_forms[8] = {
    {{false, false, false}, NEW(new (size))},
    {{false, false, true}, NEW(new (size, std::nothrow))},
    {{false, true, false}, NEW(new (size, wide))},
    {{false, true, true}, NEW(new (size, wide, std::nothrow))},
    {{true, false, false}, NEW(new[](size))},
    {{true, false, true}, NEW(new[](size, std::nothrow))},
    {{true, true, false}, NEW(new[](size, wide))},
    {{true, true, true}, NEW(new[](size, wide, std::nothrow))},
};

inline const delete_form delete_forms[12] = {
    {{false, false, false}, DELETE(delete (block))},
    {{false, false, false}, DELETE(delete (block, size))},
    {{false, false, true}, DELETE(delete (block, std::nothrow))},
    {{false, true, false}, DELETE(delete (block, wide))},
    {{false, true, false}, DELETE(delete (block, size, wide))},
    {{false, true, true}, DELETE(delete (block, wide, std::nothrow))},
    {{true, false, false}, DELETE(delete[](block))},
    {{true, false, false}, DELETE(delete[](block, size))},
    {{true, false, true}, DELETE(delete[](block, std::nothrow))},
    {{true, true, false}, DELETE(delete[](block, wide))},
    {{true, true, false}, DELETE(delete[](block, size, wide))},
    {{true, true, true}, DELETE(delete[](block, wide, std::nothrow))},
};

template <class Action> void for_each_pair(Action action)
{
    for (const new_form &create : new_forms)
        for (const delete_form &destroy : delete_forms)
            if (destroy.matches(create)) action(create, destroy);
}

inline void release(const new_form &create, void *block)
{
    for (const delete_form &destroy : delete_forms)
        if (destroy.matches(create)) return destroy.call(block, 0);
}

/* Whether the form fails in its own way: by throwing an E, or by returning null. */
template <class E = std::bad_alloc> bool fails(const new_form &create, std::size_t size)
{
    return create.nothrow ? create.call(size) == nullptr : throws<E>([&] { create.call(size); });
}
