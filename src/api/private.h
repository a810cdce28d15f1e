/* The part of the private link to libweir-rcu (heap/companion.h) that needs the interface. */
#pragma once

#include "platform/base.h"

/* A block for weir_free(), or NULL. Never runs the out-of-memory handler, which may be the very
 * code that is retiring a block. Leaves errno alone. */
WEIR_API_ void *weir_private_alloc(size_t size, size_t alignment);
