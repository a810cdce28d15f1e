"""Plays each scene of this folder on each form of libweir."""

import re
import unittest
from pathlib import Path

from harness import BUILD, Word, run

HERE = BUILD / "tests" / "guest"
PRELOAD: dict[str, Word] = {"LD_PRELOAD": BUILD / "libweir.so"}
FORMS: dict[str, tuple[str, dict[str, Word]]] = {
    "preloaded": ("guest_plain", PRELOAD), "archive": ("guest_archive", {}),
    "static": ("guest_static", {})}
SKIPPED = 77


class Scenes(unittest.TestCase):
    def play(self, file: str, **options: str) -> None:
        scenes = re.findall(r"^SCENE\((\w+)\)", (Path(__file__).parent / file).read_text(), re.M)
        self.assertTrue(scenes)
        for scene in scenes:
            for form, (program, env) in FORMS.items():
                with self.subTest(scene=scene, form=form):
                    done = run(HERE / program, scene, status=None,
                               env={"WEIR_PURGE_DELAY": "40ms", **options, **env})
                    if done.returncode == SKIPPED:
                        self.skipTest(done.stderr)
                    self.assertEqual(done.returncode, 0, done.stderr)


class Threads(Scenes):
    def test_the_scavenger_does_its_work_unseen(self) -> None:
        self.play("threads.c")

    def test_exit_handlers_run_on_a_thread_of_the_programs(self) -> None:
        done = run(HERE / "guest_plain", "nor_a_main_thread_that_ends_first", env=PRELOAD)
        self.assertEqual(done.stdout, "flushed at exit")

    def test_the_last_join_does_not_wait_for_the_delay(self) -> None:
        run(HERE / "guest_plain", "a_join_leaves_no_trace",
            env={"WEIR_PURGE_DELAY": "1000s", **PRELOAD})

    def test_it_does_wait_for_a_scavenger_that_is_slow_to_end(self) -> None:
        run(HERE / "guest_linger")

    def test_two_copies_of_weir_leave_no_trace_either(self) -> None:
        run(HERE / "guest_archive", "a_join_leaves_no_trace", env=PRELOAD)


class Sandboxes(Scenes):
    def test_no_filter_that_suits_glibc_kills_the_process(self) -> None:
        self.play("sandbox.c", WEIR_LIMIT="200M")

    def test_nor_do_the_reports_at_exit(self) -> None:
        done = run(HERE / "guest_plain", "exit_needs_no_more_either",
                   env={"WEIR_STATS": "1", "WEIR_PROFILE": "/dev/null", **PRELOAD})
        self.assertEqual(done.stderr, "")


class Forks(Scenes):
    def test_every_kind_of_child_has_a_sound_heap_and_a_scavenger(self) -> None:
        self.play("forks.c")


class Wrappers(unittest.TestCase):
    def test_wrappers_may_allocate_and_allocation_calls_none(self) -> None:
        settings: list[dict[str, str]] = [{}, {"WEIR_LIMIT": "90%", "WEIR_PURGE_DELAY": "0"}]
        for options in settings:
            with self.subTest(options):
                run(HERE / "guest_wrapped", env={**options, **PRELOAD})


class Faketime(unittest.TestCase):
    def test_date_runs_under_libfaketime(self) -> None:
        library = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))
        for preload in [f"{library} {PRELOAD['LD_PRELOAD']}", f"{PRELOAD['LD_PRELOAD']} {library}"]:
            done = run("date", "+%Y", env={"LD_PRELOAD": preload, "FAKETIME": "2001-06-01 0:0:0"})
            self.assertEqual(done.stdout, "2001\n")

    def test_memory_goes_back_though_the_programs_clock_stands_still(self) -> None:
        library = next(Path("/usr/lib").glob("*/faketime/libfaketime.so.1"))
        run(HERE / "guest_plain", "memory_goes_back_while_every_thread_sleeps",
            env={"LD_PRELOAD": f"{library} {PRELOAD['LD_PRELOAD']}", "WEIR_PURGE_DELAY": "40ms",
                 "FAKETIME": "2001-06-01 0:0:0"})


class PlugIns(unittest.TestCase):
    def test_one_that_holds_libweir_core_can_be_unloaded_while_its_threads_live(self) -> None:
        run(HERE / "guest_host", HERE / "libguest_plugin.so")


if __name__ == "__main__":
    unittest.main()
