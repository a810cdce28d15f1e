#pragma once

/* More commands, for a service that can see weir's variables. */
void inside_command(const char *verb, long number);

/* After a fork: it ends with its parent, and may be looked at like it. */
void become_child(void);
