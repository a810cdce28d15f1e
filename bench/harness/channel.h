/* A bounded queue of blocks from one thread to one other. Blocks travel in parcels, so that the
 * queue costs little beside the allocator. */
#pragma once

#include <ck_ring.h>
#include <stdalign.h>

/* A prime, so that parcels line up with no allocator's batches. */
enum { PARCEL_BLOCKS = 53, CHANNEL_PARCELS = 32 };

struct parcel {
    void *blocks[PARCEL_BLOCKS];
};

CK_RING_PROTOTYPE(parcel, parcel)

struct channel {
    alignas(128) struct ck_ring ring;
    alignas(128) struct parcel parcels[CHANNEL_PARCELS];
};

static inline void channel_init(struct channel *channel)
{
    ck_ring_init(&channel->ring, CHANNEL_PARCELS);
}

/* False if the channel is full. */
static inline bool channel_send(struct channel *channel, struct parcel *parcel)
{
    return ck_ring_enqueue_spsc_parcel(&channel->ring, channel->parcels, parcel);
}

/* False if the channel is empty. */
static inline bool channel_receive(struct channel *channel, struct parcel *parcel)
{
    return ck_ring_dequeue_spsc_parcel(&channel->ring, channel->parcels, parcel);
}
