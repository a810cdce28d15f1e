/* What the C library has, in macros alone: the part of platform/libc.h that declares nothing. */
#pragma once

#include <features.h>

/* musl has no macro of its own, on purpose. */
#ifdef __GLIBC__
#define GLIBC_FROM_(minor) __GLIBC_PREREQ(2, minor)
#if !GLIBC_FROM_(28)
#error "weir needs glibc 2.28 or later, or musl"
#endif
#else
#define GLIBC_FROM_(minor) 0
#endif
#define ANY_GLIBC_ GLIBC_FROM_(0)

/* dlmopen() and RTLD_DEEPBIND. */
#define LIBC_BINDS_DEEPLY ANY_GLIBC_

/* musl's dlclose() does nothing. */
#define LIBC_UNLOADS ANY_GLIBC_

/* __libc_malloc() and its kin as second names of malloc's. In musl they name a private heap, which
 * a static program keeps beside weir's. */
#define LIBC_HAS_MALLOC_ALIASES ANY_GLIBC_

/* bsd_signal() can be taken from libc.a without displacing weir's signal(). */
#define LIBC_HAS_WEAK_SIGNAL ANY_GLIBC_

/* __memset_chk() and __memmove_chk(). */
#define LIBC_HAS_CHECKED_COPIES ANY_GLIBC_

/* _dl_find_object(), which takes no lock. */
#define LIBC_FINDS_OBJECTS GLIBC_FROM_(35)

/* A second name of memcmp(), for callers that only ask whether the bytes are equal. */
#if GLIBC_FROM_(35)
#define LIBC_BYTES_DIFFER "__memcmpeq"
#else
#define LIBC_BYTES_DIFFER "bcmp"
#endif
