/* Programs that run under a sanitizer or Valgrind. There every block is diverted to the tool's own
 * allocator, and weir's heap stays empty. No thread ever gets a cache, so every call comes to a
 * slow path, and the fast paths need no test.
 *
 * Annotating weir's own blocks would be weaker. ThreadSanitizer has no call that makes it forget a
 * block's past: without one each reuse is a false report, and an edge from each free to the next
 * allocation hides true races. AddressSanitizer would have no guards, quarantine or stacks. */
#pragma once

#include "heap/heap.h"
#include "platform/atomic.h"

enum tool { TOOL_UNKNOWN, TOOL_NONE, TOOL_PRESENT };

/* Written by wr_sanitizer_detect(), with the same answer in any thread. */
extern HIDDEN shared_word wr_tool;

bool wr_sanitizer_detect(void);

ALWAYS_INLINE bool is_diverted(void)
{
    return WEIR_DIVERTS && unlikely(shared_peek(&wr_tool) != TOOL_NONE) && wr_sanitizer_detect();
}

/* Like the functions of heap/heap.h. The limit counts the bytes that were asked for. */
void *wr_sanitizer_serve(const struct request *request);
void wr_sanitizer_free(void *block, const char *call);
size_t wr_sanitizer_block_size(const void *block, const char *call);
uint64_t wr_sanitizer_holder(const void *block, const char *call);
void wr_sanitizer_destroy(uint64_t handle);

/* AddressSanitizer records who allocated a block by following frame pointers. This gives one to a
 * function that lies between the program and the tool. */
#define KEEP_FRAME_POINTER() __asm__ volatile("" : : "r"(__builtin_frame_address(0)))

/* ThreadSanitizer keeps its own stack, from which the program's call of weir would be missing. This
 * is for the function that an entry point jumps to. A guarded block's stacks begin there too. */
extern HIDDEN THREAD_LOCAL void *wr_sanitizer_caller;
#define NOTE_CALLER()                                      \
    do {                                                   \
        KEEP_FRAME_POINTER();                              \
        wr_sanitizer_caller = __builtin_return_address(0); \
    } while (0)

/* ThreadSanitizer cannot see the atomics of a library that it did not compile. These show it an
 * ordering that weir promises to the program, such as that between two runs of a handler. */
void wr_sanitizer_release(void *address);
void wr_sanitizer_acquire(void *address);
