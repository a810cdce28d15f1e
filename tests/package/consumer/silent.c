/* Never names malloc, so nothing here makes the linker keep weir. Under WEIR_LIMIT, the answer
 * shows whose malloc the C library got. */
#include <stdio.h>

int main(void)
{
    char *text;
    size_t length;
    FILE *stream = open_memstream(&text, &length);
    int granted = stream && fseek(stream, 48 << 20, SEEK_SET) == 0;
    puts(granted ? "granted" : "refused");
    return 0;
}
