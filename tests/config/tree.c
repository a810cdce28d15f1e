#include "config/tree.h"

#include "config/cgroup.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

static char root[32];

int tree_create(void **state)
{
    (void)state;
    (void)snprintf(root, sizeof root, "cgroup-tree-XXXXXX");
    wr_cgroup_set_root(root);
    return mkdtemp(root) ? 0 : -1;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int tree_remove(void **state)
{
    (void)state;
    wr_cgroup_set_root(NULL);
    return nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

void tree_write(const char *path, const char *content)
{
    char full[PATH_MAX];
    (void)snprintf(full, sizeof full, "%s%s", root, path);
    for (char *slash = strchr(full, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        (void)mkdir(full, 0700);
        *slash = '/';
    }
    FILE *file = fopen(full, "w");
    if (!file || fputs(content, file) < 0 || fclose(file) != 0) {
        perror(full);
        abort();
    }
}
