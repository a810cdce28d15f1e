"""Charged memory: on made-up cgroups of both versions, and on a real one where there is one."""

import os
import shlex
import sys
from pathlib import Path

from bench_fixtures import ScratchTest
from runner import charge
from runner.charge import V1, V2, Accounts, Meter

MIB = 2 ** 20


class MadeUpGroups(ScratchTest):
    def setUp(self) -> None:
        super().setUp()
        self.group = self.scratch / "job"
        self.group.mkdir()

    def write(self, files: dict[str, object]) -> None:
        for name, content in files.items():
            (self.group / name).write_text(f"{content}\n")

    def find(self, memberships: str, filesystem: str, root: str = "/") -> Accounts | None:
        (self.scratch / "cgroup").write_text(memberships)
        (self.scratch / "mountinfo").write_text(
            "30 1 0:27 / /absent rw - cgroup cgroup rw,cpu\n"
            f"31 1 0:28 {root} {self.scratch} rw shared:9 - {filesystem}\n")
        return charge.find_accounts(self.scratch)

    def test_version_1_is_found_beneath_the_root_of_its_mount(self) -> None:
        self.write({"cgroup.procs": "1\n2"})
        memberships, filesystem = "5:cpu:/\n4:memory:/box/job\n0::/\n", "cgroup cgroup rw,memory"
        self.assertEqual(self.find(memberships, filesystem, "/box"), Accounts(self.group, V1, True))
        self.assertIsNone(self.find(memberships, filesystem, "/elsewhere"))

    def test_version_2_needs_the_controller_handed_down_or_a_group_to_itself(self) -> None:
        def find(controllers: str, members: object) -> Accounts | None:
            self.write({"cgroup.subtree_control": controllers, "cgroup.procs": members,
                        "memory.current": 0})
            return self.find("0::/job\n", "cgroup2 cgroup2 rw,memory_recursiveprot")

        self.assertEqual(find("cpu memory", f"1\n{os.getpid()}"), Accounts(self.group, V2, True))
        self.assertEqual(find("", os.getpid()), Accounts(self.group, V2, False))
        self.assertIsNone(find("cpu", f"1\n{os.getpid()}"))

    def test_a_system_without_cgroups_has_no_accounts(self) -> None:
        self.assertIsNone(charge.find_accounts(self.scratch))

    def test_a_group_without_counters_cannot_be_read(self) -> None:
        self.write({V2.usage: 500})
        self.assertFalse(Accounts(self.group, V2, False).can_be_read())
        self.write({"memory.stat": "file 100"})
        self.assertTrue(Accounts(self.group, V2, False).can_be_read())

    def test_page_cache_is_not_charged_even_after_it_has_gone(self) -> None:
        meter = Meter(self.group, V1, private=True)
        self.write({V1.usage: 900, "memory.stat": "rss 90\ntotal_cache 800"})
        self.assertEqual(meter.read(), 100)
        self.write({V1.usage: 10, V1.peak: 920, "memory.stat": "rss 0\ntotal_cache 0"})
        self.assertEqual(meter.peak(), 120)

    def test_a_shared_group_counts_only_its_rise(self) -> None:
        self.write({V2.usage: 500, V2.peak: 9000, "memory.stat": "file 100\nfile_mapped 7"})
        meter = Meter(self.group, V2, private=False)
        self.write({V2.usage: 800, "memory.stat": "file 150\nfile_mapped 7"})
        self.assertEqual((meter.read(), meter.peak()), (250, 250))


class RealGroup(ScratchTest):
    def test_a_heap_is_charged_a_file_is_not_and_the_group_is_removed(self) -> None:
        accounts = charge.find_accounts()
        if not (accounts and accounts.private and accounts.can_be_read()):
            self.skipTest("this process cannot have a child cgroup")
        script = (f"heap = b'x' * (32 << 20); file = open('{self.scratch}/file', 'wb');"
                  "file.write(heap); file.write(heap);"
                  f"open('{self.scratch}/groups', 'w').write(open('/proc/self/cgroup').read())")
        output = self.bench("--allocators", "glibc", "--command",
                            shlex.join([sys.executable, "-S", "-c", script]))
        self.assertIn(accounts.describe(), output)
        [charged] = self.saved().rows[0].values("glibc", "peak_charged")
        self.assertTrue(32 * MIB < charged < 64 * MIB, charged)
        [name] = [Path(line).name for line in (self.scratch / "groups").read_text().splitlines()
                  if Path(line).name.startswith("weir-bench-")]
        self.assertFalse((accounts.own / name).exists())
