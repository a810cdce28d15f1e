/* A scratch directory that stands in for "/" when weir looks for its cgroup. */
#pragma once

/* cmocka's setup and teardown. */
int tree_create(void **state);
int tree_remove(void **state);

/* Writes a file, and the directories above it. `path` begins with a slash. */
void tree_write(const char *path, const char *content);
