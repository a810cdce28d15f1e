"""A row of the report, and the rows that the project's own C programs provide."""

import json
import os
import re
import shutil
import statistics
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from .allocators import Allocator, output_of
from .process import INTERVAL_SECONDS, Launcher, Process, RunFailed
from .results import BenchError, Sample

NANOSECONDS = {"ns": 1, "us": 1e3, "ms": 1e6, "s": 1e9}

# These heaps take seconds to fill and turn over, where the others take a tenth of one.
SLOW_WORKLOADS = {"random/1GiB"}

# --quick has no time for these, unless --rows asks. Each is much like a row that it runs.
VARIANTS = {"bulk/reversed", "random/32MiB", "queue/1-to-4", "medium/4-threads", "sharing/active",
            "locality/tree", "workers/successors"}

# A process that does nothing is too short to be timed once.
EMPTY_RUNS = 9


@dataclass(frozen=True)
class Row:
    name: str
    kind: str  # one of TIMED_KINDS, or memory, instructions or contention
    summary: str
    measure: Callable[[Allocator], Sample]
    slow: bool = False  # gets fewer rounds, and is left out of --quick
    missing: str = ""  # why it cannot run here


def described(tool: str) -> list[list[str]]:
    lines = output_of(tool, "--describe").splitlines()
    if not lines:
        raise BenchError(f"{tool} is missing or does not run")
    return [line.split("\t") for line in lines]


def follow_rss(process: Process) -> list[list[float]]:
    statm = Path(f"/proc/{process.pid()}/statm")
    points = []
    while process.running():
        try:
            pages = int(statm.read_text().split()[1])
        except OSError:  # it has just ended
            break
        points.append([process.age(), pages * os.sysconf("SC_PAGE_SIZE")])
        time.sleep(INTERVAL_SECONDS)
    return points


def run_workload(launcher: Launcher, name: str, kind: str, allocator: Allocator) -> Sample:
    # Google Benchmark appends its own settings to the name.
    command = [launcher.tool("workloads"), f"--benchmark_filter=^{name}/iterations",
               "--benchmark_format=json", f"--work={launcher.work}"]
    with launcher.start(allocator, command) as process:
        points = follow_rss(process) if kind == "memory" else []
        figures = process.finish()
        try:
            [report] = json.loads(process.read("stdout"))["benchmarks"]
        except (ValueError, KeyError) as error:
            raise RunFailed("the workload's report is not the expected JSON") from error
    wall_ns = report["real_time"] * NANOSECONDS[report["time_unit"]]
    cpu_ns = report["cpu_time"] * NANOSECONDS[report["time_unit"]]
    figures["cost_ns"] = wall_ns / report["operations"]
    figures["cpu_ns"] = cpu_ns / report["operations"]
    for counter in ("p50", "p99", "p99.99"):
        if counter in report:
            figures[f"{counter}_ns"] = report[counter]
    figures.update({key: report[key] for key in ("settled", "warm_up_seconds") if key in report})
    if kind != "memory":
        return Sample(figures)
    figures.update({key: report[key] for key in ("final_rss", "final_live", "peak_live")})
    # What follows the workload's own last reading is its clean-up.
    end = round(wall_ns / 1e9, 3)
    points = [point for point in points if point[0] < end] + [[end, report["final_rss"]]]
    charged = [point for point in process.charged_over_time if point[0] < end]
    if charged:
        figures["final_charged"] = charged[-1][1]
    return Sample(figures, points, charged_over_time=charged)


def do_nothing(launcher: Launcher, allocator: Allocator) -> Sample:
    runs = []
    for _ in range(launcher.scaled(EMPTY_RUNS)):
        with launcher.start(allocator, ["true"]) as process:
            runs.append(process.finish())
    figures = {key: statistics.median(run[key] for run in runs if key in run) for key in runs[0]}
    return Sample({**figures, "cost_ns": figures["wall"] * 1e9})


def workload_rows(launcher: Launcher) -> list[Row]:
    rows = []
    for name, summary in described(launcher.tool("workloads")):
        family = name.split("/")[0]
        kind = family if family in ("start", "scale", "latency", "memory") else "speed"
        rows.append(Row(name, kind, summary, partial(run_workload, launcher, name, kind),
                        slow=kind not in ("speed", "start") or name in SLOW_WORKLOADS))
    rows.insert([row.kind for row in rows].index("start"),
                Row("start/nothing", "start", "a whole process that does nothing",
                    partial(do_nothing, launcher)))
    return rows


def instructions_outside(profile: str, program: str) -> int:
    """Adds up a callgrind profile's own costs in every object but `program`."""
    total, outside, inclusive = 0, False, False
    for line in profile.splitlines():
        if line.startswith("ob="):
            outside = Path(line[3:]).name != program
        elif line.startswith("calls="):
            inclusive = True  # the next line is the callee's cost, which has lines of its own
        elif cost := re.fullmatch(r"\d+ (\d+)", line):
            total += int(cost[1]) if outside and not inclusive else 0
            inclusive = False
    return total


def count_instructions(launcher: Launcher, allocator: Allocator) -> Sample:
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as scratch:
        profile = Path(scratch, "profile")
        command = ["valgrind", "--quiet", "--tool=callgrind", "--toggle-collect=counted_pairs",
                   "--compress-strings=no", "--compress-pos=no", f"--callgrind-out-file={profile}",
                   launcher.tool("pairs")]
        with launcher.start(allocator, command) as process:
            process.finish()
            pairs = int(process.read("stdout"))
        count = instructions_outside(profile.read_text(errors="replace"), "pairs")
    if count == 0:
        raise RunFailed("callgrind counted nothing in the allocator")
    return Sample({"instructions": count / pairs})


def count_contention(launcher: Launcher, pattern: str, allocator: Allocator) -> Sample:
    command = [launcher.tool("contention"), pattern, str(launcher.work)]
    with launcher.start(allocator, command) as process:
        process.finish()
        counts = json.loads(process.read("stdout"))
    site = counts.pop("busiest_site")
    return Sample(counts, note=site)


def counting_rows(launcher: Launcher) -> list[Row]:
    rows = [Row("instructions/pair", "instructions", "a malloc and a free of 16 to 128 bytes",
                partial(count_instructions, launcher),
                missing="" if shutil.which("valgrind") else "valgrind is not installed")]
    if Path(launcher.tool("contention")).exists():
        rows += [Row(name, "contention", summary,
                     partial(count_contention, launcher, name.split("/")[1]))
                 for name, summary in described(launcher.tool("contention"))]
    return rows
