/* Signals whose handler allocates, delivered to the calling thread at once. */
#pragma once

void signals_install(void);

/* Does nothing if handlers are nested too deep already. */
void signals_deliver(void);
