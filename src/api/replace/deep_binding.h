/* A plug-in that is loaded with RTLD_DEEPBIND searches its own libraries first, and so finds libc's
 * malloc before weir's. Its blocks would then cross between two heaps. */
#pragma once

/* Makes the allocation entries of libc's symbol table name weir's functions, for every later
 * search. The C++ runtimes need no change, since their operators call those. Does nothing unless
 * this copy of weir has taken libc's place. Takes the dynamic linker's lock. */
void wr_stand_in_for_libc(void);
