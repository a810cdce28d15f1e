"""What the kernel charges for a process's memory, read from a cgroup.

RSS misses page tables, kernel stacks, and the unmapped part of a huge page that was purged in part.
A memory limit counts them all. Page cache is taken off, as it is not the allocator's. No existing
group is changed, and no process leaves the subtree of the runner's own.
"""

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Version:
    """One version's names for the same things."""

    number: int
    usage: str
    peak: str
    cache: str  # a line of memory.stat


V1 = Version(1, "memory.usage_in_bytes", "memory.max_usage_in_bytes", "total_cache")
V2 = Version(2, "memory.current", "memory.peak", "file")

# How long the kernel may take to let go of a killed process.
REMOVAL_SECONDS = 5.0


class Meter:
    """Follows one run's charge: in a group of its own, or as the rise in a shared one."""

    def __init__(self, group: Path, version: Version, private: bool) -> None:
        self.group, self.version, self.private = group, version, private
        self.baseline = self.highest = self.most_cache = 0
        if not private:
            self.baseline, self.highest = self.read(), 0

    def cache(self) -> int:
        stat = dict(line.split() for line in (self.group / "memory.stat").read_text().splitlines())
        return int(stat[self.version.cache])

    def read(self) -> int:
        # The cache may grow or shrink between the readings, and none of it may pass as heap.
        before, usage = self.cache(), int((self.group / self.version.usage).read_text())
        cache = max(before, self.cache())
        charged = max(0, usage - cache - self.baseline)
        self.highest, self.most_cache = max(self.highest, charged), max(self.most_cache, cache)
        return charged

    def peak(self) -> int:
        """The kernel's own record catches a peak between two readings, but includes the cache."""
        self.read()
        record = self.group / self.version.peak
        if not (self.private and record.exists()):  # version 2 has it since Linux 5.19
            return self.highest
        return max(self.highest, int(record.read_text()) - self.most_cache)


def remove_group(group: Path) -> None:
    deadline = time.monotonic() + REMOVAL_SECONDS
    with contextlib.suppress(OSError):  # a --command has left a daemon in it
        while (group / "cgroup.procs").read_text() and time.monotonic() < deadline:
            time.sleep(0.005)
        group.rmdir()


@dataclass(frozen=True)
class Accounts:
    """The runner's own group, and whether each run can have a group beneath it."""

    own: Path
    version: Version
    private: bool

    def describe(self) -> str:
        whose = "usage of each run's own" if self.private else "rise in usage of the runner's"
        return f"the {whose} cgroup (v{self.version.number}), less page cache"

    @contextlib.contextmanager
    def meter(self) -> Iterator[Meter]:
        if not self.private:
            yield Meter(self.own, self.version, private=False)
            return
        group = Path(tempfile.mkdtemp(prefix="weir-bench-", dir=self.own))
        try:
            yield Meter(group, self.version, private=True)
        finally:
            remove_group(group)

    def can_be_read(self) -> bool:
        """A sandbox may show a cgroup, yet refuse a child or lack its counters."""
        try:
            with self.meter() as meter:
                meter.peak()
        except (OSError, KeyError, ValueError):
            return False
        return True


def own_groups(process: Path) -> Iterator[tuple[Path, Version]]:
    """Where the groups of `process`, a folder of /proc, are mounted."""
    memberships, mounts = (process / "cgroup").read_text(), (process / "mountinfo").read_text()
    for version, member, filesystem in ((V1, r"\d+:[^:]*\bmemory\b[^:]*", r"cgroup .*\bmemory\b"),
                                        (V2, "0:", "cgroup2 ")):
        mounted = re.findall(rf"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - {filesystem}", mounts)
        for group in map(Path, re.findall(rf"(?m)^{member}:(.+)", memberships)):
            for root, point in mounted:
                if group.is_relative_to(root) and ".." not in group.parts:
                    yield point / group.relative_to(root), version


def can_have_children(own: Path, version: Version) -> bool:
    handed_down = version == V1 or "memory" in (own / "cgroup.subtree_control").read_text().split()
    return handed_down and os.access(own, os.W_OK) and os.access(own / "cgroup.procs", os.W_OK)


def is_alone_in(own: Path) -> bool:
    return ((own / "cgroup.procs").read_text().split() == [str(os.getpid())]
            and not any(path.is_dir() for path in own.iterdir()))


def find_accounts(process: Path = Path("/proc/self")) -> Accounts | None:
    """Nothing if no group can tell this runner's processes from others."""
    with contextlib.suppress(OSError):
        for own, version in own_groups(process):
            if can_have_children(own, version):
                return Accounts(own, version, private=True)
            if (own / version.usage).exists() and is_alone_in(own):
                return Accounts(own, version, private=False)
    return None
