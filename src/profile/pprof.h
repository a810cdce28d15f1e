/* The samples so far, in pprof's format: a gzipped protocol buffer. */
#pragma once

/* Returns 0 or an error number, and may change errno. Takes no lock, stops no thread and uses
 * neither the heap nor much stack, so it can run in a signal handler. */
int wr_pprof_write(int descriptor);
