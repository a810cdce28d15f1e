/* With libweir-core, a limit binds weir's own functions and leaves malloc alone. */
#include <stdio.h>
#include <stdlib.h>
#include <weir/weir.h>

static void *volatile block;

int main(void)
{
    block = malloc(48 << 20);
    if (!block) return 1;
    block = weir_malloc(48 << 20);
    puts(block ? "granted" : "refused");
    return 0;
}
