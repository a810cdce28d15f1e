"""A user's own runs under sanitizers and Valgrind, with weir's ordinary libraries."""

import unittest
from pathlib import Path
from typing import Mapping, Optional, Sequence

from harness import BUILD, CC, CXX, SOURCE, Case, Word, run

HERE = Path(__file__).resolve().parent
CORE: Sequence[Word] = (f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lweir-core")
CORE_STATIC: Sequence[Word] = (BUILD / "libweir-core.a",)
SHARED: Sequence[Word] = (f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-Wl,--no-as-needed", "-lweir")
STATIC: Sequence[Word] = ("-Wl,--undefined=malloc", BUILD / "libweir.a")
PRELOAD = {"LD_PRELOAD": BUILD / "libweir.so"}
# Naming the frames takes most of a report's time.
NAMELESS = {"ASAN_OPTIONS": "symbolize=0"}


class Tool(Case):
    flags: Sequence[str] = ()
    launcher: Sequence[str] = ()

    def build(self, libraries: Sequence[Word], source: str = "subject.c") -> None:
        compiler = CC if source.endswith(".c") else CXX
        compiled = self.scratch / f"{source}.o"
        if not compiled.exists():
            # Valgrind 3.19 cannot read the DWARF 5 that clang writes.
            run(compiler, *self.flags, "-O1", "-gdwarf-4", "-fno-omit-frame-pointer", "-c",
                f"-I{SOURCE}/include", HERE / source, "-o", compiled)
        run(compiler, *self.flags, compiled, *libraries, "-pthread", "-o", self.scratch / "program")

    def expect_quiet(self, *scene: str, env: Optional[Mapping[str, Word]] = None) -> str:
        done = run(*self.launcher, self.scratch / "program", *scene, env=env)
        self.assertEqual(done.stderr, "")
        return done.stdout

    def expect_report(self, scene: str, *words: str,
                      env: Optional[Mapping[str, Word]] = None) -> str:
        done = run(*self.launcher, self.scratch / "program", scene, env=env, status=None)
        self.assertNotEqual(done.returncode, 0, done.stderr)
        for word in words:
            self.assertIn(word, done.stderr)
        return done.stderr

    def check_correct_programs(self) -> None:
        for libraries in (CORE, CORE_STATIC, SHARED, STATIC):
            with self.subTest(libraries=libraries):
                self.build(libraries)
                self.expect_quiet("mixed" if libraries in (SHARED, STATIC) else "correct")
                self.expect_quiet("limit")

    def check_linked_service(self, **more_reports: str) -> None:
        for libraries in (SHARED, STATIC):
            with self.subTest(libraries=libraries):
                self.build(libraries, "service.cpp")
                self.assertEqual(self.expect_quiet(), "served\n")
                self.expect_report("bug", "heap-use-after-free")
                for scene, words in more_reports.items():
                    self.expect_report(scene, words, env=NAMELESS)


class Thread(Tool):
    flags = ("-fsanitize=thread",)

    def test_correct_programs_are_quiet(self) -> None:
        self.check_correct_programs()

    def test_planted_bugs_are_reported(self) -> None:
        self.build(CORE)
        self.expect_report("race", "data race", "heap block of size 20", "make_the_block")
        self.expect_report("racing-free", "data race")
        self.expect_report("use-after-free", "heap-use-after-free", "drop_the_block")
        self.expect_report("use-after-destroy", "heap-use-after-free", env=NAMELESS)

    def test_a_service_that_links_libweir_works(self) -> None:
        self.check_linked_service()

    def test_a_service_that_preloads_libweir_works(self) -> None:
        self.build((), "service.cpp")
        self.assertEqual(self.expect_quiet(env=PRELOAD), "served\n")
        self.expect_report("bug", "heap-use-after-free", env=PRELOAD)


class Address(Tool):
    flags = ("-fsanitize=address",)

    def test_correct_programs_are_quiet(self) -> None:
        self.check_correct_programs()

    def test_planted_bugs_are_reported_with_the_programs_own_frames(self) -> None:
        self.build(CORE)
        self.expect_report("overflow", "heap-buffer-overflow", "20-byte region", "make_the_block")
        self.expect_report("use-after-free", "heap-use-after-free", "drop_the_block")
        self.expect_report("use-after-destroy", "heap-use-after-free", env=NAMELESS)
        self.expect_report("double-free", "attempting double-free")
        self.expect_report("leak", "detected memory leaks", "make_the_block")
        for scene, words in (("read-past-end", "READ of size 1"),
                             ("read-after-free", "READ of size 1"),
                             ("later-double-free", "attempting double-free"),
                             ("interior", "not malloc()-ed"), ("foreign", "not malloc()-ed")):
            self.expect_report(scene, words, env=NAMELESS)

    def test_a_service_that_links_libweir_works(self) -> None:
        self.check_linked_service(missized="new-delete-type-mismatch")

    def test_a_service_that_preloads_libweir_works_or_is_told_what_to_do(self) -> None:
        self.build((), "service.cpp")
        if "libasan.so" not in run("readelf", "-d", self.scratch / "program").stdout:
            env: Mapping[str, Word] = PRELOAD
        else:
            self.expect_report("bug", "ASan runtime does not come first", env=PRELOAD)
            runtime = run(CC, "-print-file-name=libasan.so").stdout.strip()
            env = {"LD_PRELOAD": f"{runtime} {PRELOAD['LD_PRELOAD']}"}
        self.assertEqual(self.expect_quiet(env=env), "served\n")
        self.expect_report("bug", "heap-use-after-free", env=env)


class Leak(Tool):
    flags = ("-fsanitize=leak",)

    def test_correct_programs_are_quiet(self) -> None:
        self.check_correct_programs()

    def test_a_leak_is_reported(self) -> None:
        self.build(CORE)
        self.expect_report("leak", "detected memory leaks")

    def test_a_service_that_preloads_libweir_works(self) -> None:
        self.build((), "service.cpp")
        self.assertEqual(self.expect_quiet(env=PRELOAD), "served\n")


class Valgrind(Tool):
    launcher = ("valgrind", "-q", "--error-exitcode=1", "--leak-check=full", "--fair-sched=yes")

    def test_memcheck_is_quiet_on_correct_programs_and_reports_planted_bugs(self) -> None:
        self.build(CORE)
        self.expect_quiet("correct")
        self.expect_quiet("limit")
        # Memcheck goes on after an error, so one run serves for several.
        self.expect_report("overflow,read-past-end,interior,foreign,leak", "make_the_block",
                           "0 bytes after a block of size 20", "1 bytes after a block of size 20",
                           "16 bytes inside a block of size 20", 'data symbol "slots"',
                           "definitely lost")
        report = self.expect_report("use-after-free,read-after-free,double-free,later-double-free",
                                    "inside a block of size 20 free'd", "drop_the_block",
                                    "Invalid write", "Invalid read")
        self.assertEqual(report.count("Invalid free"), 2)

    def test_libweir_stays_one_heap(self) -> None:
        for libraries in (SHARED, STATIC):
            self.build(libraries)
            self.expect_quiet("mixed")

    def test_the_real_heap_runs_where_valgrind_leaves_malloc_alone(self) -> None:
        self.build(SHARED)
        for option in ("--tool=none", "--soname-synonyms=somalloc=nouserintercepts"):
            done = run("valgrind", "-q", option, self.scratch / "program", "rounding")
            self.assertEqual(done.stdout, "32\n")


if __name__ == "__main__":
    unittest.main()
