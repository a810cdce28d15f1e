// The checked build compares what each form of delete says with what new was asked for.
#include "faults/child.h"

#include <csetjmp>
#include <cstdarg>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <new>
#include <string>
#include <vector>

extern "C" {
#include <cmocka.h>
}

namespace
{

constexpr std::align_val_t wide{64}, wider{128};

struct base {
    long first;
};

struct derived : base {
    long second;
};

struct alignas(256) padded {
    char byte;
};

void deleting_through_a_base_without_a_virtual_destructor_is_named(void **)
{
    child_must_report(
        [] {
            base *volatile object = new derived;
            delete object;
        },
        "wrong size: 8, but the block was allocated with 16");
}

void a_wrong_size_is_named_in_every_sized_form(void **)
{
    child_must_report([] { operator delete(operator new(40), 41); }, "wrong size");
    child_must_report([] { operator delete[](operator new[](40), 39); }, "wrong size");
    child_must_report([] { operator delete(operator new(40, wide), 64, wide); }, "wrong size");
    child_must_report([] { operator delete[](operator new[](40, wide), 64, wide); }, "wrong size");
}

void a_wrong_alignment_is_named_in_every_aligned_form(void **)
{
    const char *text = "wrong alignment: 128, but the block was allocated with 64";
    child_must_report([] { operator delete(operator new(40, wide), wider); }, text);
    child_must_report([] { operator delete[](operator new[](40, wide), wider); }, text);
    child_must_report([] { operator delete(operator new(40, wide), 40, wider); }, text);
    child_must_report([] { operator delete[](operator new[](40, wide), 40, wider); }, text);
    child_must_report([] { operator delete(operator new(40, wide), wider, std::nothrow); }, text);
    child_must_report([] { operator delete[](operator new[](40, wide), wider, std::nothrow); },
                      text);
}

void a_correct_program_is_left_alone(void **)
{
    child_must_pass([] {
        std::map<int, std::vector<std::string>> table;
        for (int i = 0; i < 2000; i++) table[i % 50].emplace_back(i, 'x');
        std::vector<padded> aligned(3);
        auto strings = std::make_unique<std::string[]>(5);
        operator delete (operator new(0), std::size_t{0});
        operator delete(operator new(0, wide), 0, wide);
        operator delete(operator new(40, wide, std::nothrow), 40, wide);
        operator delete(nullptr, 40);
    });
}

void *early_empty, *early_wide;

// As a library's constructor does under LD_PRELOAD.
void (*const before_any_constructor)() __attribute__((used, section(".preinit_array"))) = [] {
    early_empty = operator new(0);
    early_wide = operator new(40, wide);
};

void a_block_from_before_weirs_constructors_keeps_its_size(void **)
{
    child_must_pass([] {
        operator delete (early_empty, std::size_t{0});
        operator delete(early_wide, 40, wide);
    });
}

} // namespace

int main()
{
    const CMUnitTest tests[] = {
        cmocka_unit_test(deleting_through_a_base_without_a_virtual_destructor_is_named),
        cmocka_unit_test(a_wrong_size_is_named_in_every_sized_form),
        cmocka_unit_test(a_wrong_alignment_is_named_in_every_aligned_form),
        cmocka_unit_test(a_correct_program_is_left_alone),
        cmocka_unit_test(a_block_from_before_weirs_constructors_keeps_its_size),
    };
    return cmocka_run_group_tests(tests, nullptr, nullptr);
}
