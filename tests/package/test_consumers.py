"""Each way of getting weir gives programs, built outside the checkout, that really run on it."""

import json
import re
import shlex
import shutil
import signal
import unittest
from pathlib import Path

import installed
from harness import BUILD, CC, CXX, SOURCE, Case, install, run

PROGRAMS = {"silent", "silent_cpp", "silent_archive", "silent_static_cpp", "mixed_static", "beside",
            "beside_archive", "flags", "silent_checked", "retire", "retire_archive"}
TOOLS = {"weir-run", "weir-ctl"}
# clang's LTO needs a linker that knows its bitcode.
LTO = ["-flto", "-fuse-ld=lld"] if "clang" in run(CC, "--version").stdout else ["-flto"]


class Consumers(Case):
    def setUp(self) -> None:
        super().setUp()
        self.project = self.scratch / "consumer"
        self.build = self.scratch / "build"
        shutil.copytree(Path(__file__).parent / "consumer", self.project)

    def assert_on_weir(self, *command: Path) -> None:
        """Every consumer asks for 48 MiB and says what came of it."""
        self.assertEqual(run(*command).stdout, "granted\n")
        limited = run(*command, env={"WEIR_LIMIT": "32M", "WEIR_STATS": "1"})
        self.assertEqual(limited.stdout, "refused\n")
        self.assertRegex(limited.stderr, "(?i)live", "no statistics at exit")

    def assert_names_the_overflow(self, program: Path) -> None:
        self.assertRegex(run(program, status=-signal.SIGABRT).stderr, "weir: .*overflow")

    def assert_needs_no_shared_weir(self, program: Path) -> None:
        self.assertNotIn("[libweir", run("readelf", "--dynamic", program).stdout)

    def configure(self, *arguments: str) -> None:
        run("cmake", "-G", "Ninja", "-S", self.project, "-B", self.build,
            "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON", *arguments)

    def build_and_check(self, programs: set[str]) -> None:
        run("cmake", "--build", self.build, "--parallel", "2", "--target", *programs)
        for name in sorted(programs):
            with self.subTest(name):
                self.assert_on_weir(self.build / "programs" / name)
                if re.search("archive|static", name):
                    self.assert_needs_no_shared_weir(self.build / "programs" / name)

    def build_and_check_every_target(self) -> None:
        self.build_and_check(PROGRAMS)
        run("cmake", "--build", self.build, "--target", "overflow")
        self.assert_names_the_overflow(self.build / "programs" / "overflow")

    def compile(self, source: str, *flags: str) -> Path:
        program = self.scratch / "program"
        run(CXX if source.endswith(".cpp") else CC, "-O2", "-Wl,--as-needed", "-o", program,
            self.project / source, *flags)
        return program

    def flags_for(self, libraries: Path, packages: str) -> list[str]:
        return shlex.split(run("pkg-config", "--cflags", "--libs", *packages.split(),
                               env={"PKG_CONFIG_PATH": libraries / "pkgconfig"}).stdout)

    def link(self, libraries: Path, source: str, packages: str, *flags: str) -> Path:
        # A static PIE that has a search path crashes in glibc's start-up.
        search = [] if "-static-pie" in flags else [f"-Wl,-rpath,{libraries}"]
        return self.compile(source, *flags, *self.flags_for(libraries, packages), *search)

    def install_and_move(self, name: str) -> Path:
        first, second = self.scratch / "first", self.scratch / name
        libraries = install(first).relative_to(first)
        return first.rename(second) / libraries


class CMakePackage(Consumers):
    def test_every_target_works_from_a_prefix_that_was_moved(self) -> None:
        libraries = self.install_and_move("moved prefix")
        for file in [*libraries.glob("cmake/weir/*"), *libraries.glob("pkgconfig/*")]:
            for path in (SOURCE, BUILD):
                self.assertNotIn(f"{path}/", file.read_text(), file)
        self.configure(f"-DCMAKE_PREFIX_PATH={self.scratch / 'moved prefix'}")
        self.build_and_check_every_target()
        linked = re.findall(r"weir::\w+", (self.project / "CMakeLists.txt").read_text())
        self.assertEqual(set(installed.cmake_targets(self.scratch / "moved prefix")), set(linked))


class PkgConfig(Consumers):
    def test_without_weir_the_limit_binds_no_consumer(self) -> None:
        for source in ("silent.c", "silent.cpp"):
            done = run(self.compile(source), env={"WEIR_LIMIT": "32M"})
            self.assertEqual(done.stdout, "granted\n")

    def test_every_way_of_linking_replaces_malloc(self) -> None:
        libraries = self.install_and_move("moved")
        ways: list[tuple[str, str, list[str]]] = [
            ("silent.c", "weir", []),
            ("silent.c", "weir", LTO),
            ("silent.c", "weir", ["-static"]),
            ("silent.c", "weir", ["-fuse-ld=lld", "-Wl,--gc-sections"]),
            ("silent.c", "weir-static", [*LTO, "-Wl,--gc-sections"]),
            ("silent.cpp", "weir", LTO),
            ("silent.cpp", "weir-static", []),
            ("mixed.c", "weir", ["-no-pie", "-fno-pie"]),
            ("mixed.c", "weir", ["-static", *LTO]),
            ("mixed.c", "weir-static", ["-static-pie"]),
            ("beside.c", "weir-core", []),
            ("beside.c", "weir-core-static", []),
            ("silent.c", "weir-checked", []),
            ("flags.c", "weir-jemalloc", []),
            ("silent.c", "weir-jemalloc", ["-fuse-ld=lld"]),
            ("retire.c", "weir-rcu weir liburcu-memb", []),
            ("retire.c", "weir-rcu weir-core liburcu-memb", []),
            ("retire.c", "weir-rcu-static weir-static liburcu-memb", []),
            ("retire.c", "weir-rcu-static weir-core-static liburcu-memb", []),
        ]
        self.assertLessEqual({file.stem for file in libraries.glob("pkgconfig/*.pc")},
                             {name for _, packages, _ in ways for name in packages.split()})
        for source, packages, flags in ways:
            with self.subTest(source=source, packages=packages, flags=flags):
                program = self.link(libraries, source, packages, *flags)
                self.assert_on_weir(program)
                if "-static" in packages:
                    self.assert_needs_no_shared_weir(program)
        self.assert_names_the_overflow(self.link(libraries, "overflow.c", "weir-checked"))

    def test_a_library_later_on_the_link_line_brings_in_no_second_malloc(self) -> None:
        flags = self.flags_for(self.install_and_move("moved"), "weir-static")
        late = str(self.project / "late.c")
        self.assert_on_weir(self.compile("silent.c", "-static", *flags, late))

    def test_a_static_program_that_names_malloc_needs_only_the_archive(self) -> None:
        self.assert_on_weir(self.compile("mixed.c", "-static", "-pthread", f"-I{SOURCE}/include",
                                         str(BUILD / "libweir.a")))


@unittest.skipUnless(shutil.which("dpkg-deb"), "not a Debian system")
class Deb(Consumers):
    def test_the_unpacked_package_serves_every_kind_of_user(self) -> None:
        run("cpack", "--config", BUILD / "CPackConfig.cmake", "-B", self.scratch / "cpack")
        [package] = (self.scratch / "cpack").glob("weir_*.deb")
        self.assertRegex(run("dpkg-deb", "--field", package, "Depends").stdout, r"^libc6 [^,]*$")
        run("dpkg-deb", "--extract", package, self.scratch / "root")
        prefix = self.scratch / "root" / "usr"
        install(self.scratch / "prefix")
        self.assertEqual(installed.files(prefix), installed.files(self.scratch / "prefix"))
        self.assertEqual([path for path in prefix.rglob("*") if not path.exists()], [])
        self.assertEqual(run("dpkg-deb", "--field", package, "Version").stdout.strip(),
                         run(prefix / "bin" / "weir-run", "--version").stdout.split()[1])
        for tool in TOOLS:
            with self.subTest(tool):
                self.assertIn(tool, run(prefix / "bin" / tool, "--help").stdout)

        plain = self.compile("silent.c")
        self.assert_on_weir(prefix / "bin" / "weir-run", plain)
        self.assert_on_weir(prefix / "bin" / "weir-run", Path("--checked"), plain)
        self.assert_on_weir(prefix / "bin" / "weir-run", self.compile("flags.c", "-ljemalloc"))
        self.assert_on_weir(self.link(next(prefix.rglob("libweir.so")).parent, "mixed.c", "weir"))
        self.configure(f"-DCMAKE_PREFIX_PATH={prefix}")
        self.build_and_check({"silent", "mixed_static", "retire", "flags"})


class Parent(Consumers):
    def commit_the_tree(self) -> str:
        """Return the URL of a repository that holds the source under test."""
        repository = self.scratch / "repository"
        run("git", "init", "--initial-branch=main", repository)
        git = ["git", f"--git-dir={repository}/.git", f"--work-tree={SOURCE}"]
        run(*git, "add", "--all", cwd=SOURCE)
        run(*git, "commit", "--message=The tree under test", cwd=SOURCE)
        return repository.as_uri()


class FromGit(Parent):
    def test_a_parent_project_builds_and_uses_every_library_and_tool(self) -> None:
        self.configure(f"-DREPOSITORY={self.commit_the_tree()}")
        folder = self.build / "_deps" / "weir-build"
        # First, so that the libraries which it preloads are there only if its target brings them.
        run("cmake", "--build", self.build, "--parallel", "2", "--target", "weir_run")
        self.assert_on_weir(folder / "weir-run", self.compile("silent.c"))
        self.assert_on_weir(folder / "weir-run", Path("--checked"), self.compile("silent.c"))
        self.assert_on_weir(folder / "weir-run", self.compile("flags.c", "-ljemalloc"))
        self.build_and_check_every_target()
        for tool in TOOLS:
            with self.subTest(tool):
                run("cmake", "--build", self.build, "--target", tool.replace("-", "_"))
                self.assertIn(tool, run(folder / tool, "--help").stdout)


class Embedded(Parent):
    def assert_stays_in_its_own_folder(self) -> None:
        commands = json.loads((self.build / "compile_commands.json").read_text())
        self.assertGreater(len(commands), len(PROGRAMS))
        for entry in commands:
            flags = {word for word in shlex.split(entry["command"]) if word.startswith("-")}
            if Path(entry["file"]).parent == self.project:
                leaked = {flag for flag in flags - {"-o", "-c", "-pthread", "-fPIE"}
                          if not flag.startswith(("-flto", "-fno-fat-lto"))
                          and not (flag.startswith("-I") and flag.endswith("/include"))}
                self.assertEqual(leaked, set(), entry["file"])
            else:
                self.assertRegex(entry["file"], r"/src/(\w+/)+\w+\.c$")
                self.assertIn("-O2", flags, entry["file"])
        self.assertIn("CMAKE_BUILD_TYPE:STRING=\n", (self.build / "CMakeCache.txt").read_text())

    def test_fetch_content_needs_only_concurrency_kit_and_survives_lto(self) -> None:
        # CMake's searches see a system whose only package is Concurrency Kit.
        cache = (BUILD / "CMakeCache.txt").read_text()
        headers = Path(cache.split("WEIR_CK_INCLUDE_DIR:PATH=")[1].splitlines()[0])
        system = self.scratch / "system"
        (system / "usr" / "include").mkdir(parents=True)
        shutil.copy(headers / "ck_pr.h", system / "usr" / "include")
        self.configure(f"-DREPOSITORY={self.commit_the_tree()}", f"-DCMAKE_FIND_ROOT_PATH={system}",
                       *(f"-DCMAKE_FIND_ROOT_PATH_MODE_{kind}=ONLY"
                         for kind in ("INCLUDE", "LIBRARY", "PACKAGE")),
                       "-DCMAKE_DISABLE_FIND_PACKAGE_PkgConfig=ON",
                       "-DCMAKE_INTERPROCEDURAL_OPTIMIZATION=ON",
                       "-DCMAKE_POLICY_DEFAULT_CMP0069=NEW",
                       *(f"-DCMAKE_{kind}_LINKER_FLAGS={' '.join(LTO[1:])}"
                         for kind in ("EXE", "SHARED")))
        self.assert_stays_in_its_own_folder()
        self.assertNotIn("weir_rcu", (self.build / "build.ninja").read_text())
        # With LTO each link compiles weir anew, so two stand for all: one shared, one static.
        self.build_and_check({"silent", "silent_static_cpp"})

    def test_add_subdirectory_offers_every_target_and_adds_nothing_else(self) -> None:
        self.configure(f"-DFOLDER={SOURCE}")
        self.assert_stays_in_its_own_folder()
        planned = run("ninja", "-C", self.build, "-t", "commands", "all").stdout
        self.assertIn("programs/retire", planned)
        self.assertNotIn("weir_checked", planned)
        for tool in TOOLS:
            with self.subTest(tool):
                self.assertNotIn(tool, planned)
                asked = run("ninja", "-C", self.build, "-t", "commands", tool.replace("-", "_"))
                self.assertIn(f"-o weir/{tool} ", asked.stdout)
        run("cmake", "--install", self.build, "--prefix", self.scratch / "prefix")
        self.assertFalse((self.scratch / "prefix").exists())


if __name__ == "__main__":
    unittest.main()
