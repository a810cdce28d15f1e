/* Writing a profile when the system does not cooperate. test_profiles.py checks the contents. */
#include "observe/profile.h"
#include "observe/profile_file.h"
#include "platform/seam.h"

#include <dirent.h>
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

static char folder[] = "/tmp/weir-test-XXXXXX";
static char contents[64 * KIB];

static int enter_folder(void **state)
{
    (void)state;
    wr_profile_record((void *)4096, MIB);
    return mkdtemp(folder) ? chdir(folder) : -1;
}

static int remove_folder(void **state)
{
    (void)state;
    unlink("heap");
    return rmdir(folder);
}

static size_t entries_in(const char *path)
{
    DIR *directory = opendir(path);
    size_t count = 0;
    while (readdir(directory)) count++;
    closedir(directory);
    return count - 2;
}

static bool profile_has(const char *text)
{
    FILE *file = fopen("heap", "r");
    assert_non_null(file);
    size_t length = fread(contents, 1, sizeof contents, file);
    fclose(file);
    return memmem(contents, length, text, strlen(text)) != NULL;
}

static long calls_to_failure;

static int fail_one_call(const struct site *site)
{
    return strcmp(site->operation, "munmap") != 0 && calls_to_failure-- == 0 ? ENOMEM : 0;
}

static void any_failure_leaves_the_old_profile_or_a_new_one(void **state)
{
    (void)state;
    size_t descriptors = entries_in("/proc/self/fd"), failures = 0, nameless = 0;
    for (long call = 0; calls_to_failure < 0 || call == 0; call++) {
        FILE *old = fopen("heap", "w");
        fputs("the old profile", old);
        fclose(old);

        calls_to_failure = call;
        wr_seam.before_syscall = fail_one_call;
        errno = EDOM;
        int error = wr_profile_file_write("heap");
        wr_seam.before_syscall = NULL;
        assert_int_equal(errno, EDOM);
        assert_true(profile_has(error ? "the old profile" : "inuse_space"));
        assert_int_equal(entries_in("."), 1);
        assert_int_equal(entries_in("/proc/self/fd"), descriptors);
        failures += error != 0;
        nameless += !error && !profile_has("enter_folder");
    }
    /* Without /proc or the program's file there is still a profile, of addresses. */
    assert_true(failures > 0 && nameless > 0);
    assert_true(profile_has("enter_folder"));
}

static void a_full_heap_is_profiled_and_lost_samples_are_mentioned(void **state)
{
    (void)state;
    assert_false(profile_has("samples were lost"));
    weir_set_limit(1);
    for (uintptr_t page = 2; wr_profile_lost_samples() < 3; page++)
        wr_profile_record((void *)(page * 4096), MIB);
    assert_int_equal(wr_profile_file_write("heap"), 0);
    assert_true(profile_has("3 samples were lost"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_failure_leaves_the_old_profile_or_a_new_one),
        cmocka_unit_test(a_full_heap_is_profiled_and_lost_samples_are_mentioned),
    };
    return cmocka_run_group_tests(tests, enter_folder, remove_folder);
}
