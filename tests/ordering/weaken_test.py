"""scripts/weaken finds every ordering, and holds the file of survivors to what it finds."""

import contextlib
import io
import runpy
import unittest
from pathlib import Path
from unittest import mock

from harness import SOURCE, run

SCRIPT = SOURCE / "scripts" / "weaken"
WEAKEN = runpy.run_path(str(SCRIPT))

CODE = """
/* shared_load(&word, acquire) in a comment */
static void release(int how)
{
    puts("shared_load(&word, acquire)");
    shared_store(&word, shared_load(f(a, b), acquire),
                 release);
    shared_store(&word, '"', release);
    shared_add(&word, shared_load(&word, relaxed), seq_cst);
    release(1);
}
"""


class Weaken(unittest.TestCase):
    def test_orderings_are_found_in_code_only(self) -> None:
        text, found = WEAKEN["instrument"]("a.c", CODE)
        self.assertEqual([each.name for each in found], [
            "a.c release load acquire -> relaxed", "a.c release store release -> relaxed",
            "a.c release store release #2 -> relaxed", "a.c release add seq_cst -> acquire",
            "a.c release add seq_cst -> release"])
        self.assertEqual(text.count(" at("), 4)

    def test_an_ordering_that_cannot_be_weakened_is_refused(self) -> None:
        for code in ("atomic_load_explicit(&word, memory_order_acquire);", "wrap(&word, acquire);"):
            with self.assertRaises(WEAKEN["Failure"]):
                WEAKEN["instrument"]("a.c", code)

    def test_a_survivor_needs_exactly_one_reason(self) -> None:
        self.assertEqual(WEAKEN["read_reasons"]("# x\n\na\nb\n  why\n"), {"a": "why", "b": "why"})
        for text in ("a\n\n  why\n", "a\n  why\n\na\n  again\n"):
            with self.assertRaises(WEAKEN["Failure"]):
                WEAKEN["read_reasons"](text)

    def test_unexplained_survivors_and_needless_reasons_are_problems(self) -> None:
        found = WEAKEN["instrument"]("a.c", CODE)[1][:4]
        reasons = {found[1].name: "needless", found[2].name: "needed"}
        catchers = {"find_catchers": lambda *_: iter(["case", "case", None, None])}
        with mock.patch.dict(WEAKEN["judge"].__globals__, catchers), \
                contextlib.redirect_stdout(io.StringIO()):
            needless, unexplained = WEAKEN["judge"](Path(), found, reasons)
        self.assertIn(f"'{found[1].name}' is caught now", needless)
        self.assertIn(f"'{found[3].name}' survives", unexplained)

    def test_every_reason_names_an_ordering_in_the_source(self) -> None:
        self.assertIn("stack_push", run(SCRIPT, "--list").stdout)

    def test_a_filter_that_matches_nothing_is_an_error(self) -> None:
        self.assertIn("no weakening", run(SCRIPT, "nonsense", status=1).stderr)


if __name__ == "__main__":
    unittest.main()
