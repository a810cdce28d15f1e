"""The folders of src/ are layers, and includes go one way."""

import graphlib
import re
import unittest
from pathlib import Path

from harness import SOURCE, Case

LAYERS = ["platform", "config", "page", "span", "remote", "cache", "heap", "upkeep", "stats",
          "unwind", "profile", "check", "mode", "oom", "api"]

MAY_INCLUDE = {layer: set(LAYERS[:height + 1]) for height, layer in enumerate(LAYERS)}
# Beside the allocator: two libraries, which also have the headers of their hooks, and weir-run.
MAY_INCLUDE |= {"rcu": {"rcu", "platform", "heap/companion.h", "api/private.h"},
                "jemalloc": {"jemalloc", "platform", "heap/companion.h", "api/controls.h"},
                "run": {"run", "platform", "config"}}
# weir-ctl reads the records of every layer.
MAY_INCLUDE["ctl"] = {"ctl", "rcu/queue.h", *LAYERS}


def included_by(file: Path, src: Path) -> list[Path]:
    found = []
    for header in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', file.read_text(), re.M):
        # As the compiler looks: beside the file, then from src/. The rest are the system's.
        places = [path.resolve() for path in (file.parent / header, src / header)]
        if target := next((path for path in places if path.is_file()), None):
            found.append(target.relative_to(src) if target.is_relative_to(src) else target)
    return found


def violations(src: Path) -> list[str]:
    found = []
    for file in sorted(src.rglob("*.[ch]")):
        name = file.relative_to(src)
        allowed = MAY_INCLUDE.get(name.parts[0])
        if allowed is None:
            found.append(f"{name} is in no layer")
            continue
        found += [f"{name} includes {inside}" for inside in included_by(file, src)
                  if not allowed & {inside.parts[0], str(inside)}]
    return found


def a_circle(src: Path) -> list[str]:
    """A source file and its header count as one."""
    uses: dict[str, set[str]] = {}
    for file in src.rglob("*.[ch]"):
        unit = str(file.relative_to(src).with_suffix(""))
        used = {str(header.with_suffix("")) for header in included_by(file, src)}
        uses.setdefault(unit, set()).update(used - {unit})
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        return sorted(set(error.args[1]))
    return []


class Includes(Case):
    def test_no_layer_includes_one_above_it(self) -> None:
        self.assertEqual(violations(SOURCE / "src"), [])

    def test_no_files_include_each_other_in_a_circle(self) -> None:
        self.assertEqual(a_circle(SOURCE / "src"), [])

    def test_a_planted_circle_is_found(self) -> None:
        for name, text in {"a.c": '#include "b.h"', "b.c": '#include "a.h"', "a.h": "",
                           "b.h": ""}.items():
            (self.scratch / name).write_text(text)
        self.assertEqual(a_circle(self.scratch), ["a", "b"])

    def test_every_layer_has_its_folder(self) -> None:
        folders = {path.name for path in (SOURCE / "src").iterdir() if path.is_dir()}
        self.assertEqual(folders, set(MAY_INCLUDE))

    def test_planted_violations_are_found_however_they_are_spelled(self) -> None:
        files = {"heap/heap.h": '#include "page/a.c"', "misc/d.c": "",
                 "page/a.c": '#include "heap/heap.h"', "page/b.c": "# include <heap/heap.h>",
                 "page/c.c": '#include "../heap/heap.h"\n#include <stdio.h>'}
        for name, text in files.items():
            (self.scratch / name).parent.mkdir(exist_ok=True)
            (self.scratch / name).write_text(text)
        self.assertEqual(violations(self.scratch), ["misc/d.c is in no layer"] + [
            f"page/{name}.c includes heap/heap.h" for name in "abc"])


if __name__ == "__main__":
    unittest.main()
