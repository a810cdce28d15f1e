#include "profile/gzip.h"

#include "platform/seam.h"

#include <errno.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define CRC32_POLYNOMIAL 0xedb88320u

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "numbers are written as they are stored");

static void write_all(struct gzip *gzip, const void *data, size_t bytes)
{
    for (size_t done = 0; done < bytes && !gzip->error;) {
        long count = SEAM_FAILS("write") ? -1
                                         : syscall(SYS_write, gzip->descriptor,
                                                   (const char *)data + done, bytes - done);
        if (count > 0)
            done += (size_t)count;
        else if (count == 0 || errno != EINTR)
            gzip->error = count == 0 ? EIO : errno;
    }
}

void wr_gzip_start(struct gzip *gzip, int descriptor)
{
    gzip->descriptor = descriptor;
    gzip->error = 0;
    gzip->checksum = UINT32_MAX;
    gzip->total_bytes = 0;
    gzip->used = 0;
    for (uint32_t byte = 0; byte < COUNT_OF(gzip->checksum_table); byte++) {
        uint32_t remainder = byte;
        for (int bit = 0; bit < 8; bit++)
            remainder = (remainder >> 1) ^ (remainder & 1) * CRC32_POLYNOMIAL;
        gzip->checksum_table[byte] = remainder;
    }
    /* The magic number, "deflate", no flags, no time, no hints, "Unix". */
    static const uint8_t header[] = {0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 3};
    write_all(gzip, header, sizeof header);
}

/* Deflate's "stored" block: a flag, the length, its complement and the bytes. */
static void write_block(struct gzip *gzip, bool is_last)
{
    uint8_t low = (uint8_t)gzip->used, high = (uint8_t)(gzip->used >> 8);
    uint8_t header[] = {is_last, low, high, (uint8_t)~low, (uint8_t)~high};
    write_all(gzip, header, sizeof header);
    write_all(gzip, gzip->block, gzip->used);
    for (size_t i = 0; i < gzip->used; i++)
        gzip->checksum =
            gzip->checksum_table[(uint8_t)gzip->checksum ^ gzip->block[i]] ^ (gzip->checksum >> 8);
    gzip->total_bytes += (uint32_t)gzip->used;
    gzip->used = 0;
}

void wr_gzip_write(struct gzip *gzip, const void *data, size_t bytes)
{
    for (size_t done = 0, step; done < bytes; done += step) {
        if (gzip->used == sizeof gzip->block) write_block(gzip, false);
        step = min_size(bytes - done, sizeof gzip->block - gzip->used);
        memcpy(gzip->block + gzip->used, (const char *)data + done, step);
        gzip->used += step;
    }
}

int wr_gzip_finish(struct gzip *gzip)
{
    write_block(gzip, true);
    uint32_t trailer[] = {~gzip->checksum, gzip->total_bytes};
    write_all(gzip, trailer, sizeof trailer);
    return gzip->error;
}
