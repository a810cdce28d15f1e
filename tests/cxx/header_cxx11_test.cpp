/* weir.hpp in the least that it supports: C++11, without exceptions or RTTI. */
#include <weir/weir.hpp>

struct object : weir::allocated {
    char bytes[100];
};

int main()
{
    weir::padded<int> size{100};
    weir::allocator<char> chars;
    char *text = chars.allocate(100);
    object *single = new object;
    bool on_weir = int(weir_usable_size(text)) >= *size && int(weir_usable_size(single)) >= *size;
    chars.deallocate(text, 100);
    delete single;
    return !on_weir;
}
