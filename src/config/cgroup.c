/* /proc/self/cgroup names the group, and /proc/self/mountinfo says which part of the hierarchy is
 * visible where. Nothing is remembered: a process can be moved, and a limit changed. */
#include "config/cgroup.h"

#include "platform/lines.h"

#include <errno.h>

/* v1 spells "no limit" as a number just below 2^63. */
#define NO_LIMIT ((uint64_t)1 << 62)

/* Several times the deepest paths that Kubernetes makes. */
enum { PATH_BYTES = 768 };

struct path {
    size_t length;
    char string[PATH_BYTES];
};

/* What differs between v1 and v2. */
struct version {
    const char *file_system;
    const char *controller; /* among the mount's options, or NULL */
    const char *usual_mount;
    const char *hard_limit;
    const char *soft_limit; /* past it the group is throttled; or NULL */
    const char *usage;
    const char *cache_keys[2]; /* in memory.stat: file pages, which the kernel can drop */
    const char *inherited_key; /* in memory.stat: the limit of ancestors out of sight; or NULL */
};

static const struct version v1 = {
    .file_system = "cgroup",
    .controller = "memory",
    .usual_mount = "/sys/fs/cgroup/memory",
    .hard_limit = "/memory.limit_in_bytes",
    .usage = "/memory.usage_in_bytes",
    .cache_keys = {"total_inactive_file", "total_active_file"},
    .inherited_key = "hierarchical_memory_limit",
};

static const struct version v2 = {
    .file_system = "cgroup2",
    .usual_mount = "/sys/fs/cgroup",
    .hard_limit = "/memory.max",
    .soft_limit = "/memory.high",
    .usage = "/memory.current",
    .cache_keys = {"inactive_file", "active_file"},
};

static const char *root;

void wr_cgroup_set_root(const char *directory)
{
    root = directory;
}

static const char *membership = "/proc/self/cgroup";

void wr_cgroup_set_membership(const char *file)
{
    membership = file;
}

static void cut(struct path *path, size_t length)
{
    path->length = length;
    path->string[length] = '\0';
}

static bool append(struct path *path, struct text text)
{
    if (text.length >= PATH_BYTES - path->length) return false;
    memcpy(path->string + path->length, text.start, text.length);
    cut(path, path->length + text.length);
    return true;
}

/* mountinfo writes a space, tab, newline or backslash as a backslash and three octal digits. */
static bool append_unescaped(struct path *path, struct text text)
{
    while (text.length > 0) {
        const char *at = text.start;
        bool escaped = at[0] == '\\' && text.length >= 4;
        char letter = (char)(escaped ? (at[1] & 3) << 6 | (at[2] & 7) << 3 | (at[3] & 7) : at[0]);
        if (!append(path, (struct text){&letter, 1})) return false;
        text_skip(&text, escaped ? 4 : 1);
    }
    return true;
}

static bool start_at(struct path *path, const char *absolute)
{
    cut(path, 0);
    return append(path, text_of(root ? root : "")) && append(path, text_of(absolute));
}

static bool list_has(struct text list, const char *word)
{
    while (list.length > 0)
        if (text_equals(text_take_field(&list, ','), word)) return true;
    return false;
}

/* The number in a file, or on its line that starts with `key`; `otherwise` if there is none. */
static uint64_t read_number(struct path *directory, const char *file, const char *key,
                            uint64_t otherwise)
{
    struct lines lines;
    size_t length = directory->length;
    bool opened = append(directory, text_of(file)) && wr_lines_open(&lines, directory->string);
    cut(directory, length);
    if (!opened) return otherwise;
    uint64_t number = 0;
    bool found = false;
    for (struct text line; !found && wr_lines_next(&lines, &line);) {
        if (key && !text_equals(text_take_field(&line, ' '), key)) continue;
        found = text_take_integer(&line, &number) && line.length == 0;
    }
    wr_lines_close(&lines);
    return found ? number : otherwise;
}

static uint64_t room(uint64_t limit, uint64_t usage)
{
    return limit - min_size(usage, limit);
}

static void read_group(const struct version *version, struct path *group, bool topmost,
                       struct cgroup_memory *tightest)
{
    uint64_t limit = read_number(group, version->hard_limit, NULL, NO_LIMIT);
    if (version->soft_limit)
        limit = min_size(limit, read_number(group, version->soft_limit, NULL, NO_LIMIT));
    if (version->inherited_key && topmost)
        limit = min_size(limit, read_number(group, "/memory.stat", version->inherited_key, limit));
    if (limit >= NO_LIMIT) return;

    uint64_t usage = read_number(group, version->usage, NULL, 0);
    for (size_t i = 0; i < COUNT_OF(version->cache_keys); i++)
        usage -= min_size(usage, read_number(group, "/memory.stat", version->cache_keys[i], 0));
    tightest->lowest_limit = min_size(tightest->lowest_limit, limit);
    if (room(limit, usage) < room(tightest->limit, tightest->usage)) {
        tightest->limit = limit;
        tightest->usage = usage;
    }
}

/* Reads the group at `below` under `mount`, and each one above it up to the mount itself. */
static void read_ancestry(const struct version *version, struct path *mount, struct text below,
                          struct cgroup_memory *tightest)
{
    size_t top = mount->length;
    (void)append(mount, below); /* Too deep a group still has the mount's limit. */
    while (mount->length > top) {
        read_group(version, mount, false, tightest);
        const char *slash = memrchr(mount->string + top, '/', mount->length - top);
        cut(mount, slash ? (size_t)(slash - mount->string) : top);
    }
    read_group(version, mount, true, tightest);
}

/* Lines are "ID:CONTROLLERS:PATH". Where both versions are in use, a v1 line for memory wins.
 * The root group comes out as "". */
static const struct version *find_group(struct path *group, struct path *scratch)
{
    struct lines lines;
    if (!start_at(scratch, membership) || !wr_lines_open(&lines, scratch->string)) return NULL;
    const struct version *version = NULL;
    for (struct text line; version != &v1 && wr_lines_next(&lines, &line);) {
        bool unified = text_equals(text_take_field(&line, ':'), "0");
        if (!list_has(text_take_field(&line, ':'), v1.controller) && !unified) continue;
        version = unified ? &v2 : &v1;
        cut(group, 0);
        if (!text_equals(line, "/")) (void)append(group, line);
    }
    wr_lines_close(&lines);
    return version;
}

/* Lines are "ID PARENT DEVICE SUBTREE POINT OPTIONS [TAG...] - TYPE SOURCE OPTIONS". */
static bool parse_mount(struct text line, const struct version *version, struct text *subtree,
                        struct text *point)
{
    for (int i = 0; i < 4; i++) *subtree = text_take_field(&line, ' ');
    *point = text_take_field(&line, ' ');
    while (line.length > 0 && !text_equals(text_take_field(&line, ' '), "-")) {
    }
    if (!text_equals(text_take_field(&line, ' '), version->file_system)) return false;
    (void)text_take_field(&line, ' ');
    if (text_equals(*subtree, "/")) subtree->length = 0;
    return !version->controller || list_has(line, version->controller);
}

static bool is_within(const char *path, const char *directory)
{
    size_t length = strlen(directory);
    return strncmp(path, directory, length) == 0 && (path[length] == '/' || path[length] == '\0');
}

/* Where `group` lies below a mounted subtree; NULL if elsewhere. Both are relative to the cgroup
 * namespace, and so begin with "/.." when they are outside it. */
static const char *locate(const char *group, const char *subtree)
{
    if (is_within(group, subtree)) {
        const char *below = group + strlen(subtree);
        return is_within(below, "/..") ? NULL : below;
    }
    /* A mount of one of the namespace's ancestors: the way down is hidden, but its limit holds. */
    if (is_within(group, "/..") || !is_within(subtree, "/..")) return NULL;
    while (is_within(subtree, "/..")) subtree += strlen("/..");
    return *subtree ? NULL : "";
}

/* False if the list of mounts cannot be read. */
static bool read_mounts(const struct version *version, const char *group, struct path *path,
                        struct cgroup_memory *tightest)
{
    struct lines lines;
    if (!start_at(path, "/proc/self/mountinfo") || !wr_lines_open(&lines, path->string))
        return false;
    for (struct text line, subtree, point; wr_lines_next(&lines, &line);) {
        cut(path, 0);
        if (!parse_mount(line, version, &subtree, &point) || !append_unescaped(path, subtree))
            continue;
        const char *below = locate(group, path->string);
        if (!below || !start_at(path, "") || !append_unescaped(path, point)) continue;
        read_ancestry(version, path, text_of(below), tightest);
        /* No other mount shows more, and a host may have thousands. */
        if (subtree.length == 0) break;
    }
    wr_lines_close(&lines);
    return true;
}

static void read_usual_mount(const struct version *version, const char *group, struct path *path,
                             struct cgroup_memory *tightest)
{
    if (locate(group, "") && start_at(path, version->usual_mount))
        read_ancestry(version, path, text_of(group), tightest);
}

bool wr_cgroup_memory(struct cgroup_memory *memory)
{
    int saved = errno;
    struct path group;
    struct path path;
    *memory = (struct cgroup_memory){.limit = NO_LIMIT, .lowest_limit = NO_LIMIT};
    const struct version *version = find_group(&group, &path);
    if (!version) {
        /* No /proc. A container still has its own group at the top of the usual mount. */
        read_usual_mount(&v2, "", &path, memory);
        read_usual_mount(&v1, "", &path, memory);
    } else if (!read_mounts(version, group.string, &path, memory)) {
        read_usual_mount(version, group.string, &path, memory);
    }
    errno = saved;
    return memory->limit != NO_LIMIT;
}

uint64_t wr_cgroup_lowest_limit(void)
{
    struct cgroup_memory memory;
    return wr_cgroup_memory(&memory) ? memory.lowest_limit : 0;
}
