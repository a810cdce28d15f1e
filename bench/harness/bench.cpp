#include "harness/bench.h"

#include <algorithm>
#include <benchmark/benchmark.h>
#include <cstdio>
#include <cstdlib>
#include <cstring>

struct bench {
    benchmark::State &state;
};

namespace
{

double work_factor = 1;

void run_workload(benchmark::State &state, const workload *row)
{
    bench handle{state};
    while (state.KeepRunning()) {
        state.PauseTiming();
        row->run(&handle, row->argument);
        state.ResumeTiming();
    }
}

bool parse_work(const char *text)
{
    char *end = nullptr;
    work_factor = std::strtod(text, &end);
    return *end == '\0' && work_factor > 0 && work_factor <= 1000;
}

} // namespace

void bench_start(struct bench *bench)
{
    bench->state.ResumeTiming();
}

void bench_stop(struct bench *bench, size_t operations)
{
    bench->state.PauseTiming();
    bench_report(bench, "operations", static_cast<double>(operations));
}

void bench_report(struct bench *bench, const char *name, double value)
{
    bench->state.counters[name] = value;
}

size_t bench_work(size_t amount)
{
    return std::max<size_t>(1, static_cast<size_t>(static_cast<double>(amount) * work_factor));
}

int bench_main(int argc, char **argv, const workload *const *tables)
{
    benchmark::Initialize(&argc, argv);
    bool describe = false;
    for (int i = 1; i < argc; i++) {
        if (std::strcmp(argv[i], "--describe") == 0) {
            describe = true;
        } else if (std::strncmp(argv[i], "--work=", 7) != 0 || !parse_work(argv[i] + 7)) {
            std::fprintf(stderr,
                         "%s: bad argument %s\nusage: %s [--describe] [--work=FACTOR] "
                         "[--benchmark_filter=REGEX]\n",
                         argv[0], argv[i], argv[0]);
            return 2;
        }
    }
    for (; *tables; tables++) {
        for (const workload *row = *tables; row->name; row++) {
            if (describe) std::printf("%s\t%s\n", row->name, row->summary);
            // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDeleteLeaks): the library keeps it.
            benchmark::RegisterBenchmark(row->name, run_workload, row)
                ->Iterations(1)
                ->MeasureProcessCPUTime()
                ->UseRealTime();
        }
    }
    bool done = describe || benchmark::RunSpecifiedBenchmarks() > 0;
    benchmark::Shutdown();
    return done ? 0 : 1;
}
