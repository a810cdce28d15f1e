/* The workloads call plain malloc and new: LD_PRELOAD chooses the allocator. */
#include "workloads/workloads.h"

int main(int argc, char **argv)
{
    static const struct workload *const tables[] = {
        local_workloads,  queue_workloads,     server_workloads,    large_workloads,
        call_workloads,   container_workloads, placement_workloads, worker_workloads,
        growth_workloads, scale_workloads,     memory_workloads,    NULL,
    };
    return bench_main(argc, argv, tables);
}
