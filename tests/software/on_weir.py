"""Runs other people's software on weir, and proves that weir served it."""

import os
import pwd
import shutil
import signal
import socket
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import Callable, Mapping, Optional

from harness import BUILD, Case, Word, environment, run

# Servers are not on every user's path.
PLACES = [*os.get_exec_path(), "/usr/sbin", *map(str, Path("/usr/lib/postgresql").glob("*/bin"))]


def program(name: str) -> Path:
    found = shutil.which(name, path=os.pathsep.join(PLACES))
    if not found:
        raise AssertionError(f"{name} is missing: run scripts/install-packages full")
    return Path(found)


def descendants(process: int) -> list[int]:
    parents = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(stat.parent.name)] = int(stat.read_bytes().rpartition(b")")[2].split()[1])
    family = [process]
    for member in family:
        family += [child for child, parent in parents.items() if parent == member]
    return family[1:]


class OnWeir(Case):
    """The proof is the statistics, which weir prints at exit only if malloc was its own."""

    def setUp(self) -> None:
        super().setUp()
        # A copy, because a server that has given up root may not be let into the checkout.
        self.library = Path(shutil.copy(BUILD / "libweir.so", self.scratch))
        self.weir: dict[str, Word] = {"LD_PRELOAD": self.library, "WEIR_STATS": "1"}

    def assert_served(self, errors: str, processes: int = 1) -> None:
        self.assertNotRegex(errors, r"(?m)^weir: (?!statistics)|cannot be preloaded")
        self.assertGreaterEqual(errors.count("weir: statistics of"), processes, errors)

    def output(self, *command: Word, processes: int = 1) -> str:
        done = run(*command, env=self.weir, cwd=self.scratch)
        self.assert_served(done.stderr, processes)
        return done.stdout

    def same_as_on_glibc(self, *command: Word) -> str:
        expected = run(*command, cwd=self.scratch).stdout
        self.assertEqual(self.output(*command), expected)
        return expected


class Server(OnWeir):
    """One server, with all its files in the scratch folder."""

    def setUp(self) -> None:
        super().setUp()
        self.log = self.scratch / "log"
        self.launcher: list[Word] = []

    def give_up_root(self) -> None:
        """Makes `launcher` start a command as the owner of the scratch folder, who is not root."""
        if os.geteuid() == 0:
            user = pwd.getpwnam("nobody")
            os.chown(self.scratch, user.pw_uid, user.pw_gid)
            self.launcher = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}",
                             "--clear-groups"]

    def start(self, *command: Word, env: Optional[Mapping[str, Word]] = None) -> None:
        with self.log.open("w") as log:
            self.server = subprocess.Popen(
                [*self.launcher, *command], env=environment({**self.weir, **(env or {})}),
                cwd=self.scratch, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True)
        self.addCleanup(self.kill, self.server)

    @staticmethod
    def kill(server: "subprocess.Popen[bytes]") -> None:
        if server.poll() is None:
            for process in [server.pid, *descendants(server.pid)]:
                with suppress(ProcessLookupError):
                    os.kill(process, signal.SIGKILL)
            server.wait()

    def wait_until(self, condition: Callable[[], object]) -> None:
        while not condition():
            self.assertIsNone(self.server.poll(), self.log.read_text())
            time.sleep(0.02)

    def wait_for_line(self, words: str) -> None:
        self.wait_until(lambda: words in self.log.read_text())

    def assert_on_weir(self, process: int) -> None:
        """For a process that ends by _exit(), and so prints nothing."""
        self.assertIn(str(self.library), Path(f"/proc/{process}/maps").read_text())

    def stop(self, how: signal.Signals = signal.SIGTERM, processes: int = 1) -> str:
        self.server.send_signal(how)
        self.assertEqual(self.server.wait(), 0, self.log.read_text())
        self.assert_served(self.log.read_text(), processes)
        return self.log.read_text()

    def loopback_port(self) -> int:
        """While this socket is open, the port is given to nobody else, yet a server can bind it."""
        holder = socket.socket()
        self.addCleanup(holder.close)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return int(holder.getsockname()[1])
