/* With a block of each kind live, prints the statistics in the style that is named, or else those
 * of its arguments that weir_stat() knows. */
#include <stdio.h>
#include <string.h>
#include <weir/weir.h>

int main(int count, char **arguments)
{
    static char text[1 << 20];
    if (count < 2 || !weir_malloc(48) || !weir_malloc(1 << 20) || !weir_malloc(1 << 30)) return 1;
    int json = strcmp(arguments[1], "--json") == 0;
    if (json || strcmp(arguments[1], "--prometheus") == 0) {
        weir_stats_format(json ? WEIR_STATS_JSON : WEIR_STATS_PROMETHEUS, text, sizeof text);
        return fputs(text, stdout) < 0;
    }
    uint64_t value;
    for (int i = 1; i < count; i++)
        if (weir_stat(arguments[i], &value) == 0) puts(arguments[i]);
    return 0;
}
