"""Real programs, whole: the CPU time of a fixed amount of work, five seconds or more of it.

Servers listen on loopback only, and keep nothing on disk.
"""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from . import bind
from .allocators import Allocator
from .process import TIMEOUT_SECONDS, Launcher, Process, RunFailed, last_line
from .results import BenchError, Sample
from .rows import Row

BENCH = Path(__file__).resolve().parent.parent
LOOPBACK = "127.0.0.1"


def whole_run(launcher: Launcher, command: list[str], allocator: Allocator,
              env: dict[str, str] | None = None, timeout: float | None = TIMEOUT_SECONDS,
              clock: str = "cpu") -> Sample:
    with launcher.start(allocator, command, env, timeout) as process:
        figures = process.finish()
        served = ", ".join(process.served_programs())
    return Sample({**figures, "cost_ns": figures[clock] * 1e9}, note=served)


def await_line(server: Process, pattern: str) -> "re.Match[str]":
    """Only a server's own word shows that the port is its own, so nothing connects before it."""
    while server.running():
        if match := re.search(pattern, server.read("stdout")):
            return match
        time.sleep(0.005)
    raise RunFailed("the server did not start"
                    + last_line(server.read("stderr") or server.read("stdout")))


def drive(server: Process, port: int, loads: list[list[str]]) -> Sample:
    """The client runs on the system's malloc, and its time is not counted."""
    for load in loads:
        command = ["redis-benchmark", "-h", LOOPBACK, "-p", str(port), "-q", "-c", "8", "-P", "64",
                   *load]
        try:
            done = subprocess.run(command, capture_output=True, text=True, check=False,
                                  timeout=server.deadline and server.deadline - server.began)
        except subprocess.TimeoutExpired as error:
            raise RunFailed("the server stopped answering") from error
        if done.returncode != 0:
            raise RunFailed("redis-benchmark failed" + last_line(done.stderr))
    if server.running():
        os.kill(server.pid(), signal.SIGTERM)
    figures = server.finish()
    return Sample({**figures, "cost_ns": figures["cpu"] * 1e9})


def redis(launcher: Launcher, allocator: Allocator) -> Sample:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    load = ["-n", str(launcher.scaled(450000)), "-r", str(launcher.scaled(300000))]
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as scratch:
        command = ["redis-server", "--bind", LOOPBACK, "--port", str(port), "--save", "",
                   "--dir", scratch]
        with launcher.start(allocator, command) as server:
            await_line(server, "Ready to accept connections")
            # The second SETs replace most of the first's values with longer ones.
            return drive(server, port, [[*load, "-d", "100", "-t", "set,lpush,sadd,hset,zadd"],
                                        [*load, "-d", "400", "-t", "set,get,lpush,lpop,hset"]])


def example_server(launcher: Launcher, program: Path, allocator: Allocator) -> Sample:
    command = [str(program), "--bind", LOOPBACK, "--port", "0", "--threads", "2"]
    load = ["-n", str(launcher.scaled(900000)), "-r", str(launcher.scaled(300000))]
    with launcher.start(allocator, command) as server:
        port = int(await_line(server, r"listening on 127\.0\.0\.1:(\d+)\n")[1])
        return drive(server, port, [[*load, "-d", size, "-t", tests] for size, tests in
                                    (("100", "set"), ("700", "set,get"), ("300", "set,get"))])


def rocksdb(launcher: Launcher, allocator: Allocator) -> Sample:
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as scratch:
        return whole_run(launcher, [
            "db_bench", f"--db={scratch}", "--benchmarks=fillrandom,readrandom,seekrandom",
            f"--num={launcher.scaled(170000)}", f"--reads={launcher.scaled(50000)}", "--threads=4",
            "--seed=1", "--value_size=500", "--disable_wal=1", "--compression_type=none",
            f"--write_buffer_size={128 << 20}", f"--cache_size={128 << 20}",
            "--progress_reports=0"], allocator)


def python(launcher: Launcher, allocator: Allocator) -> Sample:
    command = [sys.executable, str(BENCH / "programs" / "orders.py"), str(launcher.scaled(330))]
    return whole_run(launcher, command, allocator,
                     {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"})


def compiler(launcher: Launcher, allocator: Allocator) -> Sample:
    source = BENCH / "programs" / "ranking.cpp"
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as scratch:
        command = ["c++", "-std=c++17", "-O2", f"-DLEAGUES={launcher.scaled(20)}", "-S",
                   str(source), "-o", f"{scratch}/out.s"]
        return whole_run(launcher, command, allocator)


def needs(*programs: str) -> str:
    return next((f"{name} is not installed" for name in programs if not shutil.which(name)), "")


def program_rows(launcher: Launcher) -> list[Row]:
    server = launcher.build / "examples" / "cache-server-malloc"
    row = partial(Row, kind="program", slow=True)
    return [
        row("program/redis", summary="redis-server answers seven kinds of pipelined command",
            measure=partial(redis, launcher), missing=needs("redis-server", "redis-benchmark")),
        row("program/rocksdb", summary="db_bench fills, reads and seeks with four threads",
            measure=partial(rocksdb, launcher), missing=needs("db_bench")),
        row("program/bind", summary="named loads, serves and reloads 64 zones with four threads",
            measure=partial(bind.measure, launcher), missing=needs(bind.NAMED, "nm")),
        row("program/python", summary="python3 on PYTHONMALLOC=malloc builds and indexes JSON",
            measure=partial(python, launcher)),
        row("program/compile", summary="the C++ compiler optimises a file of template code",
            measure=partial(compiler, launcher), missing=needs("c++")),
        row("program/cache-server", summary="the example server answers SETs and GETs, two threads",
            measure=partial(example_server, launcher, server),
            missing=needs("redis-benchmark") if server.exists() else "the example is not built"),
    ]


def command_row(launcher: Launcher, text: str) -> Row:
    try:
        command = shlex.split(text)
    except ValueError as error:
        raise BenchError(f"--command: {error}") from error
    if not command or not shutil.which(command[0]):
        raise BenchError(f"--command: no program '{command[0] if command else ''}'")
    # Nothing says that this command's work is fixed, or that its waiting does not matter.
    return Row("command", "program", text,
               partial(whole_run, launcher, command, timeout=None, clock="wall"))
