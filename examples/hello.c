/* cc hello.c $(pkg-config --cflags --libs weir) */
#include <inttypes.h>
#include <stdio.h>
#include <weir/weir.h>

int main(void)
{
    char *block = weir_malloc(1000);
    uint64_t live = 0;
    if (!block || weir_stat("live_bytes", &live) != 0) return 1;
    printf("asked for 1000 bytes, got %zu; %" PRIu64 " are live\n", weir_usable_size(block), live);
    weir_free(block);
    return 0;
}
