/* One table of workloads for each file in this directory. */
#pragma once

#include "harness/bench.h"

#ifdef __cplusplus
extern "C" {
#endif

extern const struct workload local_workloads[], queue_workloads[], server_workloads[],
    large_workloads[], call_workloads[], container_workloads[], placement_workloads[],
    worker_workloads[], growth_workloads[], scale_workloads[], memory_workloads[];

#ifdef __cplusplus
}
#endif
