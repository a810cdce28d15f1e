#include "mode/mode.h"

#include "config/options.h"

#define LIST_MODE(name) &wr_##name##_mode,
const struct mode *const wr_modes[MODE_COUNT] = {FOR_EACH_MODE(LIST_MODE)};

shared_word wr_modes_chosen;

uint64_t wr_modes_ask(void)
{
    uint64_t modes = 0;
    for (size_t number = 0; number < MODE_COUNT; number++)
        if (wr_modes[number]->start()) modes |= bit_range(number, 1);
    return modes;
}

EARLY_CONSTRUCTOR void wr_modes_choose(void)
{
    wr_options_load();
    shared_store(&wr_modes_chosen, wr_modes_ask(), relaxed);
}
