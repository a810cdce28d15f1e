/* Deferred free, with the service's own flavour of liburcu. */
#include <stdio.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

int main(void)
{
    if (weir_rcu_init(&urcu_memb_flavor) != 0) return 1;
    void *block = weir_malloc(48 << 20);
    puts(block ? "granted" : "refused");
    return weir_rcu_retire(block) != 0 || weir_rcu_barrier() != 0;
}
