"""Checks the spin models exhaustively, and that each check finds the bugs planted for it."""

import re
import shutil
import tempfile
import unittest
from pathlib import Path
from typing import ClassVar

from harness import CC, run

HERE = Path(__file__).resolve().parent

WRONG = "assertion violated"
WAITS = "acceptance cycle"

# Threads, and the calls of the first.
Size = tuple[int, int]


class Checks:
    """Not a test itself: unittest runs only the classes below that also are a TestCase."""

    model: ClassVar[str]
    sizes: ClassVar[list[Size]]
    bugs: ClassVar[dict[str, Size]]
    optimisation: ClassVar[str] = "-O0"  # for a small search, compiling is the larger cost
    folder: ClassVar[Path]

    @classmethod
    def setUpClass(cls) -> None:
        cls.folder = Path(tempfile.mkdtemp(prefix="weir-model-"))
        unittest.addModuleCleanup(shutil.rmtree, cls.folder)
        for name in ("common.pml", cls.model):
            shutil.copy(HERE / name, cls.folder)
        run("spin", f"-P{CC} -E -x c", "-a", cls.model, cwd=cls.folder)
        run(CC, cls.optimisation, "-w", "-DMEMLIM=4096", "-DNOFAIR", "-o", "pan", "pan.c",
            cwd=cls.folder)

    def search(self, size: Size, bug: str = "") -> str:
        settings = {"MODEL_THREADS": str(size[0]), "MODEL_CALLS": str(size[1]),
                    "MODEL_BUG": planted_bugs(self.model)[bug] if bug else "0"}
        slots = "-w20" if self.optimisation == "-O0" else "-w25"
        report = run(self.folder / "pan", "-a", "-n", slots, env=settings, cwd=self.folder).stdout
        print(self.model, size, bug, *re.findall(r"\S+ states, stored|errors: \d+", report))
        return report

    def test_no_schedule_breaks_the_protocol_or_makes_a_thread_wait(self) -> None:
        for size in self.sizes:
            report = self.search(size)
            if "errors: 0" not in report or re.search("not completed|too small|MEMLIM", report):
                raise AssertionError(report)

    def test_each_planted_bug_is_found(self) -> None:
        for bug, size in self.bugs.items():
            report = self.search(size, bug)
            if f"pan:1: {WAITS if bug.startswith('WAIT_') else WRONG}" not in report:
                raise AssertionError(f"{bug} was not found:\n{report}")


def planted_bugs(model: str) -> dict[str, str]:
    return dict(re.findall(r"^#define BUG_(\w+) (\d+)$", (HERE / model).read_text(), re.MULTILINE))


def all_bugs_but(model: str, left_out: dict[str, Size], size: Size) -> dict[str, Size]:
    return {bug: size for bug in planted_bugs(model) if bug not in left_out}


class LargeSpan(Checks, unittest.TestCase):
    model, optimisation = "span.pml", "-O2"
    sizes = [(2, 3), (3, 1)]
    bugs = {"REGION_BIT_NOT_RESTORED": (3, 1)}


class Span(Checks, unittest.TestCase):
    model = "span.pml"
    sizes = [(2, 1)]
    bugs = all_bugs_but(model, LargeSpan.bugs, (2, 1))


class LargePageHeap(Checks, unittest.TestCase):
    model, optimisation = "page_heap.pml", "-O2"
    sizes = [(2, 2)]
    bugs = {"PARENT_NOT_RAISED": (2, 2)}


class PageHeap(Checks, unittest.TestCase):
    model = "page_heap.pml"
    sizes = [(2, 1)]
    bugs = all_bugs_but(model, LargePageHeap.bugs, (2, 1))


class LargeCache(Checks, unittest.TestCase):
    model, optimisation = "cache.pml", "-O2"
    sizes = [(2, 4), (3, 1)]
    bugs = {"CLOSED_BEFORE_THE_BINS": (3, 1), "NO_GENERATION": (2, 2)}


class Cache(Checks, unittest.TestCase):
    model = "cache.pml"
    sizes = [(2, 1)]
    bugs = all_bugs_but(model, LargeCache.bugs, (2, 1))


if __name__ == "__main__":
    unittest.main()
