/* The slow paths that all the entry points share. */
#pragma once

#include "heap/heap.h"

/* A block by the shortcut of mode/mode.h. NULL otherwise, and then nothing has been counted. */
void *wr_serve_by_shortcut(size_t alignment, size_t size);

/* One attempt, without the out-of-memory handler. Leaves errno alone. */
void *wr_serve_once(const struct request *request);

/* As many attempts as the handler asks for. Sets errno to ENOMEM when it returns NULL. */
void *wr_serve(const struct request *request);

/* The rest of each call of api/entry.h. */
void *wr_serve_malloc(size_t size);
void *wr_serve_calloc(size_t size);
void *wr_serve_aligned(size_t alignment, size_t size);
void *wr_serve_realloc(void *old, size_t size, const char *call);
size_t wr_serve_usable_size(const void *block, const char *call);
size_t wr_serve_rounded_size(size_t size);
size_t wr_serve_trim(void);
void wr_serve_compare(const void *block, size_t size, size_t alignment, const char *call);

/* Frees a block or NULL. */
void wr_release(void *block, const char *call);

/* The same for a block whose bin has turned it down. */
void wr_release_small(void *block, const char *call, size_t size_class);
