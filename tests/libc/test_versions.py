"""The symbol versions that a build needs: nothing that glibc 2.28 could not give in its own way."""

import re
import unittest
from pathlib import Path

from harness import BUILD, run

OLDEST = (2, 28)
FILES = ["libweir.so", "libweir-checked.so", "libweir-core.so", "libweir-jemalloc.so",
         "libweir-rcu.so", "weir-run", "weir-ctl"]

# platform/libc.h uses each only from this version on, and has something else for older ones.
OPTIONAL = {"pthread_attr_setsigmask_np": (2, 32), "strerrordesc_np": (2, 32),
            "__memcmpeq": (2, 35), "_dl_find_object": (2, 35), "__rseq_offset": (2, 35),
            "__rseq_size": (2, 35)}

# 2.28 has these too. They got new versions as they moved into libc.so, or changed their names.
RENEWED = re.compile(
    r"__libc_start_main|[fl]?stat(at)?(64)?|dl(open|sym|addr|info|error|close)|timer_create"
    r"|__isoc23_(strto[a-z]+|v?[fs]?scanf)|sem_(init|destroy|post|wait|trywait|timedwait)"
    r"|pthread_(create|detach|join|kill|once|sigmask|setname_np|key_(create|delete)|[gs]etspecific"
    r"|attr_([gs]etstack(size)?|setaffinity_np)|mutex_trylock|mutexattr_(init|destroy|settype))")

Version = tuple[int, ...]


def imports(file: Path) -> dict[str, Version]:
    listing = run("nm", "--dynamic", "--undefined-only", file).stdout
    return {name: tuple(map(int, version.split(".")))
            for name, version in re.findall(r"(\S+)@GLIBC_([\d.]+)$", listing, re.MULTILINE)}


def beyond_the_oldest(needed: dict[str, Version]) -> set[str]:
    return {name for name, version in needed.items()
            if version > OLDEST and OPTIONAL.get(name) != version and not RENEWED.fullmatch(name)}


class Versions(unittest.TestCase):
    def test_every_import_is_in_the_oldest_glibc_or_optional(self) -> None:
        for file in FILES:
            with self.subTest(file):
                needed = imports(BUILD / file)
                print(file, "needs glibc", ".".join(map(str, max(needed.values()))))
                self.assertEqual(beyond_the_oldest(needed), set())

    def test_none_is_private_to_one_build_of_glibc(self) -> None:
        for file in FILES:
            with self.subTest(file):
                self.assertNotIn("GLIBC_PRIVATE", run("readelf", "-V", BUILD / file).stdout)

    def test_a_planted_import_is_found(self) -> None:
        needed: dict[str, Version] = {"gettid": (2, 30), "mmap": (2, 2, 5), "dlsym": (2, 34),
                                      "pthread_clockjoin_np": (2, 34)}
        self.assertEqual(beyond_the_oldest(needed), {"gettid", "pthread_clockjoin_np"})


if __name__ == "__main__":
    unittest.main()
