"""The arm64 machine code has the orderings that the source names.

An emulator on x86 would pass every other test with none of them, and a cross build against an x86
ck_md.h drops Concurrency Kit's fences without a word.
"""

import os
import re
import unittest
from pathlib import Path

from harness import BUILD, run

SAMPLES = BUILD / "tests" / "arm64" / "arm64_orderings"
LIBRARY = BUILD / "libweir.so"

# A letter for each instruction that matters: Fence, Update, Acquiring load, Releasing store.
LETTERS = ((r"dmb\s+ish$", "F"), (r"stx[rp]\s", "U"), (r"ldar\s", "A"), (r"stlr\s", "R"))


def orderings(file: Path, function: str) -> str:
    code = run(os.environ["OBJDUMP"], f"--disassemble={function}", "--no-show-raw-insn", file)
    instructions = re.findall(r"^ +[0-9a-f]+:\t(.*)$", code.stdout, re.MULTILINE)
    if not instructions:
        raise AssertionError(f"{file} has no {function}")
    return "".join(letter for instruction in instructions for pattern, letter in LETTERS
                   if re.match(pattern, instruction))


class Fences(unittest.TestCase):
    def test_loads_and_stores_carry_their_ordering(self) -> None:
        for name, expected in (("load_relaxed", ""), ("load_acquire", "A"), ("load_seq_cst", "A"),
                               ("store_relaxed", ""), ("store_release", "R")):
            self.assertEqual(orderings(SAMPLES, name), expected, name)

    def test_updates_have_a_fence_on_each_ordered_side(self) -> None:
        for operation in ("cas", "swap", "add", "or", "and"):
            for order, expected in (("relaxed", "U"), ("acquire", "UF"), ("release", "FU"),
                                    ("acq_rel", "FUF"), ("seq_cst", "FUF+")):
                name = f"{operation}_{order}"
                self.assertRegex(orderings(SAMPLES, name), f"^({expected})+$", name)
        self.assertEqual(orderings(SAMPLES, "pair_acq_rel"), "FUF")

    def test_the_library_itself_has_its_fences(self) -> None:
        self.assertIn("FU", orderings(LIBRARY, "wr_table_append"))
        self.assertIn("UF", orderings(LIBRARY, "wr_span_hold"))

    @unittest.skipIf("TEST_CHECKED" in os.environ, "the checked build has no fast paths")
    def test_the_fast_paths_release_without_a_barrier(self) -> None:
        for name in ("weir_malloc", "weir_free"):
            self.assertRegex(orderings(LIBRARY, name), "^R+$", name)


if __name__ == "__main__":
    unittest.main()
