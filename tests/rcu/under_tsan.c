/* A service under ThreadSanitizer, on the ordinary libraries, annotated as docs/rcu.md says. It is
 * correct, unless an argument makes its reader use a block after the section has ended. */
#include <pthread.h>
#include <sanitizer/tsan_interface.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdlib.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

static char grace_period;
static _Atomic(int *) current;
static atomic_bool has_read, stopping;
static bool reads_too_late;

static void synchronize(void)
{
    urcu_memb_synchronize_rcu();
    __tsan_acquire(&grace_period);
}

static void *read_values(void *unused)
{
    urcu_memb_register_thread();
    while (!atomic_load_explicit(&stopping, memory_order_relaxed)) {
        urcu_memb_read_lock();
        const volatile int *value = current;
        if (*value < 0) abort();
        __tsan_release(&grace_period);
        urcu_memb_read_unlock();
        if (reads_too_late && *value < 0) abort();
        atomic_store_explicit(&has_read, true, memory_order_relaxed);
        /* Calling liburcu again could order that read before the free, by chance. */
        while (reads_too_late && !atomic_load_explicit(&stopping, memory_order_relaxed))
            sched_yield();
    }
    urcu_memb_unregister_thread();
    return unused;
}

static void publish(int number)
{
    int *value = weir_malloc(sizeof *value);
    *value = number;
    if (weir_rcu_retire(atomic_exchange(&current, value)) != 0) abort();
}

static void *write_values(void *unused)
{
    for (int i = 0; i < 20000; i++) publish(i);
    return unused;
}

int main(int argc, char **argv)
{
    (void)argv;
    reads_too_late = argc > 1;
    static struct rcu_flavor_struct flavor;
    flavor = urcu_memb_flavor;
    flavor.update_synchronize_rcu = synchronize;
    if (weir_rcu_init(&flavor) != 0) return 1;

    publish(0);
    pthread_t reader;
    pthread_t writer;
    pthread_create(&reader, NULL, read_values, NULL);
    while (!atomic_load_explicit(&has_read, memory_order_relaxed)) sched_yield();
    publish(1);
    weir_rcu_barrier();

    pthread_create(&writer, NULL, write_values, NULL);
    write_values(NULL);
    pthread_join(writer, NULL);
    weir_rcu_barrier();
    stopping = true;
    pthread_join(reader, NULL);
    return 0;
}
