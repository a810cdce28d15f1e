/* Calls every function of release 0.1's rcu.h. */
#include "uses.h"

#include <sys/wait.h>
#include <unistd.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

static uint64_t pending_bytes(void)
{
    uint64_t value;
    EXPECT(weir_stat("pending_bytes", &value) == 0);
    return value;
}

static void retire_a_block(void)
{
    void *block = weir_malloc(100);
    urcu_memb_read_lock();
    EXPECT(block && weir_rcu_retire(block) == 0 && pending_bytes() >= 100);
    urcu_memb_read_unlock();
    EXPECT(weir_rcu_barrier() == 0 && pending_bytes() == 0);
}

int main(void)
{
    urcu_memb_register_thread();
    EXPECT(weir_rcu_init(&urcu_memb_flavor) == 0);
    retire_a_block();

    EXPECT(weir_rcu_before_fork() == 0);
    pid_t child = fork();
    EXPECT((child == 0 ? weir_rcu_after_fork_child() : weir_rcu_after_fork_parent()) == 0);
    retire_a_block();
    if (child == 0) _exit(0);
    int status;
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
    urcu_memb_unregister_thread();
    puts(weir_version());
    return 0;
}
