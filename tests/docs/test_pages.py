"""The manual's links lead somewhere, and the man pages cover the public interface."""

import re
import unittest
from pathlib import Path

from harness import SOURCE
from test_examples import FENCE, PAGES

MAN = SOURCE / "docs" / "man"
SYMBOLS = SOURCE / "tests" / "package" / "symbols"


def prose(page: Path) -> str:
    return FENCE.sub("", page.read_text())


def links(page: Path) -> list[tuple[Path, str]]:
    """The file and the anchor of each link that has no scheme."""
    return [((page.parent / file).resolve() if file else page, anchor)
            for file, anchor in re.findall(r"\]\(([^):#]*)(?:#([^)]*))?\)", prose(page))]


def anchors(page: Path) -> set[str]:
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.+)", prose(page), re.M)}


def found(pattern: str, file: Path) -> list[str]:
    return re.findall(pattern, file.read_text(), re.M)


def section(page: Path, title: str) -> str:
    return page.read_text().split(f"\n.SH {title}\n")[1].split("\n.SH ")[0]


def names_of(page: Path) -> list[str]:
    return re.findall(r"[\w-]+", section(page, "NAME").split(" \\- ")[0].replace("\\-", "-"))


class Links(unittest.TestCase):
    def test_each_leads_to_a_file_and_a_heading(self) -> None:
        broken = [f"{page.name}: {file.name}#{anchor}"
                  for page in PAGES for file, anchor in links(page)
                  if not file.exists() or (anchor and anchor not in anchors(file))]
        self.assertEqual(broken, [])

    def test_another_page_leads_to_each_page(self) -> None:
        reached = {file for page in PAGES for file, _ in links(page) if file != page}
        self.assertEqual([page.name for page in PAGES if page.resolve() not in reached],
                         ["README.md"])

    def test_each_man_page_that_is_named_exists(self) -> None:
        named = {name for page in PAGES for name in found(r"`man (?:\d )?(weir[\w-]*)`", page)}
        named |= {name for page in MAN.iterdir() for name in re.findall(
            r"(?:\\fB|\.BR )(weir[\w-]*)(?:\\fP| )\(\d\)", page.read_text().replace("\\-", "-"))}
        self.assertEqual(named - {name for page in MAN.iterdir() for name in names_of(page)}, set())


class ManPages(unittest.TestCase):
    def test_exactly_one_names_each_exported_function(self) -> None:
        exported = [name for library in ("core", "rcu")
                    for name in found(r"^(weir_\w+)@@WEIR_\d", SYMBOLS / f"{library}.txt")]
        self.assertCountEqual([name for page in MAN.glob("*.3") for name in names_of(page)
                               if name.startswith("weir_")], exported)

    def test_each_synopsis_declares_the_functions_that_its_page_names(self) -> None:
        for page in MAN.glob("weir_*.3"):
            with self.subTest(page.name):
                self.assertEqual(re.findall(r"(weir_\w+)\(", section(page, "SYNOPSIS")),
                                 names_of(page))

    def test_they_have_jemallocs_names_and_the_cxx_headers_types(self) -> None:
        self.assertLessEqual(set(found(r"^\w+", SYMBOLS / "jemalloc.txt")),
                             set(found(r"(?:\\fB|^\.B )(\w+)", MAN / "weir-jemalloc.3")))
        header = SOURCE / "include" / "weir" / "weir.hpp"
        self.assertLessEqual(set(found(r"^(?:template <.*> )?(?:struct|class) (\w+)", header)),
                             set(found(r"weir::(\w+)", MAN / "weir-cxx.3")))

    def test_the_overview_has_every_option(self) -> None:
        self.assertCountEqual(found(r"^\.B (WEIR_\w+)", MAN / "weir.3"),
                              found(r"^\| `(WEIR_\w+)`", SOURCE / "docs" / "options.md"))


if __name__ == "__main__":
    unittest.main()
