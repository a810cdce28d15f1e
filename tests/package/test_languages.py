"""The lines of docs/languages.md, and nothing else, put a Rust and a Go program on weir."""

import os
import re
import shutil
import unittest
from pathlib import Path

from harness import SOURCE, Case, Word, install, run

PROGRAMS = Path(__file__).parent / "languages"
LIMITED = {"WEIR_LIMIT": "32M", "WEIR_STATS": "1"}


def lines_for(language: str) -> str:
    page = (SOURCE / "docs" / "languages.md").read_text()
    [lines] = re.findall(rf"^```{language}\n(.*?)^```$", page, re.M | re.S)
    return str(lines)


class Languages(Case):
    """Each program asks twice for 48 MiB, which only weir would refuse under WEIR_LIMIT."""

    def setUp(self) -> None:
        super().setUp()
        self.libraries = install(self.scratch / "prefix")
        self.project = self.scratch / "project"
        self.project.mkdir()
        # The system's compilers come first: a version manager might download others.
        self.env: dict[str, Word] = {"LIBRARY_PATH": self.libraries,
                                     "PATH": f"/usr/bin:{os.environ['PATH']}"}

    def test_rust_and_its_c_library_allocate_from_weir(self) -> None:
        (self.project / "src").mkdir()
        (self.project / "Cargo.toml").write_text(
            '[package]\nname = "program"\nversion = "1.0.0"\nedition = "2021"\n')
        self.env |= {"CARGO_HOME": self.scratch / "cargo", "CARGO_TARGET_DIR": self.project / "out"}

        def build(lines: str, profile: str) -> Path:
            (self.project / "src/main.rs").write_text(lines + (PROGRAMS / "main.rs").read_text())
            run("cargo", "build", "--offline", *(["--release"] if profile == "release" else []),
                cwd=self.project, env=self.env)
            return self.project / "out" / profile / "program"

        self.assertEqual(run(build("", "debug"), env=LIMITED).stdout, "granted\n" * 2)
        shutil.rmtree(self.project / "out")
        for profile in ("debug", "release"):
            with self.subTest(profile):
                program = build(lines_for("rust"), profile)
                self.assertEqual(run(program).stdout, "granted\n" * 2)
                limited = run(program, env=LIMITED)
                self.assertEqual(limited.stdout, "refused\n" * 2)
                self.assertRegex(limited.stderr, "(?i)live", "no statistics at exit")

    def test_the_c_side_of_a_go_program_allocates_from_weir(self) -> None:
        (self.project / "go.mod").write_text("module program\n\ngo 1.15\n")
        # With a CC of its own, go would compile its runtime's C anew.
        self.env |= {"GOCACHE": self.scratch / "cache", "GOPATH": self.scratch / "go", "CC": "",
                     "CXX": "", "GOPROXY": "off", "GOTOOLCHAIN": "local", "GOFLAGS": ""}
        search = {"LD_LIBRARY_PATH": str(self.libraries)}

        def build(lines: str) -> Path:
            (self.project / "main.go").write_text((PROGRAMS / "main.go").read_text().replace(
                "package main\n", f"package main\n{lines}"))
            run("go", "build", cwd=self.project, env=self.env)
            return self.project / "program"

        self.assertEqual(run(build(""), env=search | LIMITED).stdout, "granted\n" * 2)
        program = build(lines_for("go"))
        self.assertEqual(run(program, env=search).stdout, "granted\n" * 2)
        limited = run(program, env=search | LIMITED)
        self.assertEqual(limited.stdout, "refused\n" * 2)
        self.assertEqual(limited.stderr, "", "the manual says that nothing is reported at exit")


if __name__ == "__main__":
    unittest.main()
