"""The runner's statistics, schedule and reading of callgrind's output."""

import unittest
from collections import Counter
from pathlib import Path

from bench_fixtures import timed_row, two_rows
from runner import rows, schedule, stats
from runner.allocators import Allocator
from runner.process import RunFailed
from runner.results import Results, RowResult, Sample


class Statistics(unittest.TestCase):
    def test_a_ratio_is_between_medians_so_an_outlier_does_not_count(self) -> None:
        self.assertEqual(stats.ratio(two_rows().rows[0], "weir", ["left", "right"], "cost_ns"), 0.5)

    def test_the_best_peer_is_chosen_for_each_row(self) -> None:
        both = two_rows().rows
        self.assertEqual([stats.best(row, ["left", "right"], "cost_ns") for row in both],
                         ["left", "right"])
        self.assertAlmostEqual(stats.mean_ratio(both, "weir", ["left", "right"], "cost_ns") or 0,
                               0.75)

    def test_the_mean_is_geometric(self) -> None:
        both = [timed_row("a", {"weir": [4], "peer": [1]}),
                timed_row("b", {"weir": [1], "peer": [4]})]
        self.assertAlmostEqual(stats.mean_ratio(both, "weir", ["peer"], "cost_ns") or 0, 1)

    def test_a_peer_without_figures_is_left_out(self) -> None:
        row = timed_row("a", {"weir": [3], "peer": [2]})
        self.assertEqual(stats.ratio(row, "weir", ["absent", "peer"], "cost_ns"), 1.5)
        self.assertIsNone(stats.mean_ratio([row], "weir", ["absent"], "cost_ns"))

    def test_spread_is_half_the_interquartile_range_over_the_median(self) -> None:
        self.assertAlmostEqual(stats.spread([1, 90, 100, 110, 999]) or 0, 0.1)
        self.assertIsNone(stats.spread([5]))

    def test_noise_widens_the_interval(self) -> None:
        row = timed_row("a", {"weir": [8, 9, 10, 11, 12], "peer": [10] * 5})
        interval = stats.mean_interval([row], "weir", ["peer"], "cost_ns")
        assert interval
        self.assertTrue(0.79 < interval.low < 0.95 and 1.05 < interval.high < 1.21, interval)

    def test_a_slowdown_that_hits_a_whole_round_does_not_widen_the_interval(self) -> None:
        row = timed_row("a", {"weir": [1, 2, 4], "peer": [2, 4, 8]})
        interval = stats.mean_interval([row], "weir", ["peer"], "cost_ns")
        assert interval
        self.assertAlmostEqual(interval.low, 0.5)
        self.assertAlmostEqual(interval.high, 0.5)

    def test_two_rounds_give_no_interval(self) -> None:
        row = timed_row("a", {"weir": [1, 2], "peer": [2, 2]})
        self.assertIsNone(stats.mean_interval([row], "weir", ["peer"], "cost_ns"))


class Schedule(unittest.TestCase):
    allocators = [Allocator(name, Path(name)) for name in ("weir", "left", "right")]

    def turns(self) -> list[schedule.Turn]:
        def row(name: str, kind: str, slow: bool) -> rows.Row:
            return rows.Row(name, kind, "", lambda _: Sample({}), slow)

        return schedule.plan([row("a", "speed", False), row("b", "speed", False),
                              row("slow", "program", True), row("once", "memory", True)],
                             self.allocators, rounds=7, slow_rounds=3)

    def test_rows_are_interleaved_and_get_their_number_of_rounds(self) -> None:
        names = [turn.row.name for turn in self.turns()]
        self.assertEqual(Counter(names), {"a": 7, "b": 7, "slow": 3, "once": 1})
        self.assertEqual(names[:6], ["a", "b", "slow", "once", "a", "b"])

    def test_a_timed_turn_has_everyone_and_the_control_in_a_changing_order(self) -> None:
        timed = [turn for turn in self.turns() if turn.row.name != "once"]
        for turn in timed:
            self.assertCountEqual([(each.name, each.library.name) for each in turn.allocators],
                                  [("weir", "weir"), ("A/A", "weir"), ("left", "left"),
                                   ("right", "right")])
        self.assertEqual(len({turn.allocators[0].name for turn in timed}), 4)

    def test_one_failure_discards_the_rounds_before_and_after_it(self) -> None:
        outcomes = iter([True, False, True])

        def fail_second(_: Allocator) -> Sample:
            if not next(outcomes):
                raise RunFailed("crashed")
            return Sample({})

        result = RowResult("a", "speed", "")
        for _ in range(3):
            schedule.measure(rows.Row("a", "speed", "", fail_second), self.allocators[0], result)
        self.assertEqual((result.samples, result.failures), ({}, {"weir": "crashed"}))

    def test_an_interrupt_keeps_whole_turns_only(self) -> None:
        left = iter(range(6))

        def six_runs(_: Allocator) -> Sample:
            if next(left, None) is None:
                raise KeyboardInterrupt
            return Sample({})

        results = Results({}, "", rows=[RowResult("a", "speed", "")])
        turns = schedule.plan([rows.Row("a", "speed", "", six_runs)], self.allocators, 2, 2)
        kept: list[int] = []
        with self.assertRaises(KeyboardInterrupt):
            schedule.run(turns, results, True, lambda: kept.append(len(results.rows[0].samples)))
        self.assertEqual(kept, [4])
        self.assertEqual([len(samples) for samples in results.rows[0].samples.values()], [1] * 4)


class Callgrind(unittest.TestCase):
    def test_only_own_costs_outside_the_program_count(self) -> None:
        profile = "\n".join([
            "events: Ir", "summary: 1037",
            "ob=/build/pairs", "fn=counted_pairs", "0 1000",
            "cob=/lib/liballoc.so", "cfn=malloc", "calls=1 0", "0 37",
            "ob=/lib/liballoc.so", "fn=malloc", "12 20", "cfn=memset", "calls=1 0", "13 7", "14 10",
            "ob=/lib/libc.so.6", "fn=memset", "0 7", "totals: 1037"])
        self.assertEqual(rows.instructions_outside(profile, "pairs"), 37)
