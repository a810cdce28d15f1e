"""What a user of WEIR_GUARD and weir-run --guard sees."""

import re
import signal
import sys
import unittest

from harness import BUILD, Result, Word, run

HERE = BUILD / "tests" / "guard"
SUBJECT = HERE / "guard_subject"
WEIR_RUN = BUILD / "weir-run"
SEGV, ABORT, HANDLED = -signal.SIGSEGV, -signal.SIGABRT, 42
AT = r"0x[0-9a-f]+"


def guarded(*command: Word, status: int | None, rate: str = "1") -> Result:
    return run(WEIR_RUN, f"--guard={rate}", *command, status=status)


def innermost(report: str) -> dict[str, str]:
    """The first function of each stack."""
    return dict(re.findall(r"(?m)^  (\w+) at:\n    #0 (\S+)", report))


class Errors(unittest.TestCase):
    def expect(self, error: str, size: int, status: int, headline: str, **stacks: str) -> None:
        report = guarded(SUBJECT, error, str(size), status=status).stderr
        self.assertRegex(report, f"^weir: {headline} a block of {size} at {AT}\n")
        self.assertEqual(innermost(report), {"allocated": "make_block", **stacks})
        self.assertEqual(len(re.findall(r"#1 make_error \(.*guard_subject\+0x", report)),
                         len(stacks) + 1, report)

    def test_an_overflow_faults(self) -> None:
        for size in (16, 1008, 4096):
            self.expect("read-after", size, SEGV,
                        f"buffer overflow: (read|access) at {AT}, 0 bytes after",
                        accessed="read_block")

    def test_an_underflow_faults(self) -> None:
        self.expect("read-before", 40, SEGV,
                    f"buffer underflow: (read|access) at {AT}, 1 byte before",
                    accessed="read_block")

    def test_a_write_into_the_padding_is_found_at_the_free(self) -> None:
        self.expect("write-after", 13, ABORT,
                    f"buffer overflow: free found a write at {AT}, 0 bytes after",
                    freed="drop_block")

    def test_a_write_on_either_side_is_found_whichever_is_guarded(self) -> None:
        for error, name in [("write-after", "overflow"), ("write-before", "underflow")]:
            seen = set()
            for _ in range(200):
                done = guarded(SUBJECT, error, "32", status=None)
                self.assertTrue(done.stderr.startswith(f"weir: buffer {name}"), done.stderr)
                seen.add(done.returncode)
                if len(seen) > 1:
                    break
            self.assertEqual(seen, {SEGV, ABORT})

    def test_a_use_after_free_faults(self) -> None:
        for kind in ("read", "write"):
            self.expect(f"{kind}-freed", 40, SEGV,
                        f"use after free: ({kind}|access) at {AT}, 3 bytes into",
                        accessed=f"{kind}_block", freed="drop_block")

    def test_a_pointer_from_before_a_realloc_faults(self) -> None:
        self.expect("read-moved", 40, SEGV, "use after free: .*", accessed="read_block",
                    freed="resize_block")

    def test_a_double_free_aborts(self) -> None:
        self.expect("free-twice", 40, ABORT, rf"double free: free\({AT}\), 0 bytes into",
                    called="drop_block", freed="drop_block")

    def test_a_realloc_after_the_free_aborts(self) -> None:
        self.expect("resize-freed", 40, ABORT, rf"use after free: realloc\({AT}\), 0 bytes into",
                    called="resize_block", freed="drop_block")

    def test_a_free_of_an_inner_pointer_aborts(self) -> None:
        self.expect("free-inside", 40, ABORT, rf"invalid free: free\({AT}\), 16 bytes into",
                    called="drop_block")

    def test_new_and_delete_are_guarded(self) -> None:
        for rate in ("1", "on"):
            report = guarded(HERE / "guard_operators", status=SEGV, rate=rate).stderr
            self.assertEqual(innermost(report), {"accessed": "main", "allocated": "make_object",
                                                 "freed": "drop_object"})

    def test_addr2line_takes_the_addresses(self) -> None:
        report = guarded(SUBJECT, "read-freed", "40", status=SEGV).stderr
        frames = re.findall(rf"#0 (\w+) \((.*)\+({AT})\)", report)
        self.assertEqual(len(frames), 3)
        for function, file, address in frames:
            self.assertEqual(run("addr2line", "-fe", file, address).stdout.split()[0], function)


class Programs(unittest.TestCase):
    def test_the_handler_runs_after_the_report_however_weir_is_linked(self) -> None:
        commands: list[list[Word]] = [[WEIR_RUN, SUBJECT], [WEIR_RUN, "--checked", SUBJECT],
                                      [HERE / "guard_static"], [HERE / "guard_embedded"]]
        for command in commands:
            for error, call in [("read-freed", "signal"), ("read-freed", "sigaction"),
                                ("free-twice", "sigaction")]:
                with self.subTest(command=command, error=error, call=call):
                    done = run(*command, error, "40", call, env={"WEIR_GUARD": "1"},
                               status=HANDLED)
                    self.assertEqual(innermost(done.stderr)["allocated"], "make_block")
            self.assertEqual(run(*command, "none", "40", "signal").stderr, "")

    def test_the_fault_handler_of_python_follows_one_report(self) -> None:
        script = ("import ctypes\nc = ctypes.CDLL(None)\nc.malloc.restype = ctypes.c_void_p\n"
                  "for _ in range(1000):\n p = c.malloc(40)\n c.free(ctypes.c_void_p(p))\n"
                  " ctypes.string_at(p, 8)")
        report = guarded(sys.executable, "-X", "faulthandler", "-c", script, status=SEGV).stderr
        self.assertRegex(report, r"(?s)^weir: use after free.*Fatal Python error: Segmentation")
        self.assertEqual(report.count("weir: "), 1)

    def test_a_correct_program_gets_no_report(self) -> None:
        script = "import json, re; print(len(json.dumps([re.escape('.' * i) for i in range(900)])))"
        done = guarded("env", "PYTHONMALLOC=malloc", sys.executable, "-c", script, status=0)
        self.assertEqual((done.stdout, done.stderr),
                         (run(sys.executable, "-c", script).stdout, ""))


class Rates(unittest.TestCase):
    def samples(self, allocations: int, *options: str) -> int:
        return int(run(WEIR_RUN, *options, SUBJECT, "count", str(allocations)).stdout)

    def test_nothing_is_guarded_by_default(self) -> None:
        self.assertEqual(self.samples(100000), 0)
        self.assertEqual(self.samples(100000, "--guard=off"), 0)

    def test_a_rate_of_one_guards_every_allocation(self) -> None:
        self.assertEqual(self.samples(3000, "--guard=1"), 3000)
        self.assertEqual(self.samples(10, "--guard", "1"), 10)

    def test_a_tight_loop_is_sampled_at_the_rate(self) -> None:
        for rate in ("100", "1/100", "1 in 100", " '100'\r"):
            self.assertAlmostEqual(self.samples(100000, f"--guard={rate}"), 1000, delta=150)

    def test_the_default_rate_is_one_in_some_thousands(self) -> None:
        for options in (["--guard"], ["--guard=ON"], ["--guard=true"], ["--guard", "on"]):
            self.assertAlmostEqual(self.samples(400000, *options), 49, delta=28)

    def test_the_default_rate_finds_an_error_in_a_tight_loop(self) -> None:
        for size, extra in [("40", ""), ("3000", ""), ("40", "thread")]:
            done = guarded(SUBJECT, "read-freed", size, extra, status=SEGV, rate="on")
            self.assertIn("use after free", done.stderr)

    def test_a_doubtful_rate_is_refused(self) -> None:
        for rate in ("", "0.01", "1%", "5,000", "5k", "-1", "1/0", "2/3", "max", "9" * 30):
            with self.subTest(rate):
                done = guarded("true", status=125, rate=rate)
                self.assertRegex(done.stderr, r"^weir-run: --guard '.*': expected on, off, or N")


if __name__ == "__main__":
    unittest.main()
