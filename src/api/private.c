#include "api/private.h"

#include "api/serve.h"

void *weir_private_alloc(size_t size, size_t alignment)
{
    struct request request = {
        .size = size,
        .alignment = max_size(alignment, MIN_ALIGNMENT),
        .call = "weir_rcu_retire",
    };
    return wr_serve_once(&request);
}
