/* A plug-in that has libweir-core.a inside it. */
#include <string.h>
#include <weir/weir.h>

void work(void);

void work(void)
{
    void *blocks[32];
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) {
        size_t size = i % 2 ? 100 : (size_t)2 << 20;
        blocks[i] = memset(weir_malloc(size), 1, size);
    }
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++) weir_free(blocks[i]);
}
