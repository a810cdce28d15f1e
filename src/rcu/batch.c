#include "rcu/batch.h"

#include "api/private.h"

THREAD_LOCAL bool wr_rcu_reclaim_barred;

static struct retired_batch reserve[RESERVE_BATCHES];

/* Bit N is set while reserve[N] is in use. Any thread writes it. */
static shared_word reserve_taken;
_Static_assert(RESERVE_BATCHES <= 64, "the reserve's bitmap is one word");

void *wr_rcu_alloc(size_t size, size_t alignment)
{
    bool was_barred = wr_rcu_reclaim_barred;
    wr_rcu_reclaim_barred = true;
    void *memory = weir_private_alloc(size, alignment);
    wr_rcu_reclaim_barred = was_barred;
    return memory;
}

struct retired_batch *wr_rcu_batch_from_heap(void)
{
    return wr_rcu_alloc(sizeof(struct retired_batch), alignof(struct retired_batch));
}

struct retired_batch *wr_rcu_batch_from_reserve(void)
{
    uint64_t taken = shared_load(&reserve_taken, relaxed);
    /* A failed CAS means that another thread took or returned a batch. The bitmap is the whole
     * state, so ABA is harmless. */
    while (taken != bit_range(0, RESERVE_BATCHES)) {
        unsigned index = lowest_bit(~taken);
        /* Acquire: pairs with the release in wr_rcu_batch_release(). */
        if (shared_cas(&reserve_taken, &taken, taken | bit_range(index, 1), acquire))
            return &reserve[index];
    }
    return NULL;
}

bool wr_rcu_batch_is_reserved(const struct retired_batch *batch)
{
    return (uintptr_t)batch - (uintptr_t)reserve < sizeof reserve;
}

void wr_rcu_batch_release(struct retired_batch *batch)
{
    if (!wr_rcu_batch_is_reserved(batch)) {
        weir_free(batch);
        return;
    }
    /* Release: the reads of its slots precede the acquire in wr_rcu_batch_from_reserve(). */
    shared_and(&reserve_taken, ~bit_range((size_t)(batch - reserve), 1), release);
}
