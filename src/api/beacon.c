#include "api/beacon.h"

#include "api/requests.h"
#include "platform/note.h"

#include <errno.h>
#include <sys/auxv.h>

#define ADDRESS_SHOWN(name) (uintptr_t) & name,

HIDDEN
__attribute__((used)) struct beacon wr_beacon = {.variables = {FOR_EACH_SHOWN(ADDRESS_SHOWN)}};
WEIR_NOTE(NOTE_BEACON, wr_beacon);

EARLY_CONSTRUCTOR void wr_beacon_light(void)
{
    int saved = errno;
    for (enum process_word word = 0; word < PROCESS_WORDS; word++)
        wr_beacon.process_words[word] = (uintptr_t)wr_process_word(word);
    /* Unlike /proc/PID/exe, this is the program even if the dynamic linker was run by name. */
    wr_beacon.program_code = getauxval(AT_ENTRY);
    wr_beacon.weir_code = (uintptr_t)wr_beacon_light;
    shared_store(&wr_mailbox.clerk, (uintptr_t)wr_requests_obey, relaxed);
    SIGNAL_FENCE();
    wr_beacon.layout = beacon_layout();
    errno = saved;
}
