"""weir-ctl on heaps whose records have been overwritten."""

import os
import signal
import unittest

from services import DAMAGED, ENDED, INSIDE, NO_ANSWER, CtlCase, ctl


class Damaged(CtlCase):
    def setUp(self) -> None:
        super().setUp()
        self.service = self.start(INSIDE, PROFILE=os.devnull, PURGE_DELAY="never")
        for line in ("leak 16", "earlier 2", "block 40", "drop", "leak 12", "block 2", "block 40",
                     "heap one", "leak 1", "heap two", "earlier 1", "churn 1", "heap"):
            self.service.ask(line)

    def commands_on(self, seed: int) -> dict[str, int]:
        pid = int(self.service.ask(f"damage {seed}"))
        statuses = {}
        for words in (["stats"], ["top", "--count", "2", "--interval", "0.001"],
                      ["profile", "--seconds", "0.001", "-o", os.devnull]):
            result = ctl(*words, pid, "--timeout", 0.2, status=None)
            self.assertIn(result.returncode, (0, DAMAGED, NO_ANSWER, ENDED),
                          f"seed {seed}: {words}")
            self.assertNotRegex(result.stdout + result.stderr,
                                "[^\n -\U0010ffff]|[\x7f-\x9f\ufffd]")
            statuses[words[0]] = result.returncode
        os.kill(pid, signal.SIGKILL)
        return statuses

    def fuzz(self, seeds: range) -> None:
        seen = {status for seed in seeds for status in self.commands_on(seed).values()}
        self.assertLessEqual({0, DAMAGED}, seen)


class Damage(Damaged):
    def test_a_wild_pointer_gets_one_line(self) -> None:
        self.assert_refused(DAMAGED, "damaged", "stats", self.service.ask("damage 0"))

    def test_a_list_that_runs_in_a_circle_is_found(self) -> None:
        self.assertEqual(self.commands_on(-1)["profile"], DAMAGED)

    def test_absurd_sizes_are_not_walked(self) -> None:
        self.assertEqual(self.commands_on(-2)["stats"], DAMAGED)

    def test_a_name_without_an_end_is_cut_and_cleaned(self) -> None:
        self.assertIn(f'"{"?" * 127}"', ctl("stats", self.service.ask("damage -3")).stdout)

    def test_random_damage_never_crashes_or_hangs_the_tool(self) -> None:
        self.fuzz(range(1, 41))


class MuchDamage(Damaged):
    def test_random_damage_never_crashes_or_hangs_the_tool(self) -> None:
        first = int(os.environ.get("TEST_SEED", "1001"))
        self.fuzz(range(first, first + 1000))


if __name__ == "__main__":
    unittest.main()
