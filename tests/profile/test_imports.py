"""The profiler, the checked build and the diversion call nothing of libc's under malloc."""

import re
import unittest

from harness import BUILD, run

# bcmp is clang's name for a memcmp() that is only compared with 0.
HARMLESS = re.compile(r"wr_\w+|(__)?(mem|str)[a-z]+(_chk)?|__stack_chk_\w+|_GLOBAL_OFFSET_TABLE_"
                      r"|__aarch64_\w+|bcmp")

# Each file that an allocation can reach, and what else it may name.
FILES: dict[str, list[str]] = {
    "profile/sampler.c": [], "profile/profile.c": [], "profile/stacks.c": [],
    "unwind/unwind.c": [], "unwind/frame_cache.c": [],
    "unwind/cfi.c": ["_dl_find_object"],  # called by this name only in a static program
    "platform/object.c": ["_r_debug"],
    "check/guard.c": [], "check/guard_choice.c": [],
    "check/checked.c": ["abort"],
    "check/sanitizer.c": ["environ", "__errno_location"],
}


class Imports(unittest.TestCase):
    def test_they_name_no_function_that_could_lock_or_be_wrapped(self) -> None:
        folder = BUILD / "src/CMakeFiles/weir_checked_objects.dir"
        for file, allowed in FILES.items():
            with self.subTest(file):
                lines = run("nm", "--format=posix", "--undefined-only", folder / f"{file}.o").stdout
                # The weak names are the sanitizers' and Valgrind's own functions.
                names = set(re.findall(r"(?m)^(\S+) U", lines)) - set(allowed)
                self.assertEqual({name for name in names if not HARMLESS.fullmatch(name)}, set())


if __name__ == "__main__":
    unittest.main()
