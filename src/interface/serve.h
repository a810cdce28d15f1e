/* The slow paths that all the entry points share. */
#pragma once

#include "heap/heap.h"

/* One attempt, without the out-of-memory handler. Leaves errno alone. */
void *wr_serve_once(const struct request *request);

/* As many attempts as the handler asks for. Sets errno to ENOMEM when it returns NULL. */
void *wr_serve(const struct request *request);

/* Frees a block or NULL. */
void wr_release(void *block, const char *call);
