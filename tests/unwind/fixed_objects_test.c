/* The table that stands in for _dl_find_object(). Test builds fill it on any libc. */
#include "support/test.h"
#include "unwind/fixed_objects.h"

static void *early_plugin;

static void load_plugin(void)
{
    early_plugin = dlopen(PLUGIN, RTLD_NOW);
}

/* Before weir's constructors, like those of the libraries that a preloaded weir comes after. */
__attribute__((used, section(".init_array.00100"))) static void (*load_early)(void) = load_plugin;

static bool is_found(void *address)
{
    struct dl_find_object found;
    if (wr_find_fixed_object(address, &found) != 0) return false;
    Dl_info code, index;
    assert_true(dladdr(address, &code));
    assert_true(!found.dlfo_eh_frame ||
                (dladdr(found.dlfo_eh_frame, &index) && index.dli_fbase == code.dli_fbase));
    return true;
}

TEST(the_program_and_its_libraries_are_found)
{
    assert_true(is_found((void *)load_plugin));
    assert_true(is_found(dlsym(RTLD_DEFAULT, "_cmocka_run_group_tests")));
    assert_true(is_found(dlsym(RTLD_DEFAULT, "getpgrp")));
}

TEST(so_is_a_library_that_only_another_needs)
{
    void *(*inner)(void) = (void *(*)(void))dlsym(RTLD_DEFAULT, "call_inner");
    assert_non_null(inner);
    assert_true(is_found(inner()));
}

TEST(an_early_plugin_is_found_only_if_it_cannot_be_unloaded)
{
    assert_non_null(early_plugin);
    assert_int_equal(is_found(dlsym(early_plugin, "own_address")), !LIBC_UNLOADS);
}

TEST(other_memory_is_in_no_object)
{
    int local = 0;
    assert_false(is_found(&local));
    assert_false(is_found(NULL));
}

/* As bundled runtimes start. The kernel then tells of no dynamic linker. */
static void start_through_the_linker(char *program)
{
    for (const struct link_map *map = libc_debug()->r_map; map; map = map->l_next)
        if (map->l_addr == libc_debug()->r_ldbase) execl(map->l_name, map->l_name, program, NULL);
    fail_msg("the dynamic linker did not start");
}

int main(int count, char **arguments)
{
    if (count > 1) start_through_the_linker(arguments[0]);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_program_and_its_libraries_are_found),
        cmocka_unit_test(so_is_a_library_that_only_another_needs),
        cmocka_unit_test(an_early_plugin_is_found_only_if_it_cannot_be_unloaded),
        cmocka_unit_test(other_memory_is_in_no_object),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
