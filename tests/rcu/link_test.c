/* The libraries as they ship: libweir-rcu works over each form of the allocator, on its heap. */
#include <link.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

enum { BLOCK_BYTES = 1 << 20 };

static uint64_t statistic(const char *name)
{
    uint64_t value = 0;
    assert_int_equal(weir_stat(name, &value), 0);
    return value;
}

static void a_retired_block_returns_to_the_programs_heap(void **state)
{
    (void)state;
    assert_int_equal(weir_rcu_init(&urcu_memb_flavor), 0);
    urcu_memb_register_thread();
    urcu_memb_read_lock();
    assert_int_equal(weir_rcu_retire(ALLOCATE(BLOCK_BYTES)), 0);
    assert_true(statistic("pending_bytes") >= BLOCK_BYTES);
    assert_true(statistic("live_bytes") >= BLOCK_BYTES);
    urcu_memb_read_unlock();
    assert_int_equal(weir_rcu_barrier(), 0);
    assert_int_equal(statistic("pending_bytes"), 0);
    weir_trim(); /* empties the checked build's quarantine */
    assert_true(statistic("live_bytes") < BLOCK_BYTES);
    urcu_memb_unregister_thread();
}

static int count_allocator(struct dl_phdr_info *object, size_t size, void *count)
{
    (void)size;
    const char *name = basename(object->dlpi_name);
    *(int *)count += strstr(name, "libweir") && !strstr(name, "libweir-rcu");
    return 0;
}

static void the_companion_loads_no_allocator_of_its_own(void **state)
{
    (void)state;
    int count = 0;
    dl_iterate_phdr(count_allocator, &count);
    assert_int_equal(count, SHARED_ALLOCATORS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_retired_block_returns_to_the_programs_heap),
        cmocka_unit_test(the_companion_loads_no_allocator_of_its_own),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
