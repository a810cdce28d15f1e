/* Two workers play weir-ctl at its worst: they write a byte at a time, never wait for each other,
 * and leave letters half written. The rest allocate, and take the requests up. */
#include "stress.h"

#include "cache/pool.h"
#include "config/options.h"
#include "mode/profiled.h"
#include "platform/os.h"
#include "platform/process.h"
#include "upkeep/mailbox.h"

#include <string.h>
#include <unistd.h>

enum { TOOLS = 2 };

static struct exchange exchange;
static atomic_size_t answers;

/* Limits that no run comes near, and that a mixture of two letters would not give. */
static uint64_t sound_limit(uint64_t byte)
{
    return (uint64_t)1 << 56 | byte * 0x01010101010101;
}

/* Not sound, so it shows if a letter is obeyed after its deadline. */
#define LATE_LIMIT ((uint64_t)1 << 60)

static void write_bytes(void *to, const void *from, size_t count)
{
    uint8_t bytes[sizeof(struct letter)];
    memcpy(bytes, from, count);
    for (size_t i = 0; i < count; i++) byte_store((uint8_t *)to + i, bytes[i]);
}

static void write_byte(shared_word *word, uint8_t value)
{
    write_bytes(word, &value, 1);
}

static void close_some_floors(struct worker *worker)
{
    size_t count = table_count(&wr_caches);
    if (count == 0) return;
    struct cache *cache = cache_at(random_below(worker, count));
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++)
        write_bytes(&cache->floor[size_class], &(uint64_t){CLOSED_FLOOR}, sizeof(uint64_t));
}

static void post(struct worker *worker)
{
    struct letter letter = {.id = {random_next(&worker->random) | 1},
                            .verb = {VERB_TRIM + random_below(worker, VERB_SAMPLE)},
                            .argument = {sound_limit(random_below(worker, 256))},
                            .deadline_ms = {UINT64_MAX}};
    if (random_below(worker, 4) == 0) {
        letter.deadline_ms.raw = wr_os_now_ms();
        letter.argument.raw = LATE_LIMIT;
    }
    letter.seal.raw = seal_of(&letter);
    write_bytes(&wr_mailbox.letter, &letter,
                random_below(worker, 4) ? sizeof letter : random_below(worker, sizeof letter));
    write_byte(wr_process_word(PROCESS_HAS_MAIL), true);
    write_byte(&wr_mailbox.bell, true);
    close_some_floors(worker);
    usleep((useconds_t)random_size_between(worker, 1, 2000));

    for (size_t i = 0; i < ANSWERS; i++) {
        const struct answer *answer = &wr_mailbox.answers[i];
        uint64_t result = shared_load(&answer->result, relaxed);
        if (shared_load(&answer->receipt, relaxed) != receipt_for(letter.id.raw, result)) continue;
        if (letter.argument.raw == LATE_LIMIT && result != NOT_OBEYED)
            stress_fail("a letter was obeyed after its deadline");
        answers += result != NOT_OBEYED;
    }
}

static void play_tool(struct worker *worker)
{
    const uint64_t *first_limit = worker->shared;
    post(worker);
    write_byte(wr_process_word(PROCESS_LESSEE),
               random_below(worker, 4) ? LESSEE_RENEWS : NO_LESSEE);
    uint64_t limit = option(OPTION_LIMIT);
    if (limit != *first_limit && limit != sound_limit(limit & UINT8_MAX))
        stress_fail("the limit is %#zx, which no whole and timely letter asked for", (size_t)limit);
}

/* However short the round, it goes on until a request has been obeyed. */
static void work(struct worker *worker)
{
    while (stress_continues(worker) || answers == 0) {
        if (worker->index < TOOLS)
            play_tool(worker);
        else
            exchange_burst(&exchange, worker, 128);
    }
}

static void run(struct round *round)
{
    uint64_t first_limit = weir_get_limit();
    answers = 0;
    stress_run_workers(round, round->threads + TOOLS, work, &first_limit);
    write_byte(wr_process_word(PROCESS_HAS_MAIL), false);
    write_byte(wr_process_word(PROCESS_LESSEE), NO_LESSEE);
    weir_free(weir_malloc(MIB));
    if (is_leased()) stress_fail("sampling goes on without a lessee");
    exchange_drain(&exchange);
    weir_set_limit(first_limit);
}

SCENARIO("requests", "tools post torn, late and sound requests, and close bins, under the load",
         run);
