"""Made-up results for the tests of the arithmetic, and scripts/bench for the others."""

import os
import subprocess
import tempfile
import unittest
from pathlib import Path

from runner import results
from runner.results import Results, RowResult, Sample

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("TEST_BUILD", ROOT / "build" / "release"))


def timed_row(name: str, costs: dict[str, list[float]], kind: str = "speed") -> RowResult:
    """Each sample has 1 MiB of RSS for each nanosecond of cost."""
    return RowResult(name, kind, "made up", {
        allocator: [Sample({"cost_ns": cost, "cpu_ns": cost, "peak_rss": cost * 2 ** 20,
                            "faults": 100}) for cost in values]
        for allocator, values in costs.items()})


def two_rows() -> Results:
    """Each peer is best in one row. weir costs 0.5 and 1.125 of the best, so 0.75 in the mean."""
    return Results({"weir": "1.0", "left": "", "right": ""}, "a made-up machine", rows=[
        timed_row("first/row", {"weir": [9, 10, 500], "left": [20, 20, 20], "right": [40, 40, 40],
                                "A/A": [10, 10, 10]}),
        timed_row("second/row", {"weir": [9, 9, 9], "left": [18, 18, 18], "right": [8, 8, 8],
                                 "A/A": [9, 9, 9]}),
    ])


class ScratchTest(unittest.TestCase):
    def setUp(self) -> None:
        scratch = tempfile.TemporaryDirectory()
        self.addCleanup(scratch.cleanup)
        self.scratch = Path(scratch.name)

    def command(self, *arguments: str) -> list[str]:
        return [str(ROOT / "scripts" / "bench"), "--prebuilt", str(BUILD), "--rounds", "1",
                "--output", str(self.scratch), *arguments]

    def bench(self, *arguments: str, status: int = 0) -> str:
        done = subprocess.run(self.command(*arguments), stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, check=False)
        self.assertEqual(done.returncode, status, done.stdout)
        self.assertNotIn("Traceback", done.stdout)
        return done.stdout

    def saved(self) -> Results:
        return results.load(self.scratch / "results.json")
