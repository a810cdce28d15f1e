/* What the manual's examples call "server": a program that allocates and exits. */
#include <stdlib.h>

static void *volatile block;

int main(void)
{
    block = malloc(1 << 20);
    if (!block) return 1;
    free(block);
    return 0;
}
