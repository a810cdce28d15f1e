/* Calls every function of release 0.1's weir.h, and expects what that header promises. */
#include "uses.h"

#include <errno.h>
#include <string.h>
#include <weir/weir.h>

static void *volatile kept;

static void allocate(void)
{
    char *text = weir_calloc(10, 10);
    EXPECT(text && text[99] == 0 && weir_usable_size(text) >= 100);
    memcpy(text, "kept", 5);
    text = weir_realloc(text, 1 << 20);
    EXPECT(text && strcmp(text, "kept") == 0);
    EXPECT(weir_realloc(text, 0) == NULL);

    kept = weir_malloc(100);
    EXPECT(kept && weir_usable_size(kept) == weir_rounded_size(100));
    weir_free_sized(kept, 100);

    kept = weir_aligned_alloc(4096, 10);
    EXPECT(kept && (uintptr_t)kept % 4096 == 0);
    weir_free(kept);
    (void)weir_trim();
}

struct request {
    size_t size, alignment;
    int rounds;
};

static weir_oom_action retry_once(size_t size, size_t alignment, void *context)
{
    struct request *seen = context;
    seen->size = size;
    seen->alignment = alignment;
    return ++seen->rounds == 1 ? WEIR_OOM_RETRY : WEIR_OOM_GIVE_UP;
}

/* The handler goes in and comes back by value, so its size and order matter. */
static void run_out(void)
{
    static struct request seen;
    EXPECT(weir_set_oom_handler((weir_oom_handler){retry_once, &seen}).function == NULL);
    EXPECT(weir_set_limit(32 << 20) == 0 && weir_get_limit() == 32 << 20);
    kept = weir_aligned_alloc(64, 48 << 20);
    EXPECT(!kept && errno == ENOMEM);
    EXPECT(seen.rounds == 2 && seen.size == 48 << 20 && seen.alignment == 64);
    weir_oom_handler previous = weir_set_oom_handler((weir_oom_handler){NULL, NULL});
    EXPECT(previous.function == retry_once && previous.context == &seen);
    EXPECT(weir_set_limit(0) == 32 << 20);
}

static void look_inside(void)
{
    /* The size that release 0.1's manual calls always enough. */
    static char text[64 * 1024];
    uint64_t value;
    EXPECT(weir_stat("failures", &value) == 0 && value == 1);
    EXPECT(weir_stat("no_such_name", &value) == -1 && errno == ENOENT);
    EXPECT(weir_stats_format(WEIR_STATS_JSON, text, sizeof text) < sizeof text && *text == '{');
    EXPECT(weir_stats_format(WEIR_STATS_PROMETHEUS, text, sizeof text) < sizeof text);
    EXPECT(strstr(text, "\nweir_failures_total 1\n"));
    EXPECT(weir_stats_format(WEIR_STATS_TABLE, text, sizeof text) < sizeof text);
    EXPECT(strstr(text, "live") && *text != '{' && !strstr(text, "# TYPE"));
    EXPECT(weir_profile_write("/dev/null") == -1 && errno == ENODATA);
}

int main(void)
{
    allocate();
    run_out();
    look_inside();
    puts(weir_version());
    return 0;
}
