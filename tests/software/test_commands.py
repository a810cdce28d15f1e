"""Language runtimes and tools give the same output on weir as on glibc's malloc."""

import hashlib
import random
import unittest
from pathlib import Path

from harness import run
from on_weir import OnWeir, program

HERE = Path(__file__).resolve().parent
DIGEST = r"^[0-9a-f]{64}\n$"


class Php(OnWeir):
    def test_deeply_bound_extensions_work_with_either_of_its_allocators(self) -> None:
        for own_allocator in "01":
            with self.subTest(USE_ZEND_ALLOC=own_allocator):
                self.weir["USE_ZEND_ALLOC"] = own_allocator
                self.assertRegex(self.same_as_on_glibc(program("php"), HERE / "work.php"), DIGEST)


class Ruby(OnWeir):
    def test_threads_fibers_and_a_forked_child_compute_the_same(self) -> None:
        self.assertRegex(self.same_as_on_glibc(program("ruby"), HERE / "work.rb"), DIGEST)


class Node(OnWeir):
    def test_workers_that_hand_buffers_over_compute_the_same(self) -> None:
        self.assertRegex(self.same_as_on_glibc(program("node"), HERE / "work.js"), DIGEST)


class Jvm(OnWeir):
    def test_compiler_and_threads_with_native_buffers_compute_the_same(self) -> None:
        self.assertRegex(self.same_as_on_glibc(program("java"), "-Xmx256m", "-XX:-UsePerfData",
                                               HERE / "Work.java"), DIGEST)


class Git(OnWeir):
    def test_a_clone_through_the_pack_protocol_has_the_same_files(self) -> None:
        origin, chance = self.scratch / "origin", random.Random(1)
        self.output("git", "init", origin)
        for commit in range(6):
            for number in range(30):
                with (origin / f"{number}.txt").open("a") as file:
                    file.writelines(f"{chance.random()}\n" for _ in range(1 << number % 12))
            self.output("git", "-C", origin, "add", ".")
            self.output("git", "-C", origin, "commit", "-m", f"Change {commit}")
        # clone, upload-pack and index-pack.
        self.output("git", "-c", "pack.threads=4", "clone", "--no-local", origin, "copy",
                    processes=3)
        self.output("git", "-C", "copy", "gc", "--aggressive")
        self.output("git", "-C", "copy", "fsck", "--strict")
        self.assertEqual(self.output("git", "-C", "copy", "log", "--format=%H", "--patch"),
                         run("git", "-C", origin, "log", "--format=%H", "--patch").stdout)


class Unshare(OnWeir):
    # The kernel gives a user namespace only to a process with one thread.
    SANDBOX = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--mount", "--net"]

    def setUp(self) -> None:
        super().setUp()
        refusal = run(*self.SANDBOX, "true", status=None)
        if refusal.returncode:
            self.skipTest(f"this system allows no such sandbox: {refusal.stderr}")

    def test_a_threaded_sort_works_in_nested_sandboxes_with_an_empty_proc(self) -> None:
        chance = random.Random(1)
        lines = [f"{chance.random()}\n" for _ in range(400000)]
        (self.scratch / "lines").write_text("".join(lines))
        script = "echo $$; mount -n -t tmpfs none /proc && sort --parallel=4 lines | sha256sum"
        digest = hashlib.sha256("".join(sorted(lines)).encode()).hexdigest()
        self.assertEqual(self.output(*self.SANDBOX, *self.SANDBOX, "sh", "-c", script, processes=5),
                         f"1\n{digest}  -\n")


class Faketime(OnWeir):
    def test_date_prints_the_faked_time_whichever_library_comes_first(self) -> None:
        faketime = run(program("faketime"), "now", "printenv", "LD_PRELOAD").stdout.strip()
        self.weir |= {"FAKETIME": "2001-02-03 04:05:06", "TZ": "UTC"}
        for libraries in [f"{self.library} {faketime}", f"{faketime} {self.library}"]:
            with self.subTest(libraries):
                self.weir["LD_PRELOAD"] = libraries
                self.assertEqual(self.output("date", "+%F %T"), "2001-02-03 04:05:06\n")


if __name__ == "__main__":
    unittest.main()
