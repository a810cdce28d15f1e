#include "heap/defrag.h"

#include "heap/block.h"
#include "platform/message.h"
#include "span/defrag.h"
#include "span/named_spans.h"

#include <string.h>

/* The heap gains no span, so its limit has no say. NULL also if it has just been dissolved. */
static void *take_in_named_heap(const struct block *old)
{
    struct named *heap = wr_named_visit(old->heap);
    if (!heap) return NULL;
    void *hole = wr_defrag_take_named(old->start);
    if (hole) named_note_drawn(heap, (int64_t)old->bytes);
    wr_named_leave(heap);
    return hole;
}

void *wr_heap_defrag_copy(const void *block, const char *call)
{
    struct block old = wr_block_find(block, call);
    /* A larger block keeps no free memory from the kernel. */
    if (old.tier != TIER_SPAN) return NULL;
    const char *objection = wr_span_objection(old.kind, block);
    if (objection) wr_misuse(call, block, objection);
    /* All blocks of a class have any alignment that one of them was asked to have. */
    void *copy = old.heap ? take_in_named_heap(&old) : wr_defrag_take(block);
    return copy ? memcpy(copy, block, old.bytes) : NULL;
}
