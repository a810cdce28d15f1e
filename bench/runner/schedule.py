"""The order of a run: rounds of rows, and within each row the allocators in a shuffled order.

A row's rounds are spread over the whole run, and its allocators run back to back, so that a change
in the machine's speed touches them all alike. The first round has every row, so a run that is cut
short lacks rounds and not rows.
"""

import copy
import random
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

from .allocators import Allocator
from .process import RunFailed
from .results import CONTROL, TIMED_KINDS, Results, RowResult
from .rows import Row

# Memory workloads mostly sleep, so they overlap. Each gets this long to build its heap alone.
STAGGER_SECONDS = 0.7


@dataclass(frozen=True)
class Turn:
    row: Row
    allocators: list[Allocator]


def plan(rows: list[Row], allocators: list[Allocator], rounds: int, slow_rounds: int) -> list[Turn]:
    with_control = [*allocators, replace(allocators[0], name=CONTROL)]
    rng = random.Random(0)
    turns = []
    for number in range(rounds):
        # True in `slow_rounds` of the rounds, at even intervals.
        with_slow = number * slow_rounds % rounds < slow_rounds
        turns += [Turn(row, rng.sample(with_control, len(with_control))) for row in rows
                  if row.kind in TIMED_KINDS and (with_slow or not row.slow)]
        if number == 0:
            # The contention tool has this tree's weir built in.
            turns += [Turn(row, allocators[:1] if row.kind == "contention" else allocators)
                      for row in rows if row.kind not in TIMED_KINDS]
    return turns


class Progress:
    """One line that rewrites itself on a terminal; elsewhere, a line every ten seconds."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.start = time.monotonic()
        self.shown = float("-inf")

    def show(self, done: int, name: str) -> None:
        now = time.monotonic()
        minutes, seconds = divmod(int(now - self.start), 60)
        line = f"[{done + 1}/{self.total}] {minutes}:{seconds:02d} {name}"
        if sys.stderr.isatty():
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
        elif now - self.shown >= 10:
            print(line, file=sys.stderr, flush=True)
            self.shown = now

    def close(self) -> None:
        clear = "\r\x1b[K" if sys.stderr.isatty() else ""
        print(f"{clear}measured for {time.monotonic() - self.start:.0f} s", file=sys.stderr)


def measure(row: Row, allocator: Allocator, result: RowResult) -> None:
    """An allocator that fails a row once has no figure for that row."""
    if allocator.name in result.failures:
        return
    try:
        sample = row.measure(allocator)
    except RunFailed as error:
        result.failures[allocator.name] = str(error)
        result.samples.pop(allocator.name, None)
    else:
        result.samples.setdefault(allocator.name, []).append(sample)


def take_turn(turn: Turn, result: RowResult, stagger: float | None) -> None:
    if turn.row.kind != "memory" or stagger is None:
        for allocator in turn.allocators:
            measure(turn.row, allocator, result)
        return
    with ThreadPoolExecutor(len(turn.allocators)) as pool:
        started = []
        for allocator in turn.allocators:
            started.append(pool.submit(measure, turn.row, allocator, result))
            time.sleep(stagger)
        for future in started:
            future.result()


def run(turns: list[Turn], results: Results, overlap: bool, keep: Callable[[], None]) -> None:
    """Adds each turn to `results.rows` once it is whole, and then calls `keep`.

    Half a turn would give some allocators a round that the others lack.
    """
    places = {row.name: place for place, row in enumerate(results.rows)}
    progress = Progress(len(turns))
    try:
        for done, turn in enumerate(turns):
            progress.show(done, turn.row.name)
            result = copy.deepcopy(results.rows[places[turn.row.name]])
            take_turn(turn, result, STAGGER_SECONDS * results.work if overlap else None)
            results.rows[places[turn.row.name]] = result
            keep()
    finally:
        progress.close()
