/* Many filled blocks, linked through their first words. */
#pragma once

#include "support/test.h"

#include <weir/weir.h>

static inline void *build_chain(size_t total, size_t size)
{
    void *head = NULL;
    for (size_t done = 0; done < total; done += size) {
        void **block = weir_malloc(size);
        REQUIRE(block);
        memset(block, 0x5a, size);
        *block = head;
        head = block;
    }
    return head;
}

static inline void free_chain(void *head)
{
    for (void *next; head; head = next) {
        next = *(void **)head;
        weir_free(head);
    }
}
