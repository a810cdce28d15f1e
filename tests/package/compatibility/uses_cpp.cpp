// Uses everything in release 0.1's weir.hpp.
#include "uses.h"

#include <memory>
#include <vector>
#include <weir/weir.hpp>

struct node : weir::allocated {
    weir::padded<int> count{1};
};

int main()
{
    // weir_usable_size() aborts on a block that is not weir's.
    std::vector<int, weir::allocator<int>> numbers(1000, 7);
    EXPECT(weir_usable_size(numbers.data()) >= 1000 * sizeof(int));
    EXPECT(numbers.get_allocator() == weir::allocator<char>());

    std::pmr::vector<char> letters(1000, 'x', weir::resource());
    EXPECT(weir_usable_size(letters.data()) >= 1000);
    EXPECT(weir::resource()->is_equal(weir::memory_resource()));

    auto one = std::make_unique<node>();
    EXPECT(*one->count == 1 && weir_usable_size(one.get()) >= sizeof(node));
    EXPECT(reinterpret_cast<uintptr_t>(one.get()) % weir::destructive_interference_size == 0);

    weir_set_limit(32 << 20);
    try {
        numbers.reserve(48 << 20);
        return 1;
    } catch (const std::bad_alloc &) {
        EXPECT(numbers.size() == 1000 && numbers.back() == 7);
    }
    puts(weir_version());
}
