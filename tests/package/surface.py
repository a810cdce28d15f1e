"""Finds the public names of a checkout by asking its build, so that two releases can be compared.

To record a release, build its libraries, tools and `stress`, and run:

    PYTHONPATH=tests python3 tests/package/surface.py CHECKOUT BUILD tests/package/release-X.Y
"""

import json
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Callable, Iterator

import installed
from harness import CC, CXX, run

PROBES = Path(__file__).parent / "compatibility"
FLAG = r"(?<![\w-])--[a-z][a-z-]*"


def paths_in(value: object, path: str = "") -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from paths_in(inner, f"{path}.{key}" if path else key)
    else:
        yield f"{path} {type(value).__name__}"


class Surface:
    def __init__(self, source: Path, build: Path, scratch: Path) -> None:
        self.source, self.build, self.scratch = source, build, scratch
        self.prefix = scratch / "prefix"
        run("cmake", "--install", build, "--prefix", self.prefix, env={"DESTDIR": ""})
        self.folder = installed.library_folder(self.prefix)

    def probe(self, name: str) -> Path:
        program = self.scratch / Path(name).stem
        run(*([CXX, "-std=c++17"] if name.endswith(".cpp") else [CC]), "-o", program, PROBES / name,
            f"-I{self.prefix}/include", f"-L{self.folder}", "-lweir-core",
            f"-Wl,-rpath,{self.folder}")
        return program

    def symbols(self) -> Iterator[str]:
        for library in installed.libraries(self.prefix):
            name = installed.soname(library) if library.suffix == ".so" else library.name
            yield from (f"{name} {symbol}" for symbol in installed.exports(library))

    def layouts(self) -> Iterator[str]:
        yield from run(self.probe("layouts.cpp")).stdout.splitlines()

    def files(self) -> Iterator[str]:
        # Not the names that hold the whole version or the build type.
        return (name for name in installed.files(self.prefix)
                if not re.search(r"\.so\.\d+\.|/weir-targets-", name))

    def options(self) -> Iterator[str]:
        """The library's strings that it takes as variables without a complaint."""
        library = self.folder / "libweir.so"
        for name in set(re.findall(r"WEIR_[A-Z_]+", library.read_bytes().decode("latin-1"))):
            if not run("ls", library, env={"LD_PRELOAD": library, name: ""}).stderr:
                yield name

    def flags(self) -> Iterator[str]:
        scripts = self.source / "scripts"
        yield from (f"scripts/{path.name}" for path in scripts.iterdir()
                    if os.access(path, os.X_OK))
        # argparse writes the help from what it accepts.
        for name in ("bench", "lint", "weaken"):
            text = run(scripts / name, "--help", env={"PYTHONDONTWRITEBYTECODE": "1"}).stdout
            yield from (f"scripts/{name} {flag}"
                        for flag in re.findall(rf"^  (?:-h, )?({FLAG})", text, re.M))

        # The others' help is written by hand, so each flag is tried. It may take the first --help
        # as its value. scripts/run hands its flags to weir-run.
        stress = self.build / "stress" / "stress"
        for name, tool in [("weir-run", self.prefix / "bin" / "weir-run"), ("stress", stress),
                           ("scripts/test", scripts / "test"),
                           ("scripts/cross-arm64", scripts / "cross-arm64")]:
            text = run(tool, "--help").stdout
            for flag in {"-h", "--help", *re.findall(FLAG, text)}:
                said = run(tool, flag, "--help", "--help", cwd=self.scratch, status=None).stderr
                if not re.search("unrecognized|invalid option|unknown argument|^usage:", said):
                    yield f"{name} {flag}"

        for word in set(re.findall(r"\b[a-z][\w-]+", run(scripts / "test", "--help").stdout)):
            if run(scripts / "test", word, "--help", status=None).returncode == 0:
                yield f"scripts/test {word}"
        for groups in re.findall(r"^[a-z,]+", (scripts / "packages.txt").read_text(), re.M):
            yield from (f"scripts/install-packages {group}" for group in groups.split(","))
        yield from (f"stress {line.split()[0]}"
                    for line in run(stress, "--list").stdout.splitlines())

    def cmake(self) -> Iterator[str]:
        # A new folder, since a cache keeps options that are gone.
        folder = self.scratch / "configured"
        done = run("cmake", "-G", "Ninja", "-S", self.source, "-B", folder, "-DWEIR_DEVELOPER=OFF")
        # This one is never cached. CMake warns of a variable that nothing reads.
        if "WEIR_DEVELOPER" not in done.stderr:
            yield "option WEIR_DEVELOPER"
        for name in re.findall(r"^(WEIR_\w+|CPACK_PACKAGE_CONTACT):(?:BOOL|STRING|PATH)=",
                               (folder / "CMakeCache.txt").read_text(), re.M):
            yield f"option {name}"
        targets = run("ninja", "-C", folder, "-t", "targets", "all").stdout
        yield from (f"target {name}" for name in re.findall(r"^(weir\w*): phony", targets, re.M)
                    if not name.endswith("_objects"))
        yield from (f"imported {name} {library}"
                    for name, library in installed.cmake_targets(self.prefix).items())
        presets = run("cmake", "--list-presets", cwd=self.source).stdout
        yield from (f"preset {name}" for name in re.findall(r'^ +"(.+?)"', presets, re.M))

    def pkg_config(self) -> Iterator[str]:
        return (f"{name} {library}"
                for name, library in installed.pkg_config_names(self.prefix).items())

    def metrics(self) -> Iterator[str]:
        probe = self.probe("metrics.c")
        fields = list(paths_in(json.loads(run(probe, "--json").stdout)))
        yield from (f"json {field}" for field in fields)
        known = run(probe, *(field.split()[0] for field in fields)).stdout.split()
        yield from (f"weir_stat {name}" for name in known)
        for line in run(probe, "--prometheus").stdout.splitlines():
            if line.startswith("# TYPE"):
                yield f"prometheus {line[2:]}"
            elif line and not line.startswith("#"):
                yield f"prometheus {line.rsplit(maxsplit=1)[0]}"


KINDS: dict[str, Callable[[Surface], Iterator[str]]] = {
    kind.__name__: kind for kind in (Surface.symbols, Surface.layouts, Surface.files,
                                     Surface.options, Surface.flags, Surface.cmake,
                                     Surface.pkg_config, Surface.metrics)}


def record(source: Path, build: Path, release: Path) -> None:
    shutil.copytree(source / "include", release / "include", dirs_exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="weir-test-") as scratch:
        surface = Surface(source, build, Path(scratch))
        for kind, find in KINDS.items():
            lines = sorted(set(find(surface)))
            (release / f"{kind}.txt").write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    record(*(Path(argument).resolve() for argument in sys.argv[1:]))
