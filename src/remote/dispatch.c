#include "remote/dispatch.h"

#include "platform/message.h"
#include "remote/remote.h"
#include "span/supply.h"

/* Fewer blocks are not worth a batch, and go straight to their spans. */
enum { MIN_PART = TUNED(4, 2) };

/* Picking out a part takes a pass over all the rest. If the first few parts have fewer blocks than
 * this together, there are too many homes for that to pay. */
enum { FIRST_PARTS = TUNED(6, 2), SCATTERED_BLOCKS = TUNED(36, 3) };

_Static_assert((int)MAX_DISPATCHED >= (int)MAX_BATCH, "a bin dispatches a batch at a time");

static unsigned checked_home_of(const void *block)
{
    unsigned home = home_of_block(block), kind = kind_of_home(home);
    if (kind == 0 || kind > LAST_HOMED_CLASS) wr_misuse("free", block, wr_already_free);
    return home;
}

void wr_dispatch_to_spans(void *const *blocks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        wr_span_return(kind_of_home(checked_home_of(blocks[i])), blocks + i, 1);
}

/* Moves the blocks of one home to the front, in their order, and counts them. */
static size_t pick_out(unsigned home, void **blocks, uint32_t *homes, size_t count)
{
    size_t picked = 0;
    for (size_t i = 0; i < count; i++) {
        void *block = blocks[i];
        uint32_t its_home = homes[i];
        /* Without a branch, which nothing could predict. A swap of two others does no harm. */
        blocks[i] = blocks[picked];
        homes[i] = homes[picked];
        blocks[picked] = block;
        homes[picked] = its_home;
        picked += its_home == home;
    }
    return picked;
}

static size_t count_leading(unsigned home, const uint32_t *homes, size_t count)
{
    size_t leading = 0;
    while (leading < count && homes[leading] == home) leading++;
    return leading;
}

static void send_part(unsigned home, void *const *blocks, size_t count, uint64_t epoch)
{
    for (size_t sent; count >= MIN_PART; blocks += sent, count -= sent) {
        sent = min_size(count, class_info_of(home)->batch);
        wr_remote_send(home, blocks, sent, epoch);
    }
    wr_span_return(kind_of_home(home), blocks, count);
}

/* Puts the caller's own blocks first and says how many. The others follow in parts, and `ends` gets
 * a bit for the last block of each. Not inlined, so that its array is off the stack while they are
 * sent. */
static NOINLINE size_t sort_into_parts(struct dispatch *dispatch, void **blocks, size_t count,
                                       uint64_t *ends)
{
    unsigned own_home = dispatch->own_home;
    uint32_t homes[MAX_DISPATCHED];
    for (size_t i = 0; i < count; i++) homes[i] = checked_home_of(blocks[i]);
    size_t kept = count_leading(own_home, homes, count);
    if (kept < count && own_home != NO_HOME)
        kept += pick_out(own_home, blocks + kept, homes + kept, count - kept);

    for (size_t done = kept, part; done < count; done += part, dispatch->parts++) {
        unsigned home = homes[done];
        dispatch->is_scattered |= dispatch->parts == FIRST_PARTS && done - kept < SCATTERED_BLOCKS;
        part = count_leading(home, homes + done, count - done);
        size_t rest = done + part;
        if (!dispatch->is_scattered)
            part += pick_out(home, blocks + rest, homes + rest, count - rest);
        else if (dispatch->may_mix && kept == 0)
            part = count - done;
        size_t last = done + part - 1;
        ends[last / 64] |= bit_range(last % 64, 1);
    }
    return kept;
}

size_t wr_dispatch(struct dispatch *dispatch, void **blocks, size_t count)
{
    uint64_t ends[(MAX_DISPATCHED + 63) / 64] = {0};
    ASSERT(count <= MAX_DISPATCHED);
    size_t kept = sort_into_parts(dispatch, blocks, count, ends), done = kept;
    for (size_t word = 0; word < COUNT_OF(ends); word++) {
        for (uint64_t left = ends[word]; left; left &= left - 1) {
            size_t end = word * 64 + lowest_bit(left) + 1;
            /* Its span may have been adopted since, but any home of the class will do. */
            send_part(checked_home_of(blocks[done]), blocks + done, end - done, dispatch->epoch);
            done = end;
        }
    }
    return kept;
}
