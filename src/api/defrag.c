/* The public call that moves a block. It has no fast path, and no out-of-memory handling. */
#include "mode/mode.h"

void *weir_defrag_copy(const void *block)
{
    return block ? MODE_CALL(modes_on(), defrag_copy)(block, "weir_defrag_copy") : NULL;
}
