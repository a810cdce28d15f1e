/* What weir does unasked when WEIR_STATS or WEIR_PROFILE is set: at start-up, on the profile signal
 * and at exit. */
#pragma once

/* A constructor. It is declared so that a reference to it can draw its file out of libweir.a. */
void wr_observe_start(void);
