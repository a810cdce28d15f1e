"""weir-ctl top and the progress of a profile, in a pipe and in tmux."""

import os
import re
import shlex
import unittest

from harness import run
from services import CTL, ENDED, CtlCase, ctl, wait_until


class Piped(CtlCase):
    def test_frames_follow_each_other_as_plain_text(self) -> None:
        text = ctl("top", self.preloaded().pid, "--count", 3, "--interval", 0.01).stdout
        for name in ("live", "cached", "dirty", "charged", "rss"):
            self.assertEqual(len(re.findall(f"^{name} ", text, re.M)), 3)
        self.assertNotRegex(text, "[^\n -~]")

    def test_it_ends_with_its_reader(self) -> None:
        script = f'"$0" top {self.preloaded().pid} --interval 0.01 | head -2'
        self.assertIn("live", run("sh", "-c", script, CTL).stdout)


class Terminal(CtlCase):
    def tmux(self, *words: str) -> str:
        return run("tmux", "-u", "-f", os.devnull, "-S", self.scratch / "tmux", *words,
                   env={"LC_ALL": "C.UTF-8", "SHELL": "/bin/sh"}).stdout

    def open(self, columns: int, rows: int, words: str) -> None:
        """Afterwards the shell says how the tool ended, and whether the terminal is as it was."""
        script = (f'trap : INT; keys=$(stty -g); {shlex.quote(str(CTL))} {words}; '
                  'echo "status $?"; [ "$keys" = "$(stty -g)" ] && echo restored; cat')
        self.tmux("new-session", "-d", "-x", str(columns), "-y", str(rows), script)
        self.addCleanup(self.tmux, "kill-server")

    def screen_with(self, pattern: str) -> str:
        screens = [""]

        def shows() -> object:
            screens[0] = self.tmux("capture-pane", "-p", "-J")
            return re.search(pattern, screens[0], re.M)

        wait_until(shows)
        return screens[0]

    def test_what_grows_comes_first_at_any_width(self) -> None:
        service = self.preloaded()
        service.ask("earlier 32")
        self.open(120, 24, f"top {service.pid} --interval 0.05")
        self.screen_with("size class")
        for line in ("heap still", "heap sessions", "leak 8"):
            service.ask(line)
        self.screen_with(r"^live +40\.0 MiB .*/s .* to .*▁.*█\n(.*\n)+"
                         r".*size class\n +\+8\.0 MiB .* 8192  1024\n(.*\n)+"
                         r".*heap\n +\+8\.0 MiB .* none  sessions\n")
        self.tmux("resize-window", "-x", "40", "-y", "14")
        screen = self.screen_with(r"^live +40\.0 MiB  [▁-█]+\n(.*\n)+"
                                  r" +\+8\.0 MiB +8\.0 MiB  sessions")
        self.assertTrue(screen.startswith(f"{service.pid} ctl_service"), screen)
        self.tmux("resize-window", "-x", "10", "-y", "2")
        self.screen_with(r"\A\d+.*\nlive *\n\Z")
        self.tmux("resize-window", "-x", "80", "-y", "24")
        self.tmux("send-keys", "q")
        self.assertNotIn("size class", self.screen_with("status 0\nrestored"))

    def test_an_interrupt_restores_the_terminal(self) -> None:
        self.open(80, 24, f"top {self.preloaded().pid}")
        self.screen_with("size class")
        self.tmux("send-keys", "C-c")
        self.assertNotIn("size class", self.screen_with("status 130\nrestored"))

    def test_the_end_of_the_process_is_told_on_the_usual_screen(self) -> None:
        service = self.preloaded()
        self.open(80, 24, f"top {service.pid} --interval 0.05")
        self.screen_with("size class")
        service.end()
        self.screen_with(rf"\Aweir-ctl: .* has ended.*\nstatus {ENDED}\nrestored")

    def test_a_profile_shows_its_progress_on_one_line(self) -> None:
        self.open(40, 10, f"profile {self.preloaded('busy').pid} --seconds 600 -o /dev/null")
        self.screen_with(r"\Asampling \[[#-]+\] \d+ s left *\n\n")
        self.tmux("send-keys", "C-c")
        self.screen_with(r"\Aweir-ctl: wrote .*\nstatus 0")


if __name__ == "__main__":
    unittest.main()
