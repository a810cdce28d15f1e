/* weir.hpp, on libweir-core: there, a block from the global operator new is not weir's. */
#include "cxx/check.hpp"

#include <weir/weir.hpp>

#include <list>
#include <vector>

namespace
{

struct alignas(256) wide {
    char bytes[256];
};

struct failure {
};

struct plain_object : weir::allocated {
    long value = 0;
};

struct alignas(256) wide_object : weir::allocated {
};

struct fragile : weir::allocated {
    char bytes[40 << 20];
    fragile() { throw failure(); }
};

struct alignas(256) wide_fragile : fragile {
};

struct enormous : weir::allocated {
    char bytes[std::size_t(1) << 50];
};

/* weir_usable_size() aborts on a block that is not weir's. */
template <class T> T *on_weir(T *object)
{
    CHECK(weir_usable_size(object) >= sizeof(T) && is_aligned(object, alignof(T)));
    return object;
}

} // namespace

TEST(the_allocator_serves_containers)
{
    std::vector<wide, weir::allocator<wide>> wides(3);
    on_weir(wides.data());
    std::list<int, weir::allocator<int>> numbers{1, 2, 3};
    std::list<int, weir::allocator<int>> more{4};
    numbers.splice(numbers.end(), more);
    CHECK(numbers.size() == 4 && numbers.back() == 4);
    static_assert(weir::allocator<int>() == weir::allocator<wide>());
    static_assert(!(weir::allocator<int>() != weir::allocator<wide>()));
}

TEST(the_allocator_fails_as_the_standard_one_does)
{
    static int calls;
    weir::allocator<long> longs;
    CHECK(throws<std::bad_array_new_length>([&] { opaque(longs.allocate(opaque(SIZE_MAX / 4))); }));
    std::set_new_handler([] {
        if (++calls == 2) std::set_new_handler(nullptr);
    });
    CHECK(throws<std::bad_alloc>([&] { opaque(longs.allocate(too_much() / 8)); }) && calls == 2);
}

/* libc++ has memory_resource from version 16. */
#if defined(__GLIBCXX__) || _LIBCPP_VERSION >= 160000
TEST(the_memory_resource_serves_pmr_containers)
{
    std::pmr::vector<wide> wides(3, weir::resource());
    on_weir(wides.data());
    CHECK(*weir::resource() == weir::memory_resource());
    CHECK(*weir::resource() != *std::pmr::new_delete_resource());
    CHECK(throws<std::bad_alloc>([] { opaque(weir::resource()->allocate(too_much())); }));
}

TEST(a_heap_resource_keeps_a_container_in_its_heap)
{
    weir_heap *heap = weir_heap_create("container"), *other = weir_heap_create("other");
    weir::heap_resource resource(heap);
    {
        weir::heap_scope scope(other);
        std::pmr::vector<wide> wides(3, &resource);
        CHECK(weir_heap_of(on_weir(wides.data())) == heap);
        std::vector<int, weir::allocator<int>> ints(3);
        CHECK(weir_heap_of(ints.data()) == other);
    }
    CHECK(weir_heap_set_current(nullptr) == nullptr);
    CHECK(resource == weir::heap_resource(heap) && resource != weir::heap_resource(other));
    weir_heap_set_limit(heap, 1 << 20);
    CHECK(throws<std::bad_alloc>([&] { opaque(resource.allocate(2 << 20)); }));
    weir_heap_set_oom_handler(
        heap, {[](size_t, size_t, void *) -> weir_oom_action { throw failure(); }, nullptr});
    for (int round = 0; round < 2; round++)
        CHECK(throws<failure>([&] { opaque(resource.allocate(2 << 20)); }));
    weir_heap_destroy(heap);
    weir_heap_destroy(other);
}
#endif

TEST(the_base_class_puts_every_form_on_weir)
{
    static_assert(sizeof(plain_object) == sizeof(long));
    delete on_weir(new plain_object);
    delete on_weir(new wide_object);
    delete on_weir(new (std::nothrow) plain_object);
    delete on_weir(new (std::nothrow) wide_object);
    delete[] on_weir(new plain_object[3]);
    delete[] on_weir(new wide_object[3]);
    delete[] on_weir(new (std::nothrow) plain_object[3]);
    delete[] on_weir(new (std::nothrow) wide_object[3]);
    alignas(plain_object) char place[sizeof(plain_object)];
    CHECK(static_cast<void *>(new (place) plain_object) == place);
}

TEST(the_base_class_fails_as_the_global_operators_do)
{
    CHECK(throws<std::bad_alloc>([] { opaque(new enormous); }));
    std::set_new_handler([] { throw failure(); });
    CHECK(throws<failure>([] { opaque(new enormous); }));
    CHECK(!opaque(new (std::nothrow) enormous));
    std::set_new_handler(nullptr);
}

/* Two of these do not fit, so a leak shows in the next line. */
TEST(the_base_class_frees_when_a_constructor_throws)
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

TEST(padded_values_have_lines_of_their_own)
{
    static_assert(weir::destructive_interference_size == WEIR_DESTRUCTIVE_INTERFERENCE_SIZE);
    static_assert(weir::constructive_interference_size == WEIR_CONSTRUCTIVE_INTERFERENCE_SIZE);
    static_assert(sizeof(weir::padded<char>) == weir::destructive_interference_size);
    static_assert(alignof(weir::padded<char>) == weir::destructive_interference_size);
    static_assert(alignof(weir::padded<wide>) == alignof(wide));
    weir::padded<plain_object> object{};
    object->value = 5;
    CHECK((*object).value == 5 && object.value.value == 5);
}

/* Had the first exception left the guard held, the second call would return null. */
TEST(a_c_handler_may_throw_through_the_weir_calls)
{
    auto handler = [](std::size_t, std::size_t, void *) -> weir_oom_action { throw failure(); };
    weir_set_oom_handler({handler, nullptr});
    for (int i = 0; i < 2; i++) CHECK(throws<failure>([] { opaque(weir_malloc(too_much())); }));
    weir_set_oom_handler({nullptr, nullptr});
}

int main()
{
    return run_tests();
}
