"""scripts/bench as a user meets it: its options, its checks and its errors."""

import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

from bench_fixtures import BUILD, ScratchTest
from runner.allocators import output_of


class BadInput(ScratchTest):
    def refused(self, message: str, *arguments: str) -> None:
        self.assertIn(message, self.bench(*arguments, status=2))
        self.assertFalse((self.scratch / "results.json").exists())

    def test_a_peer_needs_a_name_and_a_file(self) -> None:
        self.refused("absent.so is not a file", "--peer", f"x={self.scratch}/absent.so")
        self.refused("expected NAME=LIB", "--peer", str(BUILD / "libweir.so"))

    def test_a_path_that_ld_preload_would_split_is_refused(self) -> None:
        (self.scratch / "a b.so").touch()
        self.refused("has a space or a colon", "--peer", f"x={self.scratch}/a b.so")

    def test_a_library_without_malloc_is_refused(self) -> None:
        self.refused("does not serve malloc", "--peer", f"x={BUILD}/libweir-core.so",
                     "--allocators", "glibc,x", "--command", "true")

    def test_a_file_that_is_no_library_is_refused(self) -> None:
        self.refused("does not serve malloc", "--peer", f"x={__file__}",
                     "--allocators", "glibc,x", "--command", "true")

    def test_other_mistakes_are_named(self) -> None:
        self.refused("no allocator 'jemaloc'", "--allocators", "weir,jemaloc")
        self.refused("no row is left", "--rows", "nothing-is-called-this")
        self.refused("--rows: ", "--rows", "(")
        self.refused("--rounds must be", "--rounds", "0")
        self.refused("--work must be", "--work", "nan")
        self.refused("no program 'no-such-program'", "--command", "no-such-program 1")
        self.refused("is not a results.json", "--publish", __file__)


class Command(ScratchTest):
    def compare(self, command: str, *arguments: str, status: int = 0) -> str:
        return self.bench("--allocators", "weir,glibc", "--command", command, *arguments,
                          status=status)

    def test_each_allocator_and_the_control_run_once_a_round(self) -> None:
        log = self.scratch / "log"
        self.compare(f"sh -c 'printenv LD_PRELOAD >> {log}'", "--rounds", "2")
        preloads = log.read_text().splitlines()
        self.assertEqual((len(preloads), sum("libweir" in line for line in preloads)), (6, 4))
        self.assertEqual(self.saved().rows[0].samples["weir"][0].note, "sh, printenv")

    def test_peak_rss_is_the_commands_and_not_the_runners(self) -> None:
        self.compare("true")
        self.assertLess(self.saved().rows[0].values("glibc", "peak_rss")[0], 6 << 20)
        self.compare(shlex.join([sys.executable, "-S", "-c", "b'x' * (24 << 20)"]))
        self.assertGreater(self.saved().rows[0].values("glibc", "peak_rss")[0], 24 << 20)

    def test_a_failing_command_gives_no_figure(self) -> None:
        output = self.compare("sh -c 'echo out of luck >&2; exit 3'", status=1)
        self.assertIn("weir failed command: exit status 3: out of luck", output)
        self.assertEqual(self.saved().rows[0].samples, {})

    def test_a_static_program_gives_no_figure(self) -> None:
        program = BUILD / "tests" / "bench" / "bench_static_program"
        self.assertIn("ignores LD_PRELOAD", self.compare(str(program), status=1))

    def test_a_child_on_another_malloc_gives_no_figure(self) -> None:
        other = f"{BUILD}/bench/libwitness.so:{output_of('cc', '-print-file-name=libc.so.6')}"
        output = self.compare(f"env LD_PRELOAD={other} true", status=1)
        self.assertIn("does not serve malloc in true", output)
        self.assertEqual(list(self.saved().rows[0].samples), ["glibc"])

    def test_huge_pages_can_be_turned_off_for_all(self) -> None:
        self.compare("grep -q 'THP_enabled:.0' /proc/self/status", "--no-huge-pages")
        saved = self.saved()
        self.assertEqual((saved.huge_pages, saved.rows[0].failures), (False, {}))

    def test_two_builds_of_weir_can_be_compared(self) -> None:
        old = shutil.copy(BUILD / "libweir.so", self.scratch / "old.so")
        self.bench("--peer", f"old@0.0.1={old}", "--allocators", "weir,old", "--command", "true")
        self.assertEqual(self.saved().allocators["old"], "0.0.1")
        self.assertCountEqual(self.saved().rows[0].samples, ["weir", "old", "A/A"])

    def test_an_interrupt_ends_the_command_and_still_reports(self) -> None:
        record = self.scratch / "pid"
        command = self.command("--allocators", "glibc",
                               "--command", f"sh -c 'echo $$ > {record}; exec sleep 600'")
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                              preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
                              ) as runner:
            while not (record.exists() and record.read_text()):
                self.assertIsNone(runner.poll())
                time.sleep(0.01)
            runner.send_signal(signal.SIGINT)
        self.assertEqual((runner.returncode, self.saved().rows), (130, []))
        deadline = time.monotonic() + 60
        while is_running(int(record.read_text())):
            self.assertLess(time.monotonic(), deadline)
            time.sleep(0.01)


def is_running(pid: int) -> bool:
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False
