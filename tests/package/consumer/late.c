/* Stands for a library that comes after libweir.a on the link line. If this call is left for
 * libc.a to satisfy, glibc's whole malloc comes with it and collides with weir's. */
#include <malloc.h>

void (*late_call)(void) = malloc_stats;
