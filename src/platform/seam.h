/* The test seam. With WEIR_SEAM, every atomic operation and system call first reports to a hook,
 * which may stop the thread there, count the operation or fail the call. Without it, the macros
 * vanish. */
#pragma once

#include "platform/base.h"

enum site_kind { SITE_LOAD, SITE_STORE, SITE_RMW, SITE_SYSCALL };

/* One place in the source. The linker gathers all of them between __start_weir_sites and
 * __stop_weir_sites; a site in an inline function appears once for each file that uses it. */
struct site {
    alignas(32) const char *file;
    const char *operation;
    int line;
    enum site_kind kind;
};

/* Set by a test while no other thread is in the allocator. Any member may be NULL. */
struct seam {
    void (*before_atomic)(const struct site *site, const void *address);
    /* Returns 0 to let the call happen, or the errno with which it fails. */
    int (*before_syscall)(const struct site *site);
    uint64_t (*now_ms)(void);
    unsigned (*cpu)(void);
};

#if WEIR_SEAM
extern struct seam wr_seam;

#define SEAM_SITE(site_kind, name)                                                          \
    __extension__({                                                                         \
        static struct site here                                                             \
            __attribute__((section("weir_sites"))) = {__FILE__, name, __LINE__, site_kind}; \
        &here;                                                                              \
    })

static inline void seam_atomic(const struct site *site, const void *address)
{
    if (wr_seam.before_atomic) wr_seam.before_atomic(site, address);
}

static inline int seam_error(const struct site *site)
{
    return wr_seam.before_syscall ? wr_seam.before_syscall(site) : 0;
}

#define SEAM_ATOMIC(kind, name, address) seam_atomic(SEAM_SITE(kind, name), address)
#define SEAM_ERROR(name) seam_error(SEAM_SITE(SITE_SYSCALL, name))
#define SEAM_FAILS(name) wr_seam_fails(SEAM_SITE(SITE_SYSCALL, name))

/* True, with errno set, if the hook fails this system call. */
bool wr_seam_fails(const struct site *site);
#else
#define SEAM_ATOMIC(kind, name, address) ((void)0)
#define SEAM_ERROR(name) 0
#define SEAM_FAILS(name) false
#endif
