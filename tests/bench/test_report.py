"""Tables, charts, saved results, and their way into the docs."""

from xml.etree import ElementTree

from bench_fixtures import ROOT, ScratchTest, timed_row, two_rows
from runner import charts, report, tables
from runner.results import BenchError, RowResult, Sample


class Report(ScratchTest):
    def test_the_summary_compares_with_the_best_peer_each_peer_and_itself(self) -> None:
        lines = [(line[0], line[1], line[3], line[4]) for line in tables.summary(two_rows()).lines]
        self.assertEqual(lines[1:], [
            ("the best peer of each row", "0.750", "second/row 1.12", "0.75"),
            ("left", "0.500", "second/row 0.50", "0.50"),
            ("right", "0.530", "second/row 1.12", "0.53"),
            ("itself (A/A)", "1.000", "second/row 1.00", "1.00")])

    def test_a_failure_is_shown_in_its_cell_and_explained(self) -> None:
        results = two_rows()
        del results.rows[1].samples["right"]
        results.rows[1].failures["right"] = "killed by SIGSEGV"
        self.assertEqual(tables.cost(results).lines[2],
                         ["second/row", "0.50 ±0%", "1.00 ±0%", "failed", "0.50 ±0%", "18 ns"])
        self.assertIn("right failed second/row: killed by SIGSEGV", report.as_text(results))

    def test_scale_is_per_cpu_second_and_stays_out_of_the_means(self) -> None:
        results = two_rows()
        results.rows += [timed_row("scale/2", {"weir": [10], "left": [1]}, "scale"),
                         timed_row("scale/256", {"weir": [12.5], "left": [1]}, "scale")]
        self.assertEqual([line[:2] for line in tables.scale(results).lines[1:]],
                         [["2", "100.0"], ["256", "80.0"], ["256 over 2", "80%"]])
        self.assertEqual(tables.summary(results).lines[1][1], "0.750")

    def test_results_survive_saving(self) -> None:
        report.write(two_rows(), self.scratch)
        self.assertEqual(self.saved(), two_rows())

    def test_a_memory_chart_is_svg_whose_line_follows_the_rss(self) -> None:
        results = two_rows()
        points: list[list[float]] = [[0, 0], [1, 9e7], [2, 9e7], [3, 9e7], [4, 1e7]]
        results.rows.append(RowResult("memory/x", "memory", "<&>", {"weir": [Sample({}, points)]}))
        chart = ElementTree.fromstring(charts.all_charts(results)["memory-x"])
        line = chart.findall("{*}polyline")[-1].attrib["points"]
        start, top, still_top, end = (int(point.split(",")[1]) for point in line.split())
        self.assertTrue(top == still_top < end < start, line)

    def test_publishing_replaces_only_its_own_part_of_the_page(self) -> None:
        page = self.scratch / "benchmarks.md"
        original = (ROOT / "docs" / "benchmarks.md").read_text()
        page.write_text(original)
        with_huge, without = two_rows(), two_rows()
        without.huge_pages = False
        for results in (with_huge, without, with_huge):
            report.publish(results, page)
        text = page.read_text()
        self.assertEqual(text.count("| the best peer of each row | 0.750 |"), 2)
        self.assertEqual(text.split("<!-- begin")[0], original.split("<!-- begin")[0])
        self.assertEqual(text.split("<!-- end")[-1], original.split("<!-- end")[-1])
        self.assertCountEqual([path.name for path in (self.scratch / "charts").iterdir()],
                              ["cost.svg", "cost-small-pages.svg"])

    def test_a_page_without_markers_is_left_alone(self) -> None:
        page = self.scratch / "benchmarks.md"
        page.write_text("prose\n")
        with self.assertRaisesRegex(BenchError, "lacks the lines"):
            report.publish(two_rows(), page)
        self.assertEqual(page.read_text(), "prose\n")
