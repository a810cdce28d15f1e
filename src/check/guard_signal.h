/* How weir comes to see a SIGSEGV first, and the program not to notice.
 *
 * The kernel is given the program's own flags and mask, with a relay in place of the handler. Each
 * relay stands for one handler, for good. So the kernel still holds all the state, changes it in
 * one step, and keeps that of a vfork() child apart. All of this is lock-free. */
#pragma once

#include "platform/base.h"

#include <signal.h>

/* Puts a relay before whatever action is in force. Not from inside malloc. */
void wr_guard_signal_adopt(void);

/* Whether that has been done. */
bool wr_guard_signal_is_relayed(void);

/* Takes the relay away again, for a weir that is about to be unloaded. */
void wr_guard_signal_withdraw(void);

/* From what the program sets to what the kernel is given, and back. Each leaves alone an action
 * that is in that form already. */
void wr_guard_signal_wrap(struct sigaction *action);
void wr_guard_signal_unwrap(struct sigaction *action);
