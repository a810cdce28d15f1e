"""Which allocators take part, and where their libraries are."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .results import BenchError

# Name: (library, the Debian package that brings it). glibc is preloaded like the others, because
# a program may be linked with another malloc, as Debian's redis-server is with jemalloc.
SYSTEM_PEERS = {
    "glibc": ("libc.so.6", "libc6"),
    "jemalloc": ("libjemalloc.so.2", "libjemalloc-dev"),
    "tcmalloc": ("libtcmalloc_minimal.so.4", "libgoogle-perftools-dev"),
    "mimalloc": ("libmimalloc.so", "libmimalloc-dev"),
}


@dataclass(frozen=True)
class Allocator:
    name: str
    library: Path
    version: str = ""


def output_of(*command: str) -> str:
    """What a command prints, or nothing if it is missing or fails."""
    if not shutil.which(command[0]):
        return ""
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout.strip() if done.returncode == 0 else ""


def library_at(text: str, option: str) -> Path:
    path = Path(text).expanduser().resolve()
    if not path.is_file():
        raise BenchError(f"{option}: {text} is not a file")
    if re.search(r"[\s:]", str(path)):
        raise BenchError(f"{option}: LD_PRELOAD cannot name {path}, which has a space or a colon")
    return path


def parse_peer(text: str) -> Allocator:
    """NAME=LIB, where NAME may end in @VERSION."""
    match = re.fullmatch(r"(\w[\w.+-]*)(?:@([\w.+-]+))?=(.+)", text)
    if not match:
        raise BenchError(f"--peer {text}: expected NAME=LIB, with a NAME of letters and digits")
    return Allocator(match[1], library_at(match[3], f"--peer {match[1]}"), match[2] or "")


def system_peer(name: str) -> Allocator | None:
    library, package = SYSTEM_PEERS[name]
    # The compiler knows this architecture's directories. It echoes a name that it cannot find.
    found = Path(output_of("cc", f"-print-file-name={library}"))
    if not found.is_absolute():
        return None
    version = output_of("dpkg-query", "--show", "--showformat=${source:Upstream-Version}\n",
                        package)
    return Allocator(name, found.resolve(), re.split(r"[+\n]", version)[0])


def choose(weir: Allocator, peers: list[Allocator],
           wanted: list[str] | None) -> tuple[list[Allocator], list[str]]:
    """The allocators to run, the subject first, and notices about those that are missing.

    A peer with the name of weir or of a system peer takes its place.
    """
    given = {peer.name: peer for peer in peers}
    if len(given) < len(peers):
        raise BenchError("--peer: the same name is given twice")
    known = list(dict.fromkeys([weir.name, *SYSTEM_PEERS, *given]))
    given.setdefault(weir.name, weir)
    chosen, notices = [], []
    for name in dict.fromkeys(wanted or known):
        if name not in known:
            raise BenchError(f"--allocators: no allocator '{name}'; there are {', '.join(known)}")
        allocator = given.get(name) or system_peer(name)
        if allocator:
            chosen.append(allocator)
            continue
        problem = f"{name} is not installed (Debian and Ubuntu: {SYSTEM_PEERS[name][1]})"
        if wanted:
            raise BenchError(problem)
        notices.append(problem)
    return chosen, notices
