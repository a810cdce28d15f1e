#include "remote/remote.h"

#include "config/options.h"
#include "page/account.h"
#include "platform/memory.h"
#include "platform/os.h"
#include "span/supply.h"

#include <string.h>

/* How many batches a class keeps over all shards, and at least in each. Deeper lists would save a
 * few trips to the spans, but hand out blocks in an ever more scrambled order. */
enum { CLASS_DEPTH = TUNED(64, 4), MIN_SHARD_DEPTH = TUNED(4, 1) };

/* A home's list holds about this much, and no more batches than half of a class's. */
#define HOME_LIST_BYTES (256 * KIB)

#define BLOCKS_BYTES (MAX_BATCH * sizeof(void *))
#define BATCH_CHARGE (sizeof(struct batch) + BLOCKS_BYTES)

/* Batches stay charged for good, so they take at most this share of the limit. */
enum { LIMIT_SHARE = 32 };

struct remote_list wr_remote_lists[MAX_SHARDS][CLASS_COUNT];
struct table wr_batches = {.record_bytes = sizeof(struct batch), .first_shift = 8};
struct table wr_batch_blocks = {.record_bytes = BLOCKS_BYTES, .first_shift = 8};

/* Any thread. */
static struct {
    OWN_LINE shared_word shards_used; /* a bit for each shard whose CPU was ever seen */
    OWN_LINE struct stack spare;      /* empty batches that no list has needed for a while */
    shared_word spare_is_dirty;
    shared_word purges;
} remote;

static unsigned own_shard(void)
{
    unsigned shard = wr_os_cpu() % MAX_SHARDS;
    if (!(shared_load(&remote.shards_used, relaxed) >> shard & 1))
        shared_or(&remote.shards_used, bit_range(shard, 1), relaxed);
    return shard;
}

unsigned wr_remote_cpus(void)
{
    uint64_t used = shared_load(&remote.shards_used, relaxed);
    return used ? count_bits(used) : 1;
}

static struct batch *batch_at(size_t index)
{
    return table_at(&wr_batches, index);
}

static void push_empty(struct stack *stack, size_t index)
{
    stack_push(stack, &wr_batches, index, STACK_UNBOUNDED);
}

static size_t shard_depth(void)
{
    return max_size(CLASS_DEPTH / wr_remote_cpus(), MIN_SHARD_DEPTH);
}

static size_t max_depth(unsigned home)
{
    if (is_commons(home)) return shard_depth();
    return min_size(HOME_LIST_BYTES / MAX_BATCH / class_info_of(home)->bytes, CLASS_DEPTH / 2);
}

/* No more than fill every list of the commons. A purge hides the spare ones for a while, and
 * without this bound each purge would breed more. */
static bool may_add_batch(void)
{
    size_t count = table_count(&wr_batches), limit = option(OPTION_LIMIT);
    return count < LAST_CLASS * shard_depth() * wr_remote_cpus() &&
           (!limit || count * BATCH_CHARGE < limit / LIMIT_SHARE);
}

static size_t new_batch(void)
{
    size_t index = stack_pop(&remote.spare, &wr_batches);
    if (index == STACK_NONE) {
        if (!may_add_batch() || !wr_account_records(BATCH_CHARGE)) return STACK_NONE;
        if (!wr_table_append(&wr_batches, &index)) {
            wr_account_records_freed(BATCH_CHARGE);
            return STACK_NONE;
        }
    }
    if (wr_table_reserve(&wr_batch_blocks, index)) return index;
    push_empty(&remote.spare, index);
    return STACK_NONE;
}

static void return_to_spans(unsigned home, struct remote_list *list, size_t index)
{
    struct batch *batch = batch_at(index);
    size_t count = shared_load(&batch->count, relaxed);
    shared_store(&batch->count, 0, relaxed);
    wr_span_return(kind_of_home(home), table_at(&wr_batch_blocks, index), count);
    push_empty(&list->empty, index);
}

static void push_full(unsigned home, struct remote_list *list, size_t index)
{
    if (!stack_push(&list->full, &wr_batches, index, max_depth(home)))
        return_to_spans(home, list, index);
}

void wr_remote_send(unsigned home, void *const *blocks, size_t count, uint64_t epoch)
{
    ASSERT(count > 0 && count <= MAX_BATCH);
    unsigned shard = own_shard();
    struct remote_list *list =
        is_commons(home) ? &wr_remote_lists[shard][home] : &home_at(home)->list;
    size_t index = stack_pop(&list->empty, &wr_batches);
    if (index == STACK_NONE) index = new_batch();
    if (index == STACK_NONE) {
        wr_span_return(kind_of_home(home), blocks, count);
        return;
    }
    struct batch *batch = batch_at(index);
    memcpy(table_at(&wr_batch_blocks, index), blocks, count * sizeof *blocks);
    batch->epoch = epoch;
    shared_store(&batch->size_class, kind_of_home(home), relaxed);
    shared_store(&batch->count, count, relaxed);
    push_full(home, list, index);
}

static size_t receive_from(unsigned home, struct remote_list *list, void **blocks, size_t most)
{
    size_t index = stack_pop(&list->full, &wr_batches);
    if (index == STACK_NONE) return 0;
    struct batch *batch = batch_at(index);
    size_t count = shared_load(&batch->count, relaxed), taken = min_size(count, most);
    void **carried = table_at(&wr_batch_blocks, index);
    memcpy(blocks, carried + count - taken, taken * sizeof *blocks);
    shared_store(&batch->count, count - taken, relaxed);
    if (taken < count)
        push_full(home, list, index);
    else
        push_empty(&list->empty, index);
    return taken;
}

/* Many senders make small batches, each of which is not worth a slow path. */
static size_t receive_at_home(unsigned home, void **blocks, size_t most)
{
    size_t count = 0, enough = min_size(most, MAX_BATCH) / 2;
    for (size_t taken = 1; taken > 0 && count <= enough; count += taken)
        taken = receive_from(home, &home_at(home)->list, blocks + count, most - count);
    return count;
}

size_t wr_remote_receive(unsigned home, void **blocks, size_t most, uint8_t *shard)
{
    unsigned own = own_shard();
    if (!is_commons(home)) return receive_at_home(home, blocks, most);
    uint64_t untried = shared_load(&remote.shards_used, relaxed);
    for (unsigned next = own; untried;) {
        size_t taken = untried >> next & 1
                           ? receive_from(home, &wr_remote_lists[next][home], blocks, most)
                           : 0;
        if (taken) {
            if (next != own) *shard = (uint8_t)next;
            return taken;
        }
        untried &= ~bit_range(next, 1);
        /* Onwards from the last good one, so that threads do not all raid the same shard. */
        uint64_t ahead = untried & UINT64_MAX << *shard;
        if (untried) next = lowest_bit(ahead ? ahead : untried);
    }
    return 0;
}

static size_t age_list(unsigned home, struct remote_list *list, uint64_t epoch, bool *pending)
{
    uint32_t young[CLASS_DEPTH];
    size_t young_count = 0, returned = 0;
    for (size_t index = stack_pop_all(&list->full), next; index != STACK_NONE; index = next) {
        next = stack_next(&wr_batches, index);
        if (batch_at(index)->epoch >= epoch && young_count < CLASS_DEPTH) {
            young[young_count++] = (uint32_t)index;
        } else {
            returned += shared_load(&batch_at(index)->count, relaxed);
            return_to_spans(home, list, index);
        }
    }
    *pending |= young_count > 0;
    while (young_count > 0) push_full(home, list, young[--young_count]);

    for (size_t index = stack_pop_all(&list->empty), next; index != STACK_NONE; index = next) {
        next = stack_next(&wr_batches, index);
        bool in_use = batch_at(index)->epoch >= epoch;
        push_empty(in_use ? &list->empty : &remote.spare, index);
        if (!in_use) shared_store(&remote.spare_is_dirty, true, relaxed);
        *pending = true;
    }
    return returned;
}

size_t wr_remote_age(unsigned home, uint64_t epoch, bool *pending)
{
    if (!is_commons(home)) return age_list(home, &home_at(home)->list, epoch, pending);
    size_t returned = 0;
    for (uint64_t used = shared_load(&remote.shards_used, relaxed); used; used &= used - 1)
        returned += age_list(home, &wr_remote_lists[lowest_bit(used)][home], epoch, pending);
    return returned;
}

static bool holds_all(size_t first, size_t count, uint64_t mark)
{
    if (first + count > table_count(&wr_batches)) return false;
    for (size_t index = first; index < first + count; index++)
        if (shared_load(&batch_at(index)->holder, relaxed) != mark) return false;
    return true;
}

/* Several batches share a kernel page, which can go only while this thread holds all of them. It
 * marks those that it holds with a number that no other purge has used. */
void wr_remote_purge_records(void)
{
    if (!shared_swap(&remote.spare_is_dirty, false, relaxed)) return;
    uint64_t mark = shared_add(&remote.purges, 1, relaxed) + 1;
    size_t chain = stack_pop_all(&remote.spare), per_page = wr_os_page_size() / BLOCKS_BYTES;
    for (size_t index = chain; index != STACK_NONE; index = stack_next(&wr_batches, index)) {
        shared_store(&batch_at(index)->holder, mark, relaxed);
        size_t first = round_down(index, per_page);
        if (per_page <= (size_t)1 << wr_batch_blocks.first_shift &&
            holds_all(first, per_page, mark) && wr_table_reserve(&wr_batch_blocks, first))
            wr_os_purge(table_at(&wr_batch_blocks, first), per_page * BLOCKS_BYTES);
    }
    for (size_t next; chain != STACK_NONE; chain = next) {
        next = stack_next(&wr_batches, chain);
        push_empty(&remote.spare, chain);
    }
}
