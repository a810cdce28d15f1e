/* The process that is being looked at, through /proc/PID/mem. Opening that takes the permission of
 * a debugger, stops nothing, and binds the descriptor to one address space: a process id that is
 * used again, or an exec, cannot lead it astray. */
#pragma once

#include "api/beacon.h"
#include "ctl/status.h"

struct target {
    int pid;
    int memory, pagemap;
    char name[32];        /* cleaned */
    char release[24];     /* of its weir; empty if that does not say */
    uint64_t patience_ms; /* for an answer; and of processor time, for a reading */

    uintptr_t beacon_at;
    struct beacon beacon;
    uintptr_t rcu_queues_at; /* 0 without libweir-rcu */
};

enum access { TO_READ, TO_ASK };

/* Fills in all but the first and the patience. Whatever it returns, target_close() may follow. */
enum status target_open(struct target *target, enum access access);
void target_close(struct target *target);

/* Prints the line for a status from NO_PROCESS on, other than NO_ANSWER, and exits. */
_Noreturn void target_fail(const struct target *target, enum status status);

bool target_try_read(const struct target *target, uintptr_t address, void *to, size_t bytes);

/* False once the process has ended, run another program or unloaded weir. */
bool target_is_there(const struct target *target);

/* Why something could not be read: ENDED or DAMAGED. */
enum status target_trouble(const struct target *target);

/* These fail with that. */
void target_read(const struct target *target, uintptr_t address, void *to, size_t bytes);
uint64_t target_word(const struct target *target, uintptr_t address);
void target_write(const struct target *target, uintptr_t address, const void *from, size_t bytes);

/* To the low byte of a word. It is the only write that cannot be seen half done. */
void target_write_byte(const struct target *target, uintptr_t address, uint8_t value);

/* Where one of FOR_EACH_SHOWN is in the target, and where a member of it. */
#define THERE(target, name) ((target)->beacon.variables[SHOWN_##name])
#define MEMBER_THERE(target, name, member) \
    (THERE(target, name) + offsetof(__typeof__(name), member))
