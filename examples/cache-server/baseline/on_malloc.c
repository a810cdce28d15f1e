/* For benchmarks, and no part of the example: the server's weir calls on plain malloc and call_rcu.
 * Each block carries the rcu_head that a service would embed. There is no limit, so nothing is ever
 * evicted, and there are no metrics, so nothing is moved. */
#include <errno.h>
#include <stdlib.h>
#include <urcu/urcu-memb.h>
#include <weir/rcu.h>

_Static_assert(sizeof(struct rcu_head) % _Alignof(max_align_t) == 0, "blocks must stay aligned");

static struct rcu_head *head_of(void *block)
{
    return block ? (struct rcu_head *)block - 1 : NULL;
}

static void *block_of(struct rcu_head *head)
{
    return head ? head + 1 : NULL;
}

static void free_head(struct rcu_head *head)
{
    free(head);
}

void *weir_malloc(size_t size)
{
    return block_of(malloc(sizeof(struct rcu_head) + size));
}

void *weir_realloc(void *block, size_t size)
{
    return block_of(realloc(head_of(block), sizeof(struct rcu_head) + size));
}

void weir_free(void *block)
{
    free(head_of(block));
}

void *weir_defrag_copy(const void *block)
{
    (void)block;
    return NULL;
}

int weir_rcu_init(const struct rcu_flavor_struct *flavor)
{
    return flavor == &urcu_memb_flavor ? 0 : -1;
}

int weir_rcu_retire(void *block)
{
    urcu_memb_call_rcu(head_of(block), free_head);
    return 0;
}

size_t weir_get_limit(void)
{
    return 0;
}

weir_oom_handler weir_set_oom_handler(weir_oom_handler handler)
{
    (void)handler;
    return (weir_oom_handler){NULL, NULL};
}

int weir_stat(const char *name, uint64_t *value)
{
    (void)name;
    *value = 0;
    errno = ENOENT;
    return -1;
}

size_t weir_stats_format(weir_stats_style style, char *buffer, size_t capacity)
{
    (void)style;
    if (capacity > 0) buffer[0] = '\0';
    return 0;
}
