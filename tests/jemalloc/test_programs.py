"""However libweir-jemalloc gets into a program, there is one heap, and it is weir's."""

import gzip
import json
import shutil
import signal
import unittest
from pathlib import Path
from typing import Mapping, Optional

from harness import BUILD, CC, Case, Word, run

WEIR_RUN = BUILD / "weir-run"
FRONT, WEIR, CHECKED = (BUILD / f"libweir{name}.so" for name in ("-jemalloc", "", "-checked"))
FROM_BUILD = [f"-L{BUILD}", f"-Wl,-rpath,{BUILD}"]
ON_WEIR = ["libweir", "libweir-jemalloc"]


class Subject(Case):
    def build(self, *flags: Word, name: str = "subject") -> Path:
        path = self.scratch / name
        run(CC, "-D_GNU_SOURCE", "-fno-builtin", "-o", path, Path(__file__).parent / "subject.c",
            "-Wl,--no-as-needed", *flags, "-ldl")
        return path

    def providers(self, *command: Word, env: Optional[Mapping[str, Word]] = None) -> list[str]:
        """Of malloc and of mallocx."""
        done = run(*command, env=env)
        self.assertEqual(done.stderr, "")
        return [Path(line).name.partition(".so")[0] for line in done.stdout.splitlines()]


class Loading(Subject):
    def test_preloaded_alone_or_in_any_order_it_brings_weirs_malloc(self) -> None:
        program = self.build("-ljemalloc")
        self.assertEqual(self.providers(program), ["libjemalloc"] * 2)
        orders: list[list[Word]] = [
            [FRONT], [FRONT, WEIR], [WEIR, FRONT], [FRONT, "libjemalloc.so.2", WEIR],
            [FRONT, "libc.so.6"], [FRONT, CHECKED], ["libm.so.6", FRONT]]
        for order in orders:
            with self.subTest(order):
                preload = ":".join(map(str, order))
                self.assertEqual(self.providers(program, env={"LD_PRELOAD": preload}), ON_WEIR)

    def test_linked_alone_or_in_any_order_it_brings_weirs_malloc(self) -> None:
        for order in (["weir-jemalloc"], ["weir-jemalloc", "weir"], ["weir", "weir-jemalloc"],
                      ["weir-jemalloc", "jemalloc", "weir"], ["m", "weir-jemalloc", "c", "weir"]):
            with self.subTest(order):
                program = self.build(*FROM_BUILD, *(f"-l{name}" for name in order))
                self.assertEqual(self.providers(program), ON_WEIR)

    def test_after_jemalloc_it_takes_over_neither_family(self) -> None:
        program = self.build(*FROM_BUILD, "-ljemalloc", "-lweir-jemalloc")
        self.assertEqual(self.providers(program), ["libjemalloc"] * 2)

    def test_behind_libc_it_says_that_malloc_is_not_weirs(self) -> None:
        program = self.build(*FROM_BUILD, "-lc", "-lweir-jemalloc")
        self.assertIn("malloc is not weir's", run(program, status=None).stderr)

    def test_beside_the_archive_it_refuses_to_make_a_second_heap(self) -> None:
        program = self.build("-Wl,--undefined=malloc", BUILD / "libweir.a", *FROM_BUILD,
                             "-lweir-jemalloc", "-pthread")
        self.assertIn("this program has libweir.a", run(program, status=-signal.SIGABRT).stderr)

    def test_under_a_sanitizer_its_blocks_are_the_sanitizers(self) -> None:
        program = self.build("-fsanitize=address", *FROM_BUILD, "-lweir-jemalloc")
        self.assertEqual(self.providers(program)[1], "libweir-jemalloc")
        self.assertIn("heap-buffer-overflow", run(program, "overflow", status=1).stderr)

    def test_only_one_copy_of_weir_serves_under_the_checked_build(self) -> None:
        program = self.build("-ljemalloc")
        self.assertEqual(self.providers(WEIR_RUN, "--checked", program),
                         ["libweir-checked", "libweir-jemalloc"])
        done = run(WEIR_RUN, "--checked", "--stats", program)
        self.assertEqual(done.stderr.count("weir: statistics of"), 1)
        done = run(WEIR_RUN, "--checked", program, "overflow", status=-signal.SIGABRT)
        self.assertIn("overflow", done.stderr)


class WeirRun(Subject):
    def test_a_program_that_needs_jemalloc_gets_the_library_and_no_other_does(self) -> None:
        self.assertEqual(self.providers(WEIR_RUN, self.build("-ljemalloc")), ON_WEIR)
        self.assertNotIn("jemalloc.so", run(WEIR_RUN, "printenv", "LD_PRELOAD").stdout)
        done = run(WEIR_RUN, "printenv", "LD_PRELOAD", env={"LD_PRELOAD": "libjemalloc.so.2"})
        self.assertRegex(done.stdout, r"/libweir\.so\.\d+:.*/libweir-jemalloc\.so\.\d+:libjemalloc")

    def test_the_need_is_seen_through_a_library_a_link_and_a_script(self) -> None:
        self.build("-shared", "-fPIC", "-Dmain=work", "-ljemalloc", name="libwork.so")
        program = self.scratch / "program"
        run(CC, "-x", "c", "-", "-o", program, f"-L{self.scratch}", "-lwork", "-Wl,-rpath,$ORIGIN",
            stdin="int work(int, char **); int main(void) { return work(0, 0); }")
        (self.scratch / "bin").mkdir()
        link, script = self.scratch / "bin" / "link", self.scratch / "bin" / "script"
        link.symlink_to(program)
        script.write_text(f"#!{program}\n")
        script.chmod(0o755)
        for name in ("link", "script"):
            self.assertEqual(self.providers(WEIR_RUN, name, env={"PATH": link.parent}), ON_WEIR)

    def test_behind_a_launcher_the_library_can_be_named(self) -> None:
        self.assertEqual(self.providers(WEIR_RUN, "env", self.build("-ljemalloc"),
                                        env={"LD_PRELOAD": FRONT}), ON_WEIR)

    def test_closed_descriptors_and_an_ignored_sigchld_do_not_hide_the_need(self) -> None:
        program = self.build("-ljemalloc")
        done = run("bash", "-c", 'trap "" CHLD; exec "$@" json <&- >&-', "bash", WEIR_RUN, program)
        self.assertIn("weir", json.loads(done.stderr))

    def test_a_missing_library_is_an_error_not_a_run_on_two_heaps(self) -> None:
        shutil.copy(WEIR, self.scratch / "libweir.so.0")
        done = run(shutil.copy(WEIR_RUN, self.scratch), self.build("-ljemalloc"), status=125)
        self.assertIn("no libweir-jemalloc.so", done.stderr)

    def test_malloc_conf_is_said_to_have_no_effect(self) -> None:
        program = self.build("-ljemalloc")
        done = run(WEIR_RUN, program, env={"MALLOC_CONF": "narenas:2"})
        self.assertRegex(done.stderr, r"^weir-run: MALLOC_CONF has no effect.*\n$")
        self.assertEqual(self.providers(WEIR_RUN, program, env={"MALLOC_CONF": ""}), ON_WEIR)


class Reports(Subject):
    def test_an_option_that_a_program_can_depend_on_is_named(self) -> None:
        program = self.build('-DCONF="narenas:2,zero:true,junk:false"', "-ljemalloc")
        done = run(program, env={"LD_PRELOAD": FRONT,
                                 "MALLOC_CONF": "zero:false,zero_realloc:alloc"})
        self.assertRegex(done.stderr, r"^weir: malloc_conf has zero:true.*\n"
                                      r"weir: MALLOC_CONF has zero_realloc:alloc.*\n$")

    def test_the_json_has_jemallocs_totals_and_weirs_report(self) -> None:
        report = json.loads(run(WEIR_RUN, self.build("-ljemalloc"), "json").stderr)
        self.assertEqual(report["jemalloc"]["stats"]["allocated"], report["weir"]["live_bytes"])
        self.assertGreaterEqual(report["weir"]["live_bytes"], 5 << 20)
        self.assertIn(run(WEIR_RUN, "--version").stdout.split()[1], report["jemalloc"]["version"])

    def test_a_profile_is_dumped_where_asked_or_else_where_weir_writes_it(self) -> None:
        usual, asked = self.scratch / "usual", self.scratch / "asked"
        dump: list[Word] = [WEIR_RUN, "--profile", usual, self.build("-ljemalloc"), "dump"]
        self.assertEqual(run(*dump, asked).stdout, "Success\n")
        self.assertIn(b"main", gzip.decompress(asked.read_bytes()))
        self.assertEqual(run(*dump, self.scratch / "no" / "folder").stdout, "Bad address\n")
        self.assertFalse(usual.exists())
        self.assertEqual(run(*dump).stdout, "Success\n")
        self.assertIn(b"main", gzip.decompress(usual.read_bytes()))

    def test_a_program_cannot_overrule_an_environment_that_forbids_the_thread(self) -> None:
        program = self.build("-ljemalloc")
        for setting, answer in [("on", "Success\n"), ("off", "Bad address\n")]:
            done = run(WEIR_RUN, program, "background", env={"WEIR_BACKGROUND": setting})
            self.assertEqual(done.stdout, answer)


if __name__ == "__main__":
    unittest.main()
