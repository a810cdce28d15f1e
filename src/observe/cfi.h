/* DWARF call frame information, as found in .eh_frame: for any instruction, where the function
 * keeps its caller's registers. */
#pragma once

#include "platform/base.h"

/* DWARF's numbers for the registers. */
#if defined(__x86_64__)
enum { STACK_POINTER = 7, REGISTERS = 17 };
#else
enum { STACK_POINTER = 31, REGISTERS = 32 };
#endif

/* The canonical frame address is the caller's stack pointer. Rules use it like a register. */
enum { FRAME_ADDRESS = REGISTERS };

enum rule_kind {
    RULE_UNCHANGED,
    RULE_UNKNOWN,
    RULE_VALUE,  /* base + offset */
    RULE_STORED, /* the word at base + offset */
};

struct rule {
    uint8_t kind;
    uint8_t base; /* a register or FRAME_ADDRESS */
    int32_t offset;
};

struct rules {
    struct rule frame_address;
    struct rule registers[REGISTERS];
};

struct frame_layout {
    struct rules rules;
    unsigned return_register;
    bool is_signal_frame; /* its "caller" was interrupted, and is not at a call */
};

/* `address` must be in code that cannot be unloaded meanwhile, or in none. False if no table covers
 * it, or the table says something that this reader does not know. */
bool wr_cfi_layout(uintptr_t address, struct frame_layout *layout);
