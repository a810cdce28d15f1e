/* Each form of new and delete, for a host that does the other half. */
#include <cstddef>
#include <new>

extern "C" void *plugin_new(int form, std::size_t size, std::size_t alignment)
{
    bool array = form & 1, nothrow = form & 2;
    if (!alignment) {
        if (nothrow)
            return array ? operator new[](size, std::nothrow) : operator new(size, std::nothrow);
        return array ? operator new[](size) : operator new(size);
    }
    auto to = std::align_val_t(alignment);
    if (nothrow)
        return array ? operator new[](size, to, std::nothrow) :
                     operator new(size, to, std::nothrow);
    return array ? operator new[](size, to) : operator new(size, to);
}

extern "C" void plugin_delete(int form, void *block, std::size_t size, std::size_t alignment)
{
    bool array = form & 1, sized = form & 2;
    auto to = std::align_val_t(alignment);
    if (!alignment && sized && array) return operator delete[](block, size);
    if (!alignment && sized) return operator delete(block, size);
    if (!alignment && array) return operator delete[](block);
    if (!alignment) return operator delete(block);
    if (sized && array) return operator delete[](block, size, to);
    if (sized) return operator delete(block, size, to);
    if (array) return operator delete[](block, to);
    operator delete(block, to);
}
