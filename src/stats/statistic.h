/* The public names of the census's figures. A name, once released, is permanent. */
#pragma once

#include "stats/census.h"

struct statistic {
    const char *name;
    size_t offset; /* in struct census, or in struct class_census */
    enum census_depth depth;
    bool only_grows;
    const char *meaning;
};

/* Each ends with a row whose name is NULL. */
extern HIDDEN const struct statistic wr_statistics[], wr_class_statistics[];

static inline uint64_t statistic_value(const struct statistic *statistic, const void *figures)
{
    return *(const uint64_t *)((const char *)figures + statistic->offset);
}

/* A class's block size in decimal, or "large" or "huge". */
struct class_name {
    char text[12];
};
struct class_name wr_class_name(size_t size_class);

/* Reads "NAME" or "class.CLASS.NAME". False if there is no such statistic. */
bool wr_statistic_read(const char *name, uint64_t *value);
