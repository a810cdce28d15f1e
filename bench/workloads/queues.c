/* Producers allocate and consumers free. Every producer has a channel to every consumer. */
#include "harness/channel.h"
#include "harness/support.h"
#include "workloads/workloads.h"

#include <sched.h>

struct network {
    size_t producers, consumers;
    size_t parcels; /* through each channel */
    struct channel *channels;
    struct mix mix;
};

/* Sends to whichever consumer has room and is still owed parcels. */
static void produce(const struct network *network, size_t producer)
{
    struct channel *channels = &network->channels[producer * network->consumers];
    struct random random = random_seeded(producer);
    size_t *sent = table_create(network->consumers, sizeof(*sent));
    size_t next = 0;
    for (size_t left = network->parcels * network->consumers; left > 0; left--) {
        struct parcel parcel;
        for (size_t i = 0; i < PARCEL_BLOCKS; i++)
            parcel.blocks[i] = block_new(mix_draw(&network->mix, &random));
        for (size_t tries = 1;; tries++) {
            next = (next + 1) % network->consumers;
            if (sent[next] < network->parcels && channel_send(&channels[next], &parcel)) break;
            if (tries % network->consumers == 0) sched_yield();
        }
        sent[next]++;
    }
    table_destroy(sent, network->consumers, sizeof(*sent));
}

static void consume(const struct network *network, size_t consumer)
{
    for (size_t left = network->parcels * network->producers; left > 0;) {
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

static void take_part(size_t index, void *context)
{
    const struct network *network = context;
    if (index < network->producers)
        produce(network, index);
    else
        consume(network, index - network->producers);
}

static void run_network(struct bench *bench, size_t producers, size_t consumers)
{
    size_t channels = producers * consumers;
    struct network network = {
        .producers = producers,
        .consumers = consumers,
        .parcels = bench_work(12000 / channels),
        .channels = table_create(channels, sizeof(struct channel)),
    };
    mix_logarithmic(&network.mix, 16, 512);
    for (size_t i = 0; i < channels; i++) channel_init(&network.channels[i]);
    bench_start(bench);
    team_join(team_start(producers + consumers, take_part, &network));
    bench_stop(bench, channels * network.parcels * PARCEL_BLOCKS);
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
