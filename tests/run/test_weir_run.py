"""weir-run, and the scripts that stand in front of it on a new machine."""

import os
import shutil
import signal
import subprocess
import sys
import unittest
from pathlib import Path

from harness import BUILD, CC, SOURCE, Case, environment, install, run

WEIR_RUN = BUILD / "weir-run"
NOBODY = 65534


def loaded(maps: str) -> set[str]:
    return {line.rpartition("/")[2].partition(".so")[0] for line in maps.splitlines()}


class Running(Case):
    def test_the_command_and_its_children_get_weir(self) -> None:
        done = run(WEIR_RUN, "sh", "-c", "cd / && cat /proc/self/maps; true")
        self.assertIn("libweir", loaded(done.stdout))
        self.assertEqual(done.stderr, "")

    def test_checked_takes_the_checked_library_instead(self) -> None:
        libraries = loaded(run(WEIR_RUN, "--checked", "cat", "/proc/self/maps").stdout)
        self.assertEqual(libraries & {"libweir", "libweir-checked"}, {"libweir-checked"})

    def test_an_existing_preload_is_kept_behind_weir(self) -> None:
        done = run(WEIR_RUN, "printenv", "LD_PRELOAD", env={"LD_PRELOAD": "libm.so.6"})
        self.assertRegex(done.stdout, r"^/.*/libweir\.so\.\d+:libm\.so\.6$")

    def test_input_arguments_and_exit_status_pass_through(self) -> None:
        done = run(WEIR_RUN, "sh", "-c", 'cat; printf "<%s>" "$@"; exit 42', "sh", "--stats", "",
                   "a b", stdin="input", status=42)
        self.assertEqual((done.stdout, done.stderr), ("input<--stats><><a b>", ""))

    def test_a_signal_reaches_the_command_and_shows_in_the_status(self) -> None:
        with subprocess.Popen([WEIR_RUN, "sh", "-c", "echo $$; read line"], env=environment(),
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout
            self.assertEqual(int(process.stdout.readline()), process.pid)
            process.terminate()
            self.assertEqual(process.wait(), -signal.SIGTERM)

    def test_the_limit_binds_the_command(self) -> None:
        script = "try: bytearray(200 << 20)\nexcept MemoryError: print('refused')"
        for size, answer in [("100 MiB", "refused\n"), ("1G", ""), ("none", "")]:
            done = run(WEIR_RUN, "--limit", size, sys.executable, "-c", script)
            self.assertEqual((done.stdout, done.stderr), (answer, ""))
        self.assertEqual(run(WEIR_RUN, "--limit=80%", "printenv", "WEIR_LIMIT").stdout, "80%\n")

    def test_stats_are_printed_at_exit(self) -> None:
        self.assertRegex(run(WEIR_RUN, "--stats", sys.executable, "-c", "").stderr, "(?i)live")

    def test_the_profile_lands_where_it_was_asked_for_despite_a_chdir(self) -> None:
        (self.scratch / "elsewhere").mkdir()
        run(WEIR_RUN, "--profile", "heap", "env", "-C", "elsewhere", sys.executable, "-c", "",
            cwd=self.scratch)
        self.assertGreater((self.scratch / "heap").stat().st_size, 0)

    def test_an_installation_works_moved_under_a_name_with_a_space_and_by_a_link(self) -> None:
        install(self.scratch / "first")
        prefix = (self.scratch / "first").rename(self.scratch / "my tools")
        link = self.scratch / "link"
        link.symlink_to(prefix / "bin" / "weir-run")
        done = run(link, "cat", "/proc/self/maps")
        self.assertRegex(done.stdout, r"/my tools/.*/libweir\.so")
        self.assertEqual(done.stderr, "")
        prefix = prefix.rename(self.scratch / "a:b")
        self.assertIn("':'", run(prefix / "bin" / "weir-run", "true", status=125).stderr)


class BadInput(Case):
    def test_a_bad_option_is_named_and_the_command_is_not_started(self) -> None:
        for words in (["--limit", "lots"], ["--limit", "-1"], ["--limit", ""], ["--limit", "101%"],
                      ["--limit", "99999999999T"], ["--profile", "missing/heap"],
                      ["--profile", "."], ["--profile", "new/"], ["--profile", ""], ["--fast"]):
            with self.subTest(words):
                done = run(WEIR_RUN, *words, "echo", "started", cwd=self.scratch, status=125)
                self.assertEqual(done.stdout, "")
                for word in words:
                    self.assertIn(word, done.stderr.splitlines()[0])

    def test_a_command_that_cannot_start_gets_the_shells_status(self) -> None:
        self.assertIn("no command", run(WEIR_RUN, "--stats", status=125).stderr)
        self.assertIn("no-such-command", run(WEIR_RUN, "no-such-command", status=127).stderr)
        self.assertIn("denied", run(WEIR_RUN, self.scratch, status=126).stderr)

    def test_a_missing_library_is_an_error_not_a_run_on_glibc(self) -> None:
        alone = shutil.copy(WEIR_RUN, self.scratch)
        self.assertIn("no libweir.so", run(alone, "true", status=125).stderr)


class Obstacles(Case):
    def program(self, *flags: str) -> Path:
        path = self.scratch / "program"
        run(CC, "-x", "c", "-", "-x", "none", "-o", path, *flags,
            stdin="int main(void) { return 7; }")
        return path

    def warning(self, command: Path) -> str:
        return run(WEIR_RUN, command, env={"PATH": f"/missing:{self.scratch}"}, status=7).stderr

    def test_a_static_program_is_named_and_still_run(self) -> None:
        for flag in ("-static", "-static-pie"):
            self.assertIn("statically linked", self.warning(Path(self.program(flag).name)))

    def test_a_script_is_judged_by_its_interpreter(self) -> None:
        script = self.scratch / "script"
        script.write_text(f"#! {self.program('-static')} -x\n")
        script.chmod(0o755)
        self.assertIn("statically linked", self.warning(script))
        self.program()
        self.assertEqual(self.warning(script), "")

    def test_a_program_with_its_own_malloc_is_named(self) -> None:
        program = self.program("-Wl,--undefined=malloc", str(BUILD / "libweir.a"), "-pthread")
        self.assertIn("malloc of its own", self.warning(program))

    def test_a_program_that_changes_its_user_or_group_is_named(self) -> None:
        if (os.getuid() != 0 or os.statvfs(self.scratch).f_flag & os.ST_NOSUID
                or "NoNewPrivs:\t1" in Path("/proc/self/status").read_text()):
            self.skipTest("cannot make a program that runs as another user")
        program = self.program()
        os.chown(program, NOBODY, NOBODY)
        for mode, word in [(0o4755, "is setuid"), (0o2755, "is setgid")]:
            program.chmod(mode)
            self.assertIn(word, self.warning(program))

    def test_a_damaged_program_does_not_bring_weir_run_down(self) -> None:
        program = self.program()
        whole = program.read_bytes()
        program.write_bytes(whole[:40] + b"\xff" * 8 + whole[48:])  # e_shoff
        self.assertEqual(self.warning(program), "")


class Packages(Case):
    def test_without_apt_the_missing_packages_are_listed(self) -> None:
        for tool in ("bash", "dirname", "readlink", "grep", "cmake"):
            (self.scratch / tool).symlink_to(str(shutil.which(tool)))
        done = run(SOURCE / "scripts" / "install-packages", "build", status=1,
                   env={"PATH": self.scratch, "CC": "cc", "CXX": "c++"})
        listed = set(done.stderr.split())
        self.assertLessEqual({"gcc", "ninja-build", "libck-dev"}, listed)
        self.assertFalse({"cmake", "clang"} & listed)


if __name__ == "__main__":
    unittest.main()
