"""The manual's examples are compiled or run, as CONTRIBUTING.md describes."""

import os
import re
import shutil
import textwrap
import unittest
from pathlib import Path
from typing import Iterator, NamedTuple

from harness import BUILD, CC, CXX, SOURCE, Case, Word, install, run

PAGES = sorted([*SOURCE.glob("*.md"), *SOURCE.glob("docs/*.md"), *SOURCE.glob("examples/**/*.md")])
NOT_CODE = {"text", "json", "ini", "dockerfile", "mermaid"}
NOT_CODE |= {"rust", "go"}  # tests/package/test_languages.py builds and runs these.
FENCE = re.compile(r"^(?P<excuse> *<!-- not run: .+ -->\n)?(?P<indent> *)```(?P<language>.*)\n"
                   r"(?P<text>(?:.*\n)*?)(?P=indent)```$", re.M)
PROJECT = """cmake_minimum_required(VERSION 3.21)
project(example C)
add_executable(server server.c)
"""


class Example(NamedTuple):
    place: str
    language: str
    text: str
    excused: bool


def examples() -> Iterator[Example]:
    for page in PAGES:
        text = page.read_text()
        for fence in FENCE.finditer(text):
            line = text.count("\n", 0, fence.start("language")) + 1
            yield Example(f"{page.relative_to(SOURCE)}:{line}", fence["language"].strip(),
                          textwrap.dedent(fence["text"]), bool(fence["excuse"]))


class Examples(Case):
    def setUp(self) -> None:
        super().setUp()
        self.prefix = prefix = self.scratch / "prefix"
        self.libraries = install(prefix)
        self.env: dict[str, Word] = {
            "PATH": f"{prefix / 'bin'}:{os.environ['PATH']}", "CMAKE_PREFIX_PATH": prefix,
            "PKG_CONFIG_PATH": self.libraries / "pkgconfig", "CPATH": prefix / "include",
            "LIBRARY_PATH": self.libraries, "LD_LIBRARY_PATH": self.libraries}

        # Looks like a built checkout that also holds a user's program.
        self.template = self.scratch / "template"
        for link, target in [("build/release", BUILD), ("scripts/run", BUILD / "weir-run"),
                             ("examples", SOURCE / "examples"), ("weir", SOURCE)]:
            (self.template / link).parent.mkdir(parents=True, exist_ok=True)
            (self.template / link).symlink_to(target)
        shutil.copy(Path(__file__).parent / "server.c", self.template)
        run(CC, "-o", "server", "server.c", cwd=self.template)

    def check_source(self, example: Example, folder: Path) -> None:
        source = f"example.{example.language}"
        (folder / source).write_text(example.text)
        compiler = [CC, "-std=gnu11"] if example.language == "c" else [CXX, "-std=c++17"]
        command = [*compiler, "-Wall", "-Wextra", "-Werror", "-Wno-unused-function", source]
        if re.search(r"\bint main\(", example.text):
            run(*command, "-o", "example", "-lweir-rcu", "-lweir", "-lurcu-memb", "-lurcu-cds",
                "-pthread", cwd=folder, env=self.env)
            run(folder / "example", cwd=folder, env=self.env)
        else:
            run(*command, "-fsyntax-only", cwd=folder, env=self.env)

    def check_shell(self, example: Example, folder: Path) -> None:
        for script in re.findall(r"\bscripts/[\w.-]+", example.text):
            self.assertTrue((SOURCE / script).exists(), script)
        mode = "-n" if example.excused else "-e"
        done = run("bash", mode, "-o", "pipefail", "-c", example.text, cwd=folder, env=self.env)
        self.assertNotRegex(done.stderr, "cannot be preloaded|weir: ignoring|weir-run: ")

    def check_cmake(self, example: Example, folder: Path) -> None:
        (folder / "CMakeLists.txt").write_text(PROJECT + example.text)
        run("cmake", "-G", "Ninja", "-B", "out", f"-DCMAKE_PREFIX_PATH={self.prefix}",
            f"-DFETCHCONTENT_SOURCE_DIR_WEIR={SOURCE}", cwd=folder)
        run("cmake", "--build", "out", cwd=folder)
        # Only a server that is on weir cannot have its mebibyte.
        run(folder / "out" / "server", env={"WEIR_LIMIT": "512K"}, status=1)
        run(folder / "out" / "server")

    def test_every_example_works(self) -> None:
        checks = {"c": self.check_source, "cpp": self.check_source, "sh": self.check_shell,
                  "cmake": self.check_cmake}
        code = [example for example in examples() if example.language not in NOT_CODE]
        self.assertNotEqual(code, [])
        for number, example in enumerate(code):
            with self.subTest(example.place):
                self.assertIn(example.language, sorted(checks), "the fence needs a known language")
                folder = self.scratch / str(number)
                shutil.copytree(self.template, folder, symlinks=True)
                checks[example.language](example, folder)


if __name__ == "__main__":
    unittest.main()
