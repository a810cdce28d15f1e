/* A service with one mebibyte that is retired, and cannot be freed while it waits. */
#include <stdio.h>
#include <sys/prctl.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

int main(void)
{
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    if (weir_rcu_init(&urcu_memb_flavor) != 0) return 1;
    urcu_memb_register_thread();
    urcu_memb_read_lock();
    if (weir_rcu_retire(weir_malloc(1 << 20)) != 0) return 1;
    puts("ready");
    fflush(stdout);
    return getchar() != EOF;
}
