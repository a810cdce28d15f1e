/* DWARF call frame information, as found in .eh_frame: for any instruction, where the function
 * keeps its caller's registers. */
#pragma once

#include "platform/base.h"

/* DWARF's numbers for the registers. */
#if defined(__x86_64__)
enum { FRAME_POINTER = 6, STACK_POINTER = 7, RETURN_ADDRESS = 16, REGISTERS = 17 };
#else
enum { FRAME_POINTER = 29, RETURN_ADDRESS = 30, STACK_POINTER = 31, REGISTERS = 32 };
#endif

/* The canonical frame address is the caller's stack pointer. Rules use it like a register. */
enum { FRAME_ADDRESS = REGISTERS };

enum rule_kind {
    RULE_UNCHANGED,
    RULE_UNKNOWN,
    RULE_VALUE,  /* base + offset */
    RULE_STORED, /* the word at base + offset */
};

/* Small, because a walk keeps four sets of these on a stack that may be a signal handler's. A frame
 * of 64 MiB or more ends the walk. */
enum { WORD = sizeof(uintptr_t), RULE_WORDS_BITS = 24 };
struct rule {
    unsigned kind : 2;
    unsigned base : 6;              /* a register or FRAME_ADDRESS */
    signed words : RULE_WORDS_BITS; /* the offset */
};

struct rules {
    struct rule frame_address;
    struct rule registers[REGISTERS];
};

struct frame_layout {
    struct rules rules;
    bool is_signal_frame; /* its "caller" was interrupted, and is not at a call */
};

/* .eh_frame_hdr as every linker writes it. Its offsets count from its own start. */
struct cfi_index {
    uint8_t version, pointer_encoding, count_encoding, row_encoding;
    int32_t section;
    uint32_t count;
    struct {
        int32_t function, entry;
    } rows[];
};

/* The index of the file that holds `address`, or NULL. It lasts until that file is unloaded. */
const struct cfi_index *wr_cfi_index(uintptr_t address);

/* False if no table covers `address`, or the table says something that this reader does not know.
 */
bool wr_cfi_layout(const struct cfi_index *index, uintptr_t address, struct frame_layout *layout);
