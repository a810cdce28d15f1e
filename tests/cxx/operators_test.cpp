/* The operators while there is memory, and the parts of the language that sit beside them. */
#include "cxx/forms.hpp"

#include <weir/heap.h>

#include <cstring>
#include <initializer_list>

/* weir_usable_size() aborts on a block that is not weir's. */
TEST(every_form_serves_blocks_from_weir)
{
    for_each_pair([](const new_form &create, const delete_form &destroy) {
        for (std::size_t size : {1, 24, 1000, 70000, 5000000}) {
            void *block = create.call(size);
            CHECK(is_aligned(block, create.alignment()));
            CHECK(weir_usable_size(block) >= size);
            std::memset(block, 1, size < 1000 ? size : 1000);
            destroy.call(block, size);
        }
    });
}

TEST(every_form_of_delete_frees)
{
    weir_set_limit(64 << 20);
    for_each_pair([](const new_form &create, const delete_form &destroy) {
        void *block = create.call(40 << 20);
        CHECK(block);
        destroy.call(block, 40 << 20);
    });
    weir_set_limit(0);
}

TEST(any_power_of_two_is_an_alignment)
{
    for (std::size_t alignment = 1; alignment <= 1 << 24; alignment *= 2) {
        void *block = ::operator new(3, std::align_val_t(alignment));
        CHECK(is_aligned(block, alignment));
        ::operator delete(block, std::align_val_t(alignment));
    }
    for (std::size_t alignment : {0, 3, 48})
        CHECK(!opaque(::operator new(8, std::align_val_t(opaque(alignment)), std::nothrow)));
}

TEST(size_zero_gives_distinct_aligned_blocks)
{
    for (const new_form &create : new_forms) {
        void *first = create.call(0);
        void *second = create.call(0);
        CHECK(first && second && first != second);
        CHECK(is_aligned(first, create.alignment()) && is_aligned(second, create.alignment()));
        release(create, first);
        release(create, second);
    }
}

TEST(new_allocates_from_the_current_heap)
{
    weir_heap *heap = weir_heap_create("scope");
    for (std::size_t size : {8, 8, 5000, 1 << 20}) {
        weir_heap_set_current(heap);
        void *plain = operator new(size), *aligned = operator new(size, std::align_val_t(256));
        weir_heap_set_current(nullptr);
        CHECK(weir_heap_of(plain) == heap && weir_heap_of(aligned) == heap);
        operator delete(plain);
        operator delete(aligned, std::align_val_t(256));
    }
    weir_heap_destroy(heap);
}

TEST(deleting_null_does_nothing)
{
    for_each_pair([](const new_form &create, const delete_form &destroy) {
        destroy.call(opaque<void *>(nullptr), 8);
        void *block = create.call(8);
        CHECK(block);
        destroy.call(block, 8);
    });
}

/* The checked build reports it instead. */
#if !WEIR_CHECKED
TEST(a_wrong_size_in_sized_delete_does_no_harm)
{
    for_each_pair([](const new_form &create, const delete_form &destroy) {
        destroy.call(create.call(300), 3000);
        destroy.call(create.call(3000), 300);
        destroy.call(create.call(300), too_much());
        void *small = create.call(300);
        void *large = create.call(3000);
        CHECK(weir_usable_size(small) < 3000 && weir_usable_size(large) >= 3000);
        destroy.call(small, 0);
        destroy.call(large, 0);
    });
}
#endif

struct failure {
};

struct fragile {
    char bytes[40 << 20];
    fragile() { throw failure(); }
};

struct alignas(256) wide_fragile : fragile {
};

/* A leak would turn the next `failure` into std::bad_alloc, or into a null pointer. */
TEST(a_constructor_that_throws_gets_the_matching_delete)
{
    weir_set_limit(64 << 20);
    for (int i = 0; i < 2; i++) {
        CHECK(throws<failure>([] { opaque(new fragile); }));
        CHECK(throws<failure>([] { opaque(new fragile[1]); }));
        CHECK(throws<failure>([] { opaque(new wide_fragile); }));
        CHECK(throws<failure>([] { opaque(new wide_fragile[1]); }));
        CHECK(throws<failure>([] { opaque(new (std::nothrow) fragile); }));
        CHECK(throws<failure>([] { opaque(new (std::nothrow) fragile[1]); }));
        CHECK(throws<failure>([] { opaque(new (std::nothrow) wide_fragile); }));
        CHECK(throws<failure>([] { opaque(new (std::nothrow) wide_fragile[1]); }));
    }
    weir_set_limit(0);
}

TEST(placement_new_and_launder_reuse_a_block)
{
    struct constant {
        const int value;
    };
    auto *first = new constant{1};
    CHECK(new (first) constant{2} == first);
    CHECK(std::launder(first)->value == 2);
    delete std::launder(first);

    /* The placement delete must leave the block alone. */
    void *place = ::operator new(sizeof(fragile));
    CHECK(new (place) int[4]() == place);
    CHECK(throws<failure>([&] { new (place) fragile; }));
    CHECK(weir_usable_size(place) >= sizeof(fragile));
    ::operator delete(place);
}

struct ledger {
    int live = 0;
    int total = 0;
};

void *operator new(std::size_t size, ledger &book)
{
    book.live++;
    book.total++;
    return opaque(::operator new(size));
}

void operator delete(void *block, ledger &book)
{
    book.live--;
    ::operator delete(block);
}

TEST(a_user_defined_placement_form_gets_its_own_delete)
{
    ledger book;
    CHECK(throws<failure>([&] { opaque(new (book) fragile); }));
    CHECK(book.total == 1 && book.live == 0);
}

static ledger class_book;

struct own_operators {
    explicit own_operators(bool fail)
    {
        if (fail) throw failure();
    }
    static void *operator new(std::size_t size) { return ::operator new(size, class_book); }
    static void operator delete(void *block) { ::operator delete(opaque(block), class_book); }
};

TEST(a_class_keeps_its_own_operators)
{
    auto *object = new own_operators(false);
    CHECK(class_book.live == 1 && weir_usable_size(object) >= sizeof *object);
    delete object;
    CHECK(throws<failure>([] { opaque(new own_operators(true)); }));
    ::delete opaque(::new own_operators(false));
    CHECK(class_book.total == 2 && class_book.live == 0);
}

TEST(an_impossible_array_length_throws)
{
#ifdef __clang__
    /* clang asks operator new[] for SIZE_MAX bytes instead. */
    using expected = std::bad_alloc;
#else
    using expected = std::bad_array_new_length;
#endif
    CHECK(throws<expected>([] { opaque(new int[opaque(-1L)]); }));
    CHECK(throws<expected>([] { opaque(new long[opaque(SIZE_MAX / 4)]); }));
}

int main()
{
    /* In a program that is not position-independent, this makes their addresses PLT entries. */
    opaque(&std::malloc);
    opaque(&std::free);
    opaque<void *(*)(std::size_t)>(&::operator new);
    return run_tests();
}
