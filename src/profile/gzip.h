/* Writes a gzip file, as readers of profiles expect, without compressing anything. */
#pragma once

#include "platform/base.h"

struct gzip {
    int descriptor;
    int error; /* of the first write that failed */
    uint32_t checksum, total_bytes;
    uint32_t checksum_table[256];
    size_t used;
    uint8_t block[UINT16_MAX];
};

void wr_gzip_start(struct gzip *gzip, int descriptor);
void wr_gzip_write(struct gzip *gzip, const void *data, size_t bytes);

/* Returns 0 if everything was written, or else the error. */
int wr_gzip_finish(struct gzip *gzip);
