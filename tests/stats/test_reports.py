"""Statistics as text, read by the programs that will read them in service."""

import json
import re
import unittest
from xml.etree import ElementTree

from harness import BUILD, SOURCE, run
from observed import LINKED, MIB, STATIC, SUBJECT, Observed

PARTS = ("live_bytes", "cached_bytes", "spare_bytes", "dirty_bytes", "metadata_bytes")


def totals_of_table(table: str) -> dict[str, int]:
    return {name: int(value) for name, value in re.findall(r"^([a-z_]+) +(\d+) ", table, re.M)}


class Styles(Observed):
    def text(self, style: int) -> str:
        return self.run_program(LINKED, "format", str(style), preload=False, LIMIT="1G").stdout

    def test_json_holds_the_workload_and_adds_up(self) -> None:
        figures = json.loads(self.text(1))
        classes = figures["class"]
        self.assertEqual(classes["1024"]["live_blocks"], 1000)
        self.assertEqual(classes["large"]["live_bytes"], 2 * MIB)
        self.assertEqual(classes["huge"]["live_bytes"], 200 * MIB)
        self.assertEqual(figures["limit_bytes"], 1024 * MIB)
        self.assertEqual(figures["held_bytes"], sum(figures[part] for part in PARTS))
        for part in PARTS[:3]:
            self.assertEqual(figures[part], sum(row[part] for row in classes.values()))

    def test_promtool_accepts_the_metrics(self) -> None:
        text = self.text(2)
        result = run("promtool", "check", "metrics", stdin=text)
        self.assertEqual(result.stdout + result.stderr, "")
        self.assertIn('\nweir_class_live_blocks{class="1024"} 1000\n', text)
        self.assertIn("\n# TYPE weir_failures_total counter\nweir_failures_total 0\n", text)

    def test_every_style_and_the_manual_have_the_same_names(self) -> None:
        figures = json.loads(self.text(1))
        columns = list(figures.pop("class")["huge"])
        self.assertEqual(figures.pop("heaps"), [])
        table = self.text(0)
        self.assertEqual(list(totals_of_table(table)), list(figures))
        self.assertRegex(table, r"\n +class +" + " +".join(columns) + "\n")
        self.assertRegex(table, r"\nlimit_bytes +1073741824 +1\.0 GiB ")
        self.assertEqual(re.findall(r"^# TYPE weir_(\w+?)(?:_total)? ", self.text(2), re.M),
                         list(figures) + ["class_" + column for column in columns])
        manual = (SOURCE / "docs" / "metrics-and-profiles.md").read_text()
        manual = manual[:manual.index("### Styles")]
        self.assertEqual(re.findall(r"^\| `([a-z_]+)` \|", manual, re.M), list(figures) + columns)


class NamedHeaps(Observed):
    NAMES = ["plain", "plain", 'a "quoted" \\ name\nweir_failures_total 9',
             "\t\x01\x7f\r%s", "\u00e9\u20ac"]

    def text(self, style: int) -> str:
        output = self.scratch / "report"
        run(BUILD / "tests" / "stats" / "report_heaps", output, str(style), *self.NAMES)
        return output.read_bytes().decode()

    def test_json_has_each_name_as_it_was_given(self) -> None:
        heaps = json.loads(self.text(1))["heaps"]
        self.assertEqual([heap["name"] for heap in heaps], self.NAMES)
        self.assertEqual([heap["live_bytes"] for heap in heaps], [1024, 2048, 3072, 4096, 5120])
        self.assertEqual(len({heap["id"] for heap in heaps}), len(heaps))
        manual = (SOURCE / "docs" / "heaps.md").read_text()
        self.assertEqual(re.findall(r"^\| `([a-z_]+)` \|", manual[manual.index("## Stat"):], re.M),
                         list(heaps[0])[2:])

    def test_promtool_accepts_them_and_no_name_makes_a_metric(self) -> None:
        text = self.text(2)
        result = run("promtool", "check", "metrics", stdin=text)
        self.assertEqual(result.stdout + result.stderr, "")
        self.assertEqual(text.count("\nweir_failures_total "), 1)
        self.assertIn('\nweir_heap_live_bytes{heap="a \\"quoted\\" \\\\ name'
                      '\\nweir_failures_total 9",id="3"} 3072\n', text)

    def test_the_table_has_a_line_for_each(self) -> None:
        lines = self.text(0).split("\n  heap ")[1].splitlines()[1:]
        self.assertEqual([json.loads(line[line.index('"'):]) for line in lines], self.NAMES)


class AtExit(Observed):
    def assert_one_table(self, stderr: str) -> None:
        self.assertEqual(stderr.count("weir: statistics of process"), 1)
        self.assertAlmostEqual(totals_of_table(stderr)["live_bytes"], MIB, delta=8192)

    def test_the_table_goes_to_stderr(self) -> None:
        for program, preload in ((SUBJECT, True), (LINKED, False)):
            result = self.run_program(program, "one_mib", preload=preload, STATS="1")
            self.assertEqual(result.stdout, "")
            self.assert_one_table(result.stderr)

    def test_a_static_program_prints_it(self) -> None:
        self.assert_one_table(self.run_program(STATIC, "one_mib", preload=False, STATS="1").stderr)

    def test_a_program_that_closes_stderr_at_exit_prints_it(self) -> None:
        self.assert_one_table(self.run_program(SUBJECT, "tidy_exit", STATS="1").stderr)


class GlibcReports(Observed):
    def test_the_shapes_are_those_of_glibc(self) -> None:
        def shape(text: str) -> list[str]:
            lines = re.sub(r" *\d+", "0", text).splitlines()
            return [line for line in lines if not line.startswith(("  <size ", "  <unsorted "))]

        ours = self.run_program(SUBJECT, "glibc_reports")
        glibc = self.run_program(SUBJECT, "glibc_reports", preload=False)
        self.assertNotEqual(ours.stderr, glibc.stderr)
        self.assertEqual(shape(ours.stderr), shape(glibc.stderr))
        self.assertEqual(shape(ours.stdout), shape(glibc.stdout))

    def test_the_figures_are_those_of_the_workload(self) -> None:
        result = self.run_program(SUBJECT, "glibc_reports")
        arena, used, system, all_used, most_blocks, most_bytes = map(
            int, re.findall(r"= +(\d+)", result.stderr))
        self.assertAlmostEqual(used, 1000 * 1024 + 2 * MIB, delta=8192)
        self.assertEqual([system - arena, all_used - used], [200 * MIB] * 2)
        self.assertEqual([most_blocks, most_bytes], [2, 500 * MIB])

        root = ElementTree.fromstring(result.stdout)
        sizes = {(node.tag, node.get("type")): int(node.get("size", 0)) for node in root}
        self.assertEqual(sizes["total", "mmap"], 200 * MIB)
        self.assertEqual(sizes["system", "current"], arena)
        self.assertEqual(sizes["total", "fast"] + sizes["total", "rest"], arena - used)
        free = {int(node.attrib["to"]): node.attrib for node in root.iter("size")}
        self.assertEqual(int(free[1024]["total"]), int(free[1024]["count"]) * 1024)


if __name__ == "__main__":
    unittest.main()
