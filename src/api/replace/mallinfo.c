/* glibc's reports, filled from the census. Giant blocks are its "mmapped chunks", cached blocks its
 * "fastbins", and the rest of the heap its one arena. */
#include "page/giant.h"
#include "platform/libc.h"
#include "stats/census.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>

struct mallinfo __libc_mallinfo(void);

static size_t cached_blocks(const struct census *census, size_t size_class)
{
    return census->classes[size_class].cached_bytes / wr_classes[size_class].bytes;
}

static size_t spare_blocks(const struct census *census, size_t size_class)
{
    const struct class_census *row = &census->classes[size_class];
    const struct size_class *info = &wr_classes[size_class];
    size_t spans = row->mapped_bytes / (info->span_tiles * TILE_BYTES);
    return spans * info->span_blocks - row->live_blocks - cached_blocks(census, size_class);
}

static struct mallinfo2 survey(struct census *census)
{
    wr_census_take(census, CENSUS_BLOCKS);
    const struct class_census *giant = &census->classes[CLASS_GIANT];
    struct mallinfo2 info = {
        .ordblks = census->dirty_runs,
        .hblks = giant->live_blocks,
        .hblkhd = giant->live_bytes,
        .fsmblks = census->cached_bytes,
        .uordblks = census->live_bytes - giant->live_bytes,
        .fordblks = census->cached_bytes + census->spare_bytes + census->dirty_bytes,
        .keepcost = census->dirty_bytes,
    };
    info.arena = info.uordblks + info.fordblks;
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++) {
        info.smblks += cached_blocks(census, size_class);
        info.ordblks += spare_blocks(census, size_class);
    }
    return info;
}

WEIR_API_ struct mallinfo2 mallinfo2(void)
{
    struct census census;
    return survey(&census);
}

/* The figures wrap as glibc's do, so that the difference of two readings stays right. */
static struct mallinfo narrow_survey(void)
{
    struct census census;
    struct mallinfo2 info = survey(&census);
    return (struct mallinfo){
        .arena = (int)info.arena,
        .ordblks = (int)info.ordblks,
        .smblks = (int)info.smblks,
        .hblks = (int)info.hblks,
        .hblkhd = (int)info.hblkhd,
        .fsmblks = (int)info.fsmblks,
        .uordblks = (int)info.uordblks,
        .fordblks = (int)info.fordblks,
        .keepcost = (int)info.keepcost,
    };
}

WEIR_API_ struct mallinfo mallinfo(void)
{
    return narrow_survey();
}

WEIR_API_ struct mallinfo __libc_mallinfo(void)
{
    return narrow_survey();
}

/* Writing to a stream is a cancellation point, and no function of the malloc interface may be. */
static int hold_cancellation(void)
{
    int before;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &before);
    return before;
}

WEIR_API_ void malloc_stats(void)
{
    struct census census;
    struct mallinfo2 info = survey(&census);
    int cancellation = hold_cancellation();
    (void)fprintf(stderr,
                  "Arena 0:\n"
                  "system bytes     = %10zu\n"
                  "in use bytes     = %10zu\n"
                  "Total (incl. mmap):\n"
                  "system bytes     = %10zu\n"
                  "in use bytes     = %10zu\n"
                  "max mmap regions = %10zu\n"
                  "max mmap bytes   = %10zu\n",
                  info.arena, info.uordblks, info.arena + info.hblkhd, info.uordblks + info.hblkhd,
                  (size_t)shared_load(&wr_giant.peak_count, relaxed),
                  (size_t)shared_load(&wr_giant.peak_bytes, relaxed));
    pthread_setcancelstate(cancellation, NULL);
}

static void print_free_sizes(FILE *stream, const struct census *census)
{
    for (size_t size_class = 1; size_class < CLASS_COUNT; size_class++) {
        size_t bytes = wr_classes[size_class].bytes;
        size_t smallest = size_class == 1 ? 1 : wr_classes[size_class - 1].bytes + 1;
        size_t count = cached_blocks(census, size_class) + spare_blocks(census, size_class);
        if (count > 0)
            (void)fprintf(stream, "  <size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n",
                          smallest, bytes, count * bytes, count);
    }
}

static void print_total(FILE *stream, const char *type, size_t count, size_t bytes)
{
    (void)fprintf(stream, "<total type=\"%s\" count=\"%zu\" size=\"%zu\"/>\n", type, count, bytes);
}

static void print_totals(FILE *stream, const struct census *census, struct mallinfo2 info,
                         bool with_giant)
{
    print_total(stream, "fast", info.smblks, info.fsmblks);
    print_total(stream, "rest", info.ordblks, info.fordblks - info.fsmblks);
    if (with_giant) print_total(stream, "mmap", info.hblks, info.hblkhd);
    size_t mapped = census->mapped_bytes - info.hblkhd;
    (void)fprintf(stream,
                  "<system type=\"current\" size=\"%zu\"/>\n"
                  "<system type=\"max\" size=\"%zu\"/>\n"
                  "<aspace type=\"total\" size=\"%zu\"/>\n"
                  "<aspace type=\"mprotect\" size=\"%zu\"/>\n",
                  info.arena, max_size(census->peak_bytes, info.arena), mapped, mapped);
}

/* Given options, glibc returns EINVAL while its manual promises errno. This does both. */
WEIR_API_ int malloc_info(int options, FILE *stream)
{
    if (options != 0) return errno = EINVAL;
    struct census census;
    struct mallinfo2 info = survey(&census);
    int cancellation = hold_cancellation();
    (void)fputs("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n", stream);
    print_free_sizes(stream, &census);
    (void)fputs("</sizes>\n", stream);
    print_totals(stream, &census, info, false);
    (void)fputs("</heap>\n", stream);
    print_totals(stream, &census, info, true);
    (void)fputs("</malloc>\n", stream);
    pthread_setcancelstate(cancellation, NULL);
    return 0;
}
