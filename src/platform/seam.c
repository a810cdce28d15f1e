#include "platform/seam.h"

#include <errno.h>

#if WEIR_SEAM
struct seam wr_seam;

bool wr_seam_fails(const struct site *site)
{
    int error = seam_error(site);
    if (error) errno = error;
    return error != 0;
}
#endif
