/* A program that replaces some of the functions itself: the other forms must reach them. Built once
 * for each value of REPLACED. A replacement hands out blocks from its own arena, on which weir
 * would abort. */
#include "cxx/forms.hpp"

#include <weir/weir.h>

#include <cerrno>

#define SINGLE 1  /* the plain new and delete */
#define ALIGNED 2 /* the aligned new and delete */
#define ARRAY 3   /* new[] and delete[], plain and aligned */
#define MALLOC 4  /* the C functions, and no operator */

namespace
{

alignas(256) char arena[1 << 20];
std::size_t used;
int allocations;
int frees;
[[maybe_unused]] std::size_t last_alignment;

struct exhausted : std::bad_alloc {
};

void *take(std::size_t size) noexcept
{
    if (size >= sizeof arena - used) return nullptr;
    void *block = arena + used;
    used += size / 256 * 256 + 256;
    allocations++;
    return block;
}

[[maybe_unused]] void *take_or_throw(std::size_t size)
{
    void *block = take(size);
    if (!block) throw exhausted();
    return block;
}

void give(void *block) noexcept
{
    CHECK(!block || (block >= arena && block < arena + sizeof arena));
    frees++;
}

bool is_replaced(const form &which)
{
    return REPLACED == MALLOC || (REPLACED == SINGLE && !which.aligned) ||
           (REPLACED == ALIGNED && which.aligned) || (REPLACED == ARRAY && which.array);
}

} // namespace

/* clang-format off */
#if REPLACED == SINGLE
void *operator new(std::size_t size) { return take_or_throw(size); }
void operator delete(void *block) noexcept { give(block); }
#elif REPLACED == ALIGNED
void *operator new(std::size_t size, std::align_val_t) { return take_or_throw(size); }
void operator delete(void *block, std::align_val_t) noexcept { give(block); }
#elif REPLACED == ARRAY
void *operator new[](std::size_t size) { return take_or_throw(size); }
void *operator new[](std::size_t size, std::align_val_t) { return take_or_throw(size); }
void operator delete[](void *block) noexcept { give(block); }
void operator delete[](void *block, std::align_val_t) noexcept { give(block); }
#else
extern "C" {
void *malloc(std::size_t size) noexcept { return take(size); }
void *calloc(std::size_t count, std::size_t size) noexcept { return take(count * size); }
void *aligned_alloc(std::size_t alignment, std::size_t size) noexcept
    { last_alignment = alignment; return take(size); }
void *realloc(void *, std::size_t) noexcept { std::abort(); }
int posix_memalign(void **block, std::size_t, std::size_t size) noexcept
    { return (*block = take(size)) ? 0 : ENOMEM; }
void free(void *block) noexcept { give(block); }
}
#endif
/* clang-format on */

static void check_every_pair()
{
    for_each_pair([](const new_form &create, const delete_form &destroy) {
        allocations = frees = 0;
        void *block = create.call(40);
        CHECK(is_aligned(block, create.alignment()));
        if (!is_replaced(create)) CHECK(weir_usable_size(block) >= 40);
        destroy.call(block, 40);
        CHECK(opaque(allocations) == is_replaced(create) && opaque(frees) == is_replaced(create));
    });
}

/* A library's constructor can run before weir's own. */
static void (*const before_any_constructor)()
    __attribute__((used, section(".preinit_array"))) = [] {
        void *block = opaque(::operator new[](8, wide, std::nothrow));
        ::operator delete[](block, 8, wide);
        CHECK(opaque(allocations) == (REPLACED != SINGLE) && opaque(frees) == allocations);
    };

TEST(each_form_reaches_the_replacement_that_the_standard_says)
{
    check_every_pair();
}

#if REPLACED == MALLOC
/* A malloc may align 8 bytes to 8. */
TEST(an_aligned_form_asks_for_even_a_small_alignment)
{
    constexpr std::align_val_t narrow{16};
    last_alignment = 0;
    ::operator delete(opaque(::operator new(8, narrow)), narrow);
    CHECK(opaque(last_alignment) == 16);
}
#endif

TEST(a_failure_in_a_replacement_is_thrown_or_becomes_null)
{
    for (const new_form &create : new_forms) {
        if (is_replaced(create) && REPLACED != MALLOC)
            CHECK(fails<exhausted>(create, too_much()));
        else
            CHECK(fails(create, too_much()) && fails(create, opaque(SIZE_MAX)));
    }
}

TEST(forms_that_are_still_weirs_run_the_new_handler)
{
    static int calls;
    for (const new_form &create : new_forms) {
        calls = 0;
        std::set_new_handler([] {
            calls++;
            throw std::bad_alloc();
        });
        CHECK(fails(create, too_much()));
        CHECK(calls == (REPLACED == MALLOC || !is_replaced(create)));
    }
}

int main()
{
    return run_tests();
}
