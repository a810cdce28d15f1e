#!/usr/bin/env python3
"""What WEIR_PROFILE costs the example server, in processor time for each request.

Each round starts three servers: two without the profiler, whose ratio shows the noise, and one with
it. They take short bursts in turn, so that all three meet the same machine.
"""

import argparse
import os
import random
import statistics
import subprocess
import tempfile
from pathlib import Path

SERVER = Path(__file__).resolve().parent.parent / "build/release/examples/cache-server"
KEYS = 20000
BURSTS = 4


class Server:
    def __init__(self, program: Path, settings: dict[str, str]) -> None:
        plain = {name: value for name, value in os.environ.items() if "WEIR_" not in name}
        self.process = subprocess.Popen([str(program), "--port", "0", "--threads", "1"], text=True,
                                        env=plain | settings, stdout=subprocess.PIPE)
        assert self.process.stdout
        self.port = self.process.stdout.readline().rsplit(":", 1)[1].strip()

    def nanoseconds(self) -> int:
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/schedstat")
        return sum(int(task.read_text().split()[0]) for task in tasks)

    def burst(self, load: list[str]) -> int:
        before = self.nanoseconds()
        subprocess.run(["redis-benchmark", "-h", "127.0.0.1", "-p", self.port, "-r", str(KEYS),
                        *load], check=True, capture_output=True)
        return self.nanoseconds() - before


def one_round(program: Path, load: list[str], profile: Path) -> list[tuple[int, ...]]:
    """The times of each burst: plain, plain again, profiled."""
    servers: list[Server] = []
    try:
        for setting in ("off", "off", str(profile)):
            servers.append(Server(program, {"WEIR_PROFILE": setting}))
            servers[-1].burst(load)
        bursts = []
        for _ in range(BURSTS):
            times = {server: server.burst(load) for server in random.sample(servers, 3)}
            bursts.append(tuple(times[server] for server in servers))
    finally:
        for server in servers:
            server.process.terminate()
            server.process.communicate()
    profile.unlink()  # fails if the profiler never ran
    return bursts


def describe(ratios: list[float]) -> str:
    """The median, and the middle 95% of the medians of resamplings."""
    medians = sorted(statistics.median(random.choices(ratios, k=len(ratios))) for _ in range(1000))
    middle, low, high = statistics.median(ratios), medians[25], medians[-26]
    return f"{middle - 1:+.1%} ({low - 1:+.1%} to {high - 1:+.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", type=Path, default=SERVER)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("load", nargs="*", help="for redis-benchmark, after --",
                        default="-t set,get -d 256 -P 32 -n 40000".split())
    arguments = parser.parse_args()
    if not arguments.server.is_file():
        parser.error(f"{arguments.server} is missing; build the release preset first")
    with tempfile.TemporaryDirectory() as folder:
        bursts = [burst for _ in range(arguments.rounds)
                  for burst in one_round(arguments.server, arguments.load, Path(folder, "heap"))]
    print("load:    ", *arguments.load)
    print("profiler:", describe([2 * on / (off + again) for off, again, on in bursts]))
    print("control: ", describe([again / off for off, again, _ in bursts]))


if __name__ == "__main__":
    main()
