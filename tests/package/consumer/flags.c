/* Written for jemalloc. weir aborts on a block that is not its own, so two heaps would show. */
#include <jemalloc/jemalloc.h>
#include <stdio.h>
#include <string.h>

int main(void)
{
    dallocx(strdup("text"), 0);
    void *volatile block = mallocx(48 << 20, MALLOCX_ZERO);
    puts(block ? "granted" : "refused");
    free(block);
    return 0;
}
