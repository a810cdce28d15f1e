"""Nothing is installed without the means to find it: a target, a pkg-config file, a man page."""

import re
import unittest
from pathlib import Path

import installed
from harness import BUILD, SOURCE, Case, install, run


class Installed(Case):
    def setUp(self) -> None:
        super().setUp()
        self.prefix = self.scratch / "prefix"
        install(self.prefix)
        self.libraries = installed.libraries(self.prefix)


class Libraries(Installed):
    def test_each_has_one_cmake_target(self) -> None:
        self.assertCountEqual(installed.cmake_targets(self.prefix).values(),
                              [library.name for library in self.libraries])

    def test_each_has_one_pkg_config_file(self) -> None:
        self.assertCountEqual(installed.pkg_config_names(self.prefix).values(),
                              [library.name for library in self.libraries])

    def test_every_library_and_tool_that_is_built_is_installed(self) -> None:
        targets = run("ninja", "-C", BUILD, "-t", "targets", "all").stdout
        self.assertCountEqual(re.findall(r"^(libweir[\w-]*\.(?:so|a)): ", targets, re.M),
                              [library.name for library in self.libraries])
        self.assertCountEqual(["weir-ctl", "weir-run"],
                              [tool.name for tool in (self.prefix / "bin").iterdir()])

    def test_the_manifest_lists_every_file_and_link(self) -> None:
        self.assertCountEqual((BUILD / "install_manifest.txt").read_text().splitlines(),
                              [str(path) for path in self.prefix.rglob("*") if not path.is_dir()])


class Version(Installed):
    def setUp(self) -> None:
        super().setUp()
        header = (self.prefix / "include" / "weir" / "weir.h").read_text()
        self.numbers = re.findall(r"^#define WEIR_VERSION_\w+ (\d+)$", header, re.M)
        self.version = ".".join(self.numbers)

    def test_the_header_the_files_and_the_tool_agree(self) -> None:
        self.assertEqual(run(self.prefix / "bin" / "weir-run", "--version").stdout,
                         f"weir-run {self.version}\n")
        for name in installed.pkg_config_names(self.prefix):
            self.assertEqual(installed.pkg_config(self.prefix, "--modversion", name), self.version)
        for library in self.libraries:
            if library.suffix == ".so":
                self.assertEqual(library.resolve().name, f"{library.name}.{self.version}")
                self.assertEqual(installed.soname(library), f"{library.name}.0")

    def test_find_package_accepts_this_version_and_earlier_ones_but_no_later(self) -> None:
        later = f"{self.numbers[0]}.{int(self.numbers[1]) + 1}"
        requests = {"0.1": 1, f"{self.version} EXACT": 1, later: 0}
        (self.scratch / "CMakeLists.txt").write_text(
            "cmake_minimum_required(VERSION 3.21)\nproject(asking C)\n" + "".join(
                f'find_package(weir {request} QUIET)\nmessage("{request}: ${{weir_FOUND}}")\n'
                for request in requests))
        done = run("cmake", "-G", "Ninja", "-S", self.scratch, "-B", self.scratch / "build",
                   f"-DCMAKE_PREFIX_PATH={self.prefix}")
        self.assertEqual(done.stderr.splitlines(),
                         [f"{request}: {found}" for request, found in requests.items()])


class ManPages(Installed):
    def setUp(self) -> None:
        super().setUp()
        self.pages = self.prefix / "share" / "man"
        self.exported = {symbol.split("@")[0] for library in self.libraries
                         for symbol in installed.exports(library)}

    def without_a_page(self, section: str, names: set[str]) -> list[str]:
        def has_page(name: str) -> bool:
            page = run("man", "-M", self.pages, "-w", section, name, status=None).stdout.strip()
            # lexgrog reads the NAME section as whatis and apropos do.
            return bool(page) and f'"{name} - ' in run("lexgrog", page).stdout

        self.assertNotEqual(names, set())
        return sorted(name for name in names if not has_page(name))

    def test_man_finds_every_public_function(self) -> None:
        public = {name for name in self.exported if re.match("weir_(?!private_)", name)}
        self.assertEqual(self.without_a_page("3", public), [])

    def test_man_finds_every_tool(self) -> None:
        tools = {tool.name for tool in (self.prefix / "bin").iterdir()}
        self.assertEqual(self.without_a_page("1", tools), [])

    def test_every_page_is_installed(self) -> None:
        self.assertCountEqual([path.name for path in self.pages.glob("*/*")
                               if not path.is_symlink()],
                              [path.name for path in (SOURCE / "docs" / "man").iterdir()])

    def test_no_page_hides_one_of_libc_or_jemalloc(self) -> None:
        self.assertEqual([path.name for path in self.pages.glob("*/*")
                          if not re.match("(lib)?weir", path.name)], [])


class Links(Case):
    def test_each_of_weirs_own_names_in_a_name_section_gets_one(self) -> None:
        source = self.scratch / "source"
        source.mkdir()
        (source / "weir_a.3").write_text(
            ".TH A 3\n.SH NAME\nweir_a, weir_b,\nmalloc, mallocx, weir\\-c\n\\- like weir_d\n"
            ".SH SYNOPSIS\nweir_e \\- weir_f\n")
        script = self.scratch / "install.cmake"
        script.write_text(f"include([[{SOURCE}/cmake/ManPages.cmake]])\n"
                          f"weir_install_man_pages([[{source}]] man)\n")
        # The second time is an upgrade.
        for _ in range(2):
            run("cmake", "-DCMAKE_INSTALL_PREFIX=/a prefix", "-P", script,
                env={"DESTDIR": self.scratch})
        folder = self.scratch / "a prefix" / "man" / "man3"
        self.assertEqual({path.name: path.is_symlink() and path.readlink()
                          for path in folder.iterdir()},
                         {"weir_a.3": False, "weir_b.3": Path("weir_a.3"),
                          "weir-c.3": Path("weir_a.3")})


if __name__ == "__main__":
    unittest.main()
