/* The public calls that look inside the heap. */
#include "config/options.h"
#include "platform/message.h"
#include "profile/profile_file.h"
#include "stats/report.h"
#include "stats/statistic.h"

#include <errno.h>

static int fail(int error)
{
    errno = error;
    return -1;
}

int weir_stat(const char *name, uint64_t *value)
{
    if (!name || !value) return fail(EINVAL);
    return wr_statistic_read(name, value) ? 0 : fail(ENOENT);
}

size_t weir_stats_format(weir_stats_style style, char *buffer, size_t capacity)
{
    if ((unsigned)style > WEIR_STATS_PROMETHEUS || (!buffer && capacity > 0)) {
        if (buffer && capacity > 0) buffer[0] = '\0';
        errno = EINVAL;
        return 0;
    }
    struct census census;
    wr_census_take(&census, CENSUS_RESIDENT);
    return wr_report_format(&census, style, buffer, capacity);
}

int weir_profile_write(const char *path)
{
    if (!path) {
        wr_message("weir_profile_write(): the path is NULL");
        return fail(EINVAL);
    }
    wr_options_load();
    if (!option(OPTION_PROFILE)) {
        wr_message("weir_profile_write(): there are no samples; "
                   "start the program with WEIR_PROFILE=FILE");
        return fail(ENODATA);
    }
    int error = wr_profile_file_write(path);
    return error ? fail(error) : 0;
}
