"""Runs a program on an allocator, and makes sure that this allocator served it."""

import contextlib
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from .allocators import Allocator
from .charge import Accounts, Meter
from .results import BenchError

# Ten times what the longest built-in row takes: beyond it, the allocator has hung.
TIMEOUT_SECONDS = 180.0

# Between two readings of a process's memory.
INTERVAL_SECONDS = 0.04


class RunFailed(BenchError):
    """One process went wrong. The other rows and allocators go on."""


def last_line(text: str) -> str:
    lines = text.strip().splitlines()
    return f": {lines[-1].strip()}" if lines else ""


@dataclass
class Process:
    """A command under tools/launch.c, with its files in `scratch`."""

    allocator: Allocator
    launcher: "subprocess.Popen[bytes]"
    scratch: Path
    deadline: float | None
    meter: Meter | None
    began: float  # before the command did
    mallocx: Path | None = None  # the library that must serve it, if that matters
    charged_over_time: list[list[float]] = field(default_factory=list)

    def age(self) -> float:
        return round(time.monotonic() - self.began, 3)

    @contextlib.contextmanager
    def followed(self, meter: Meter) -> Iterator[None]:
        """Fills `charged_over_time` from another thread, as this one may be driving a client."""
        ended = threading.Event()

        def follow() -> None:
            while not ended.wait(INTERVAL_SECONDS):
                charged = meter.read()
                self.charged_over_time.append([self.age(), charged])

        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            yield
        finally:
            ended.set()
            follower.join()

    def read(self, name: str) -> str:
        path = self.scratch / name
        return path.read_text(errors="replace") if path.exists() else ""

    def running(self) -> bool:
        if self.deadline and time.monotonic() > self.deadline:
            raise RunFailed(f"no result after {self.deadline - self.began:.0f} s")
        return self.launcher.poll() is None

    def pid(self) -> int:
        while True:
            running = self.running()
            if report := self.read("report"):
                return int(report.split()[0])
            if not running:
                raise RunFailed("cannot start" + last_line(self.read("stderr")))
            time.sleep(0.001)

    def finish(self) -> dict[str, float]:
        """Waits for a successful end, and returns what the process and its children cost."""
        while self.running():
            self.wait_briefly()
        status = self.launcher.returncode
        if status != 0:
            how = f"exit status {status}"
            if status - 128 in list(signal.Signals):
                how = f"killed by {signal.Signals(status - 128).name}"
            raise RunFailed(how + last_line(self.read("stderr") or self.read("stdout")))
        self.served_programs()
        wall, cpu, peak_kib, faults = map(float, self.read("report").split()[1:])
        figures = {"wall": wall, "cpu": cpu, "peak_rss": peak_kib * 1024, "faults": faults}
        if self.meter and (charged := self.meter.peak()):
            figures["peak_charged"] = charged
        return figures

    def wait_briefly(self) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            # This returns when the launcher's end of the pipe closes. wait() would poll, and so
            # take a core from the benchmark.
            self.launcher.communicate(timeout=1)

    def served_programs(self) -> list[str]:
        """The programs that ran. Raises unless the allocator served the malloc of each."""
        if self.mallocx:
            self.served_by(self.mallocx, "mallocx")
        return self.served_by(self.allocator.library, "malloc")

    def served_by(self, library: Path, function: str) -> list[str]:
        testimony = [line.rsplit("\t", 1) for line in self.read(function).splitlines()]
        if not testimony:
            raise RunFailed("the program ignores LD_PRELOAD: is it static, or set-user-ID?")
        for program, provider in testimony:
            if Path(provider).resolve() != library:
                raise RunFailed(f"{library} does not serve {function} in {program}; "
                                f"{provider} does" + last_line(self.read("stderr")))
        return list(dict.fromkeys(program for program, _ in testimony))


@dataclass(frozen=True)
class Launcher:
    build: Path
    huge_pages: bool = True
    work: float = 1.0
    accounts: Accounts | None = None

    def tool(self, name: str) -> str:
        return str(self.build / "bench" / name)

    def scaled(self, amount: int) -> int:
        return max(1, int(amount * self.work))

    @contextlib.contextmanager
    def start(self, allocator: Allocator, command: list[str], env: dict[str, str] | None = None,
              timeout: float | None = TIMEOUT_SECONDS,
              mallocx: Path | None = None) -> Iterator[Process]:
        """Nothing that the command starts or leaves in its scratch directory outlives the block.

        `mallocx` is a library to preload for that function.
        """
        with contextlib.ExitStack() as stack:
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="weir-bench-")))
            meter = stack.enter_context(self.accounts.meter()) if self.accounts else None
            if meter and meter.private:
                (scratch / "group").symlink_to(meter.group)
            preload = [self.tool("libwitness.so"), str(allocator.library)]
            witnesses = {"BENCH_WITNESS": str(scratch / "malloc")}
            if mallocx:
                preload.append(str(mallocx))
                witnesses["BENCH_WITNESS_MALLOCX"] = str(scratch / "mallocx")
            began = time.monotonic()
            launcher = stack.enter_context(subprocess.Popen(
                [self.tool("launch"), str(scratch), ":".join(preload),
                 "huge-pages" if self.huge_pages else "no-huge-pages", *command],
                env={**os.environ, **(env or {}), **witnesses},
                stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, start_new_session=True))
            try:
                process = Process(allocator, launcher, scratch,
                                  timeout and began + timeout * max(1, self.work), meter, began,
                                  mallocx)
                if meter:
                    stack.enter_context(process.followed(meter))
                yield process
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(launcher.pid, signal.SIGKILL)

    def check(self, allocator: Allocator) -> None:
        try:
            with self.start(allocator, [self.tool("pairs")]) as process:
                process.finish()
        except RunFailed as error:
            raise BenchError(f"{allocator.name}: {error}") from error
