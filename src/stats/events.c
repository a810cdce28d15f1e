#include "stats/events.h"

static struct {
    OWN_LINE shared_word handler_rounds;
    shared_word failures;
} events;

shared_word wr_diverted_bytes;

void wr_count_handler_round(void)
{
    shared_add(&events.handler_rounds, 1, relaxed);
}

void wr_count_failure(void)
{
    shared_add(&events.failures, 1, relaxed);
}

uint64_t wr_handler_rounds(void)
{
    return shared_load(&events.handler_rounds, relaxed);
}

uint64_t wr_failures(void)
{
    return shared_load(&events.failures, relaxed);
}
