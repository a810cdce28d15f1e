/* Writes one byte too many, which only the checked build notices. */
#include <stdlib.h>

static volatile size_t size = 20;

int main(void)
{
    volatile char *block = malloc(size);
    if (!block) return 1;
    block[size] = 'x';
    free((void *)block);
    return 0;
}
