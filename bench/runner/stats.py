"""The arithmetic: medians, ratios between them, geometric means and their uncertainty."""

import random
import statistics
from dataclasses import dataclass

from .results import RowResult

RESAMPLINGS = 400


def median(row: RowResult, allocator: str, figure: str) -> float | None:
    values = row.values(allocator, figure)
    return statistics.median(values) if values else None


def spread(values: list[float]) -> float | None:
    """Half the interquartile range, as a share of the median."""
    if len(values) < 2:
        return None
    low, middle, high = statistics.quantiles(values, n=4, method="inclusive")
    return (high - low) / 2 / middle


def best(row: RowResult, allocators: list[str], figure: str) -> str | None:
    """The allocator with the lowest median."""
    medians = [(statistics.median(values), name) for name in allocators
               if (values := row.values(name, figure))]
    return min(medians)[1] if medians else None


def ratio(row: RowResult, allocator: str, others: list[str], figure: str,
          rng: random.Random | None = None) -> float | None:
    """`allocator`'s median over the lowest median among `others`.

    With `rng`, the rounds are first drawn again with replacement, the same for all allocators.
    """
    own = row.values(allocator, figure)
    theirs = [values for name in others if (values := row.values(name, figure))]
    if not own or not theirs:
        return None
    if rng:
        rounds = min(map(len, [own, *theirs]))
        drawn = rng.choices(range(rounds), k=rounds)
        own, *theirs = ([values[i] for i in drawn] for values in [own, *theirs])
    return statistics.median(own) / min(statistics.median(values) for values in theirs)


def mean_ratio(rows: list[RowResult], allocator: str, others: list[str], figure: str,
               rng: random.Random | None = None) -> float | None:
    """The geometric mean of ratio() over the rows that have one."""
    ratios = [value for row in rows if (value := ratio(row, allocator, others, figure, rng))]
    return statistics.geometric_mean(ratios) if ratios else None


@dataclass(frozen=True)
class Interval:
    low: float
    high: float


def mean_interval(rows: list[RowResult], allocator: str, others: list[str],
                  figure: str) -> Interval | None:
    """Where 90% of bootstrap estimates of mean_ratio() lie. It takes three rounds to say."""
    if any(0 < len(row.samples.get(allocator, [])) < 3 for row in rows):
        return None
    rng = random.Random(0)
    means = [mean for _ in range(RESAMPLINGS)
             if (mean := mean_ratio(rows, allocator, others, figure, rng))]
    if not means:
        return None
    cuts = statistics.quantiles(means, n=20, method="inclusive")
    return Interval(cuts[0], cuts[-1])
