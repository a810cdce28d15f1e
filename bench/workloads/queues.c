/* Producers allocate and consumers free. Every producer has a channel to every consumer. */
#include "harness/channel.h"
#include "harness/crew.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <sched.h>

struct network {
    size_t producers, consumers;
    struct channel *channels;
    struct mix mix;
};

/* Sends to whichever consumer has room and is still owed some of its `parcels`. */
static void produce(const struct network *network, size_t producer, size_t parcels,
                    struct random *stream)
{
    struct channel *channels = &network->channels[producer * network->consumers];
    struct random random = *stream;
    size_t *sent = table_create(network->consumers, sizeof(*sent));
    size_t next = 0;
    for (size_t left = parcels * network->consumers; left > 0; left--) {
        struct parcel parcel;
        for (size_t i = 0; i < PARCEL_BLOCKS; i++)
            parcel.blocks[i] = block_new(mix_draw(&network->mix, &random));
        for (size_t tries = 1;; tries++) {
            next = (next + 1) % network->consumers;
            if (sent[next] < parcels && channel_send(&channels[next], &parcel)) break;
            if (tries % network->consumers == 0) sched_yield();
        }
        sent[next]++;
    }
    *stream = random;
    table_destroy(sent, network->consumers, sizeof(*sent));
}

static void consume(const struct network *network, size_t consumer, size_t parcels)
{
    for (size_t left = parcels * network->producers; left > 0;) {
        size_t before = left;
        for (size_t producer = 0; producer < network->producers; producer++) {
            struct channel *channel = &network->channels[producer * network->consumers + consumer];
            struct parcel parcel;
            if (!channel_receive(channel, &parcel)) continue;
            for (size_t i = 0; i < PARCEL_BLOCKS; i++) block_free(parcel.blocks[i]);
            left--;
        }
        if (left == before) sched_yield();
    }
}

/* A step is one parcel through each channel. */
static void take_part(struct crew *crew, size_t index, void *context)
{
    const struct network *network = context;
    struct random random = random_seeded(index);
    while (crew_next(crew)) {
        if (index < network->producers)
            produce(network, index, crew->steady.steps, &random);
        else
            consume(network, index - network->producers, crew->steady.steps);
    }
}

static void run_network(struct bench *bench, size_t producers, size_t consumers)
{
    size_t channels = producers * consumers;
    struct network network = {
        .producers = producers,
        .consumers = consumers,
        .channels = table_create(channels, sizeof(struct channel)),
    };
    mix_logarithmic(&network.mix, 16, 512);
    for (size_t i = 0; i < channels; i++) channel_init(&network.channels[i]);
    size_t step = channels * PARCEL_BLOCKS;
    crew_run(bench, producers + consumers,
             (struct pace){.step = step, .turnover = step * CHANNEL_PARCELS}, take_part, &network);
    table_destroy(network.channels, channels, sizeof(struct channel));
}

static void fan_in(struct bench *bench, size_t producers)
{
    run_network(bench, producers, 1);
}

static void fan_out(struct bench *bench, size_t consumers)
{
    run_network(bench, 1, consumers);
}

const struct workload queue_workloads[] = {
    {"queue/1-to-1", fan_in, 1, "one thread allocates 16 to 512 bytes, another frees them"},
    {"queue/4-to-1", fan_in, 4, "four threads allocate, one frees"},
    {"queue/1-to-4", fan_out, 4, "one thread allocates, four free"},
    {0},
};
