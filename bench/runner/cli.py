"""scripts/bench: the command line, and a run from start to end."""

import argparse
import re
import signal
import subprocess
import sys
from pathlib import Path

from . import allocators, charge, programs, report, results, rows, schedule
from .allocators import Allocator
from .process import Launcher
from .results import CONTROL, BenchError, Results, RowResult
from .rows import Row

ROOT = Path(__file__).resolve().parents[2]

# --quick runs half as many, rounded down.
ROUNDS, SLOW_ROUNDS, COMMAND_ROUNDS = 3, 2, 6


def parser() -> argparse.ArgumentParser:
    new = argparse.ArgumentParser(
        prog="scripts/bench", allow_abbrev=False,
        description="Compares weir with other allocators. docs/benchmarks.md gives the method.")
    add = new.add_argument
    add("--quick", action="store_true",
        help="one round of the short rows: about two minutes, where all takes thirty")
    add("--rows", metavar="REGEX", help="run only the rows whose names match")
    add("--list", action="store_true", help="list the rows, and run nothing")
    add("--command", help="compare the allocators on this command (no shell), not on the suite")
    add("--peer", metavar="NAME=LIB", action="append", default=[],
        help="add an allocator, or replace the one of that name; NAME may end in @VERSION")
    add("--allocators", metavar="A,B,...", type=lambda text: text.split(","),
        help="run only these; the first is compared with the others (default: weir and all peers)")
    add("--rounds", metavar="N", type=int,
        help=f"rounds of each timed row (default: {ROUNDS}; {SLOW_ROUNDS} of the slow ones; "
             f"{COMMAND_ROUNDS} of a command)")
    add("--work", metavar="FACTOR", type=float, default=1.0,
        help="multiply each program's work, and the time of every other row, by this")
    add("--no-huge-pages", action="store_true", help="turn transparent huge pages off for all")
    add("--output", metavar="DIR", type=Path, default=ROOT / "build" / "bench",
        help="where results.json, report.md and charts/ go (default: build/bench)")
    add("--prebuilt", metavar="DIR", type=Path,
        help="use this CMake build directory as it is, and build nothing")
    add("--publish", metavar="JSON", type=Path,
        help="write a run's tables and charts into docs/, and run nothing")
    return new


def validate(options: argparse.Namespace) -> None:
    if options.rounds is not None and options.rounds < 1:
        raise BenchError("--rounds must be at least 1")
    if not 0 < options.work <= 1000:
        raise BenchError("--work must be above 0 and at most 1000")
    if options.command is not None and options.rows:
        raise BenchError("--command replaces the suite, so it cannot go with --rows")
    try:
        re.compile(options.rows or "")
    except re.error as error:
        raise BenchError(f"--rows: {error}") from error


def notice(message: str) -> None:
    print(f"scripts/bench: {message}", file=sys.stderr)


def build() -> None:
    notice("building")
    for command in ([str(ROOT / "scripts" / "install-packages"), "build", "test", "bench"],
                    ["cmake", "--preset", "release", "--log-level=WARNING"],
                    ["cmake", "--build", "--preset", "release", "--target", "bench_tools"]):
        # CMake's progress is shown only if it fails. Installing packages may need an answer.
        done = subprocess.run(command, cwd=ROOT, text=True, check=False,
                              stdout=subprocess.PIPE if command[0] == "cmake" else sys.stderr)
        if done.returncode != 0:
            raise BenchError(f"{' '.join(command)} failed\n{done.stdout or ''}".strip())


def select_rows(options: argparse.Namespace, launcher: Launcher, subject_is_own: bool) -> list[Row]:
    if options.command is not None:
        return [programs.command_row(launcher, options.command)]
    suite = [*programs.program_rows(launcher), *rows.workload_rows(launcher),
             *rows.counting_rows(launcher)]
    selected = []
    for row in suite:
        too_long = row.slow or (row.name in rows.VARIANTS and not options.rows)
        if not re.search(options.rows or "", row.name) or (options.quick and too_long):
            continue
        if row.missing:
            notice(f"skipping {row.name}: {row.missing}")
        elif row.kind == "contention" and not subject_is_own:
            notice(f"skipping {row.name}: it can count only this tree's weir")
        else:
            selected.append(row)
    if not selected:
        raise BenchError("no row is left to run; --list shows them all")
    return selected


def own_weir(directory: Path) -> Allocator:
    version = report.find_in(str(directory / "CMakeCache.txt"), r"CMAKE_PROJECT_VERSION:\w+=(.+)")
    return Allocator("weir", (directory / "libweir.so").resolve(), version)


def run(options: argparse.Namespace) -> int:
    validate(options)
    peers = [allocators.parse_peer(text) for text in options.peer]
    if not options.prebuilt:
        build()
    directory = (options.prebuilt or ROOT / "build" / "release").resolve()
    accounts = charge.find_accounts()
    if accounts and not accounts.can_be_read():
        accounts = None
    launcher = Launcher(directory, not options.no_huge_pages, options.work, accounts)
    allocators.library_at(launcher.tool("libwitness.so"), "the build")
    weir = own_weir(directory)
    chosen, missing = allocators.choose(weir, peers, options.allocators)
    selected = select_rows(options, launcher, chosen[0] == weir)
    if options.list:
        print("\n".join(f"{row.name:24}{row.summary}" for row in selected))
        return 0
    for message in missing:
        notice(message)
    for allocator in chosen:
        launcher.check(allocator)
    options.output.mkdir(parents=True, exist_ok=True)

    # A command has no other rows to make room for.
    usual = COMMAND_ROUNDS if options.command is not None else ROUNDS
    rounds = options.rounds or (usual // 2 if options.quick else usual)
    turns = schedule.plan(selected, chosen, rounds, options.rounds or SLOW_ROUNDS)
    measured = Results({allocator.name: allocator.version for allocator in chosen},
                       report.describe_machine(), launcher.huge_pages, launcher.work,
                       report.allocator_settings(),
                       [RowResult(row.name, row.kind, row.summary) for row in selected],
                       accounts.describe() if accounts else "")
    status = 0
    try:
        schedule.run(turns, measured, overlap=not accounts or accounts.private,
                     keep=lambda: measured.so_far().save(options.output / "results.json"))
    except KeyboardInterrupt:
        notice("interrupted: this is what was measured so far")
        measured = measured.so_far()
        status = 130
    report.write(measured, options.output)
    print(report.as_text(measured))
    notice(f"wrote results.json, report.md and charts/ in {options.output}")
    subject_failed = any(row.failures.keys() & {measured.subject, CONTROL} for row in measured.rows)
    return status or int(subject_failed)


def main(arguments: list[str]) -> int:
    """Returns 0, or 1 if the subject failed a row, or 2 if nothing could be measured."""
    options = parser().parse_args(arguments)
    # Like Ctrl-C: report what there is, and leave no process or cgroup behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        if options.publish:
            report.publish(results.load(options.publish), ROOT / "docs" / "benchmarks.md")
            return 0
        return run(options)
    except (BenchError, OSError) as error:
        notice(str(error))
        return 2
    except KeyboardInterrupt:
        return 130
