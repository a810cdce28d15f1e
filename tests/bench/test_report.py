"""Tables, charts, saved results, and their way into the docs."""

import json
from xml.etree import ElementTree

from bench_fixtures import ROOT, ScratchTest, timed_row, two_rows
from runner import charts, report, tables
from runner.results import BenchError, RowResult, Sample


class Report(ScratchTest):
    def test_the_summary_compares_with_the_best_peer_each_peer_and_itself(self) -> None:
        lines = [(line[0], line[1], line[3], line[4])
                 for line in tables.summaries(two_rows())[0].lines]
        self.assertEqual(lines[1:], [
            ("the best peer of each row", "0.750", "second/row 1.12", "0.75"),
            ("left", "0.500", "second/row 0.50", "0.50"),
            ("right", "0.530", "second/row 1.12", "0.53"),
            ("itself (A/A)", "1.000", "second/row 1.00", "1.00")])

    def test_a_failure_is_shown_in_its_cell_and_explained(self) -> None:
        results = two_rows()
        del results.rows[1].samples["right"]
        results.rows[1].failures["right"] = "killed by SIGSEGV"
        self.assertEqual(tables.details(results)[0].lines[2],
                         ["second/row", "0.50 ±0%", "1.00 ±0%", "failed", "0.50 ±0%", "18 ns"])
        self.assertIn("right failed second/row: killed by SIGSEGV", report.as_text(results))

    def test_scale_is_per_cpu_second_and_stays_out_of_the_means(self) -> None:
        results = two_rows()
        results.rows += [timed_row("scale/2", {"weir": [10], "left": [1]}, "scale"),
                         timed_row("scale/256", {"weir": [12.5], "left": [1]}, "scale")]
        self.assertEqual([line[:2] for line in tables.scale(results).lines[1:]],
                         [["2", "100.0"], ["256", "80.0"], ["256 over 2", "80%"]])
        self.assertEqual(tables.summaries(results)[0].lines[1][1], "0.750")

    def test_programs_come_first_and_have_a_mean_of_their_own(self) -> None:
        results = two_rows()
        results.rows.append(timed_row("program/x", {"weir": [3], "left": [2]}, "program"))
        self.assertEqual([(table.title, table.lines[1][1]) for table in tables.summaries(results)],
                         [("Real programs: summary", "1.500"),
                          ("Microbenchmarks: summary", "0.750")])
        self.assertEqual(tables.details(results)[0].lines[1][0], "program/x")

    def test_a_heap_that_did_not_settle_is_marked(self) -> None:
        results = two_rows()
        results.rows[1].samples["left"][1].figures["settled"] = 0
        self.assertEqual(tables.details(results)[0].lines[2][1:3], ["1.12 ±0%", "2.25 ±0%*"])

    def test_charged_memory_stands_before_rss(self) -> None:
        results = two_rows()
        results.charged = "made up"
        for sample in results.rows[1].samples["weir"]:
            sample.figures["peak_charged"] = 12 * tables.MIB
        self.assertEqual(tables.footprint(results).lines[2][1], "12.0 / 9.0 / 0.1")

    def test_contention_shows_shared_lines_if_counted_and_may_have_no_writes(self) -> None:
        counts = {"operations": 90.0, "writes": 0, "warm_up_operations": 30, "warm_up_writes": 3,
                  "lines": 0, "busiest_writes": 0}
        results = two_rows()
        results.rows.append(RowResult("c", "contention", "", {"weir": [Sample(counts)]}))
        self.assertEqual(tables.contention(results).lines[1],
                         ["c", "no RMW", "10.0", "0", "-", "-"])
        counts["shared_lines"] = 0
        self.assertEqual([line[4] for line in tables.contention(results).lines],
                         ["shared lines", "0"])

    def test_results_of_release_0_1_0_are_reported_with_rss_alone(self) -> None:
        sample = {"figures": {"peak_rss": 2e6, "final_rss": 1e6, "peak_live": 1, "final_live": 0},
                  "rss_over_time": [[0, 2e6], [1, 1e6]], "note": ""}
        (self.scratch / "results.json").write_text(json.dumps({
            "format": 1, "allocators": {"weir": "0.1.0"}, "machine": "", "huge_pages": True,
            "work": 1.0, "settings": {},
            "rows": [{"name": "memory/x", "kind": "memory", "summary": "", "failures": {},
                      "samples": {"weir": [sample]}}]}))
        report.write(self.saved(), self.scratch)
        markdown = (self.scratch / "report.md").read_text()
        self.assertIn("Memory is RSS alone", markdown)
        self.assertIn("| memory/x peak | 0.0 | 1.9 |", markdown)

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
        for results in (with_huge, without, with_huge, without):
            report.publish(results, page)
        text = page.read_text()
        self.assertEqual(text.count("| the best peer of each row | 0.750 |"), 2)
        self.assertNotIn("| first/row |", text)
        for name in ("benchmark-tables.md", "benchmark-tables-small-pages.md"):
            self.assertIn(f"]({name})", text)
            self.assertIn("| first/row |", (self.scratch / name).read_text())
        self.assertEqual(text.split("<!-- begin")[0], original.split("<!-- begin")[0])
        self.assertTrue(text.endswith(original.split("<!-- end")[-1].partition("\n")[2]))
        self.assertCountEqual([path.name for path in (self.scratch / "charts").iterdir()],
                              ["cost.svg", "cost-small-pages.svg"])

    def test_a_page_without_markers_is_left_alone(self) -> None:
        page = self.scratch / "benchmarks.md"
        page.write_text("prose\n")
        with self.assertRaisesRegex(BenchError, "lacks the lines"):
            report.publish(two_rows(), page)
        self.assertEqual(page.read_text(), "prose\n")
