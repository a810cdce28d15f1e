"""The libraries export what symbols/ lists, and import nothing that could block an allocation."""

import re
import unittest
from pathlib import Path

from harness import BUILD, run

ALLOCATORS = ["libweir.so", "libweir-checked.so", "libweir-core.so"]
LOCKS = re.compile(r"pthread_(mutex|spin|rwlock|cond|barrier|once)|^(mtx|cnd|sem)_|call_once"
                   r"|__cxa_guard|^__atomic_|^__sync_|lockfile|^flock|^lockf|__tls_get_addr")


def listed(*names: str) -> set[str]:
    return {line for name in names
            for line in (Path(__file__).parent / "symbols" / f"{name}.txt").read_text().split()}


def symbols(library: str, *selection: str) -> set[str]:
    lines = run("nm", "--format=posix", *selection, BUILD / library).stdout.splitlines()
    # Archives have a heading for each member, and GNU ld adds a symbol for each version.
    return {fields[0] for fields in map(str.split, lines)
            if not fields[-1].endswith(":") and fields[1] != "A"}


def dynamic_section(library: str) -> str:
    return run("readelf", "--dynamic", BUILD / library).stdout


class Symbols(unittest.TestCase):
    def test_exports_are_those_of_the_committed_lists(self) -> None:
        for library, lists in [("libweir.so", ["core", "replace"]),
                               ("libweir-checked.so", ["core", "replace"]),
                               ("libweir-core.so", ["core"]), ("libweir-rcu.so", ["rcu"]),
                               ("libweir-jemalloc.so", ["jemalloc"])]:
            with self.subTest(library):
                self.assertEqual(symbols(library, "--dynamic", "--defined-only"), listed(*lists))

    def test_archives_define_no_name_that_a_program_could_have(self) -> None:
        for library, lists in [("libweir.a", ["core", "replace"]), ("libweir-core.a", ["core"]),
                               ("libweir-rcu.a", ["rcu"])]:
            with self.subTest(library):
                names = symbols(library, "--extern-only", "--defined-only")
                self.assertEqual({name for name in names if not name.startswith(("wr_", "DW."))},
                                 {name.split("@")[0] for name in listed(*lists)})

    def test_the_allocators_need_only_libc(self) -> None:
        for library in ALLOCATORS:
            with self.subTest(library):
                needed = re.findall(r"\(NEEDED\).*\[(.*)\]", dynamic_section(library))
                # The dynamic linker is a part of glibc that every process has.
                self.assertEqual([name for name in needed if not name.startswith("ld-linux")],
                                 ["libc.so.6"])

    def test_the_allocators_import_no_lock(self) -> None:
        for library in [*ALLOCATORS, "libweir-jemalloc.so"]:
            with self.subTest(library):
                imports = symbols(library, "--dynamic", "--undefined-only")
                self.assertTrue(any(name.startswith("mmap") for name in imports), imports)
                self.assertEqual(set(filter(LOCKS.search, imports)), set())

    def test_the_allocators_are_versioned_bound_at_load_and_never_unloaded(self) -> None:
        for library in ALLOCATORS:
            with self.subTest(library):
                section = dynamic_section(library)
                self.assertRegex(section, rf"soname: \[{library}\.\d+\]")
                self.assertRegex(section, r"Flags:.* NOW.* NODELETE")
                self.assertNotRegex(section, "SYMBOLIC|TEXTREL|RUNPATH|RPATH")


if __name__ == "__main__":
    unittest.main()
