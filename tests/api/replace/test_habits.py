"""Each function of the malloc interface answers as this system's glibc does."""

import unittest

from harness import BUILD, run


class Habits(unittest.TestCase):
    def test_results_and_errno_are_those_of_glibc(self) -> None:
        program = BUILD / "tests/api/replace/replace_habits"
        expected = run(program).stdout.splitlines()
        self.assertGreater(len(expected), 500)
        for library in ["libweir.so", "libweir-checked.so"]:
            with self.subTest(library):
                done = run(program, env={"LD_PRELOAD": BUILD / library, "WEIR_STATS": "1"})
                self.assertIn("weir", done.stderr)
                self.assertEqual(done.stdout.splitlines(), expected)


if __name__ == "__main__":
    unittest.main()
