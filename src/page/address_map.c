#include "page/address_map.h"

#include "platform/memory.h"

shared_word wr_address_root[ROOT_ENTRIES];

bool wr_address_map_prepare(const void *start, size_t bytes)
{
    size_t first = (uintptr_t)start >> (GRANULE_SHIFT + LEAF_BITS);
    size_t last = ((uintptr_t)start + bytes - 1) >> (GRANULE_SHIFT + LEAF_BITS);
    if (last >= ROOT_ENTRIES) return false;
    for (size_t i = first; i <= last; i++)
        if (!wr_os_map_records_once(&wr_address_root[i], LEAF_ENTRIES * sizeof(shared_word)))
            return false;
    return true;
}

void *wr_address_map_spare_leaf(void)
{
    return wr_os_map_records(LEAF_ENTRIES * sizeof(shared_word));
}

void wr_address_map_use_leaf(void *leaf, const void *address)
{
    shared_word *slot = &wr_address_root[(uintptr_t)address >> (GRANULE_SHIFT + LEAF_BITS)];
    if (address)
        wr_os_install_records(slot, leaf, LEAF_ENTRIES * sizeof(shared_word));
    else
        wr_os_unmap(leaf, LEAF_ENTRIES * sizeof(shared_word));
}
