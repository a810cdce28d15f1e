#include "api/private.h"

#include "api/serve.h"

void *weir_private_alloc(size_t size, size_t alignment)
{
    struct request request = {
        .size = size,
        .alignment = max_size(alignment, MIN_ALIGNMENT),
        .call = "weir_rcu_retire",
    };
    uint64_t interrupted = wr_full_heap;
    void *block = wr_serve_once(&request);
    wr_full_heap = interrupted;
    return block;
}
