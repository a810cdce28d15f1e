/* Bugs that can be switched on in the real allocator, to show that the tests would find them. */
#pragma once

#include <stdbool.h>

/* False if there is no bug of that name. */
bool plant(const char *name);
