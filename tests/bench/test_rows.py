"""Every row runs on weir, with very little work. Nothing here judges a time."""

import json
import os
import subprocess

from bench_fixtures import BUILD, ScratchTest
from runner.allocators import system_peer
from runner.bind import NAMED
from runner.process import Launcher, RunFailed

WORKLOADS = str(BUILD / "bench" / "workloads")
COUNTING_MALLOC = BUILD / "tests" / "bench" / "libcounting-malloc.so"


class RowsTest(ScratchTest):
    def run_rows(self, pattern: str) -> list[str]:
        """Checks that each row gave figures, and returns the rows' names."""
        self.bench("--allocators", "weir", "--work", "0.002", "--rows", pattern)
        for row in self.saved().rows:
            [sample] = row.samples["weir"]
            if row.kind == "contention":  # any other count may rightly be 0
                self.assertGreater(sample.figures["operations"], 0, row.name)
                continue
            for figure, value in sample.figures.items():
                if figure not in ("final_live", "settled"):
                    self.assertGreater(value, 0, f"{row.name} {figure}")
        return [row.name for row in self.saved().rows]


class Workloads(RowsTest):
    def test_every_workload_runs_and_is_reported(self) -> None:
        lines = b"".join(subprocess.check_output([BUILD / "bench" / tool, "--describe"])
                         for tool in ("workloads", "contention")).decode().splitlines()
        described = [line.split("\t")[0] for line in lines]
        self.assertCountEqual(self.run_rows("^(?!program/|instructions/)"),
                              ["start/nothing", *described])
        self.assertLessEqual({"cost.svg", "scale.svg", "memory-burst.svg"},
                             {path.name for path in (self.scratch / "charts").iterdir()})

    def test_the_compiler_has_elided_no_call(self) -> None:
        def calls_and_operations(name: str, work: float) -> tuple[int, float]:
            done = subprocess.run(
                [WORKLOADS, f"--benchmark_filter=^{name}/", "--benchmark_format=json",
                 f"--work={work}"], env={**os.environ, "LD_PRELOAD": str(COUNTING_MALLOC)},
                capture_output=True, text=True, check=True)
            [report] = json.loads(done.stdout)["benchmarks"]
            return int(done.stderr.split()[-1]), report["warm_up_operations"] + report["operations"]

        for name in ("local/pairs", "bulk/reversed", "random/16KiB", "queue/4-to-1",
                     "calloc/small", "realloc/strings", "aligned/mixed"):
            with self.subTest(name):
                # The difference between two runs leaves out the harness's own calls, give or take
                # a few for formatting longer numbers.
                few, many = calls_and_operations(name, 0.002), calls_and_operations(name, 0.1)
                self.assertGreater(many[1], 10000)
                self.assertAlmostEqual(many[0] - few[0], many[1] - few[1], delta=20)


class Programs(RowsTest):
    def test_every_installed_program_runs(self) -> None:
        self.assertLessEqual({"program/redis", "program/python", "program/compile"},
                             set(self.run_rows("^program/")))

    def test_each_kind_of_allocator_serves_binds_mallocx(self) -> None:
        self.bench("--allocators", "weir,jemalloc,glibc", "--work", "0.002", "--rows", "/bind$")
        [row] = self.saved().rows
        self.assertEqual((row.failures, len(row.samples)), ({}, 4))

    def test_bind_gives_no_figure_if_jemalloc_keeps_its_mallocx(self) -> None:
        launcher, glibc = Launcher(BUILD), system_peer("glibc")
        assert glibc
        with launcher.start(glibc, [NAMED, "-v"], mallocx=glibc.library) as process:
            self.assertRaisesRegex(RunFailed, "does not serve mallocx", process.finish)

    def test_callgrind_counts_instructions(self) -> None:
        self.assertEqual(self.run_rows("^instructions/"), ["instructions/pair"])
