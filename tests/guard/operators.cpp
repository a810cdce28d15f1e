// Uses every kind of new and delete correctly, and then reads an object after its delete.
#include <new>

namespace
{

struct plain {
    char bytes[40];
};

struct alignas(256) wide {
    char bytes[40];
};

plain *volatile object;

} // namespace

extern "C" __attribute__((noinline)) void make_object()
{
    object = new plain{};
}

extern "C" __attribute__((noinline)) void drop_object()
{
    delete object;
}

int main()
{
    wide *volatile aligned = new wide{};
    delete aligned;
    object = new (std::nothrow) plain[3]{};
    delete[] object;
    for (int left = 1000000; left > 0; left--) {
        make_object();
        drop_object();
        (void)*static_cast<volatile char *>(object->bytes);
    }
}
