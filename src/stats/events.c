#include "stats/events.h"

struct events wr_events;
shared_word wr_diverted_bytes;

void wr_count_handler_round(void)
{
    shared_add(&wr_events.handler_rounds, 1, relaxed);
}

void wr_count_failure(void)
{
    shared_add(&wr_events.failures, 1, relaxed);
}

uint64_t wr_handler_rounds(void)
{
    return shared_load(&wr_events.handler_rounds, relaxed);
}

uint64_t wr_failures(void)
{
    return shared_load(&wr_events.failures, relaxed);
}
