/* ELF notes, by which weir-ctl finds weir's data in another process. A note is mapped with its
 * object, and outlasts stripping, static linking and the deletion of the file.
 *
 * The form of a note and the numbers of the types are the same in every release. */
#pragma once

#include "platform/base.h"

#define NOTE_OWNER "weir"
#define NOTE_BEACON 1     /* api/beacon.h */
#define NOTE_RCU_QUEUES 2 /* the word that leads to libweir-rcu's newest queue */

struct note_value {
    int32_t distance; /* from here to the variable */
    uint16_t major, minor, patch, unused;
};

/* At file scope. `variable` is hidden, and has the attribute `used`. */
#define WEIR_NOTE(type, variable) \
    NOTE_EXPANDED_(type, variable, WEIR_VERSION_MAJOR, WEIR_VERSION_MINOR, WEIR_VERSION_PATCH)
#define NOTE_EXPANDED_(...) NOTE_SPELLED_(__VA_ARGS__)
#define NOTE_SPELLED_(type, variable, major, minor, patch)   \
    __asm__(".pushsection .note.weir, \"a\", %note\n"        \
            ".balign 4\n"                                    \
            ".long 5, 12, " #type "\n"                       \
            ".asciz \"" NOTE_OWNER "\"\n"                    \
            ".balign 4\n"                                    \
            ".long " #variable " - .\n"                      \
            ".short " #major ", " #minor ", " #patch ", 0\n" \
            ".popsection")
_Static_assert(sizeof NOTE_OWNER == 5 && sizeof(struct note_value) == 12, "as spelled out above");
