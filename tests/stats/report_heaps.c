/* usage: report_heaps FILE STYLE NAME...  The Nth heap gets N blocks of 1 KiB. */
#include <stdio.h>
#include <stdlib.h>
#include <weir/heap.h>

int main(int count, char **arguments)
{
    static char text[1 << 16];
    for (int number = 1; number + 2 < count; number++) {
        weir_heap *heap = weir_heap_create(arguments[number + 2]);
        for (int i = 0; i < number; i++)
            if (!heap || !weir_heap_malloc(heap, 1024)) return 1;
    }
    weir_heap_destroy(weir_heap_create("ended"));
    weir_stats_format((weir_stats_style)strtol(arguments[2], NULL, 10), text, sizeof text);
    FILE *file = fopen(arguments[1], "w");
    return !file || fputs(text, file) < 0 || fclose(file) != 0;
}
