"""The stress program fails when it should, says where, and refuses bad arguments."""

import signal
import unittest

from harness import BUILD, run

PROGRAM = BUILD / "tests" / "stress" / "stress_planted"


class Frame(unittest.TestCase):
    def test_a_sound_scenario_passes_and_prints_its_seed(self) -> None:
        output = run(PROGRAM, "--seconds", "0.01", "--seed", "7", "sound").stdout
        self.assertRegex(output, r"^seed 7\n(at .*\n)*passed in ")

    def test_each_planted_fault_is_named_with_its_round_and_seed(self) -> None:
        for name, words in (("leak", "1 blocks are live"), ("lost-page", "at offset 20480"),
                            ("shared", "not its stamp"), ("damage", "the account holds"),
                            ("idle", "did nothing")):
            with self.subTest(name):
                errors = run(PROGRAM, "--seed", "7", "sound", name, status=-signal.SIGABRT).stderr
                self.assertIn(words, errors)
                self.assertIn(f"FAILED: {name}, in round 1 of --seed 7", errors)

    def test_the_list_is_sorted(self) -> None:
        self.assertEqual(run(PROGRAM, "--list").stdout.split(),
                         ["damage", "idle", "leak", "lost-page", "shared", "sound"])

    def test_bad_arguments_are_refused_before_anything_runs(self) -> None:
        for argument in ("--threads=1", "--threads=4097", "--threads=4x", "--seconds=0",
                         "--seconds=nan", "--seconds=", "--seed=-1", "--seed=" + "9" * 20,
                         "--seed", "--nonsense", "nonsense"):
            with self.subTest(argument):
                done = run(PROGRAM, "sound", argument, status=2)
                self.assertEqual(done.stdout, "")
                self.assertRegex(done.stderr, "expected|usage")


if __name__ == "__main__":
    unittest.main()
