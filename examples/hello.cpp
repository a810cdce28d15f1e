// c++ -std=c++17 hello.cpp $(pkg-config --cflags --libs weir)
#include <cstdint>
#include <iostream>
#include <vector>
#include <weir/weir.hpp>

int main()
{
    // With libweir, plain `new` is weir's already. These two are weir's with libweir-core as well.
    std::vector<std::int32_t, weir::allocator<std::int32_t>> numbers(1000);
    std::pmr::vector<char> text(1000, ' ', weir::resource());
    std::cout << "blocks of " << weir_usable_size(numbers.data()) << " and "
              << weir_usable_size(text.data()) << " bytes\n";
}
