"""The report's tables, and their layout for a terminal and for Markdown."""

from collections.abc import Callable
from dataclasses import dataclass

from . import stats
from .results import CONTROL, Results, RowResult

MIB = 2 ** 20


@dataclass
class Table:
    title: str
    caption: str
    lines: list[list[str]]  # the heading first
    charts: tuple[str, ...] = ()

    def padded(self) -> list[list[str]]:
        widths = [max(map(len, column)) for column in zip(*self.lines)]
        return [[line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]
                for line in self.lines]

    def as_text(self) -> str:
        body = "\n".join("  ".join(line).rstrip() for line in self.padded())
        return f"{self.title}. {self.caption}\n{body}\n"

    def as_markdown(self) -> str:
        heading, *body = self.lines
        rule = ["---", *["--:"] * (len(heading) - 1)]
        lines = "\n".join(f"| {' | '.join(line)} |" for line in [heading, rule, *body])
        return f"### {self.title}\n\n{self.caption}\n\n{lines}\n"


def number(value: float | None, form: str = ".2f", unit: float = 1) -> str:
    return "-" if value is None else format(value / unit, form)


def duration(nanoseconds: float | None) -> str:
    if nanoseconds is None:
        return "-"
    for unit, size in (("s", 1e9), ("ms", 1e6), ("µs", 1e3)):
        if nanoseconds >= size * 0.9995:
            return f"{nanoseconds / size:.3g} {unit}"
    return f"{nanoseconds:.3g} ns"


def cells(row: RowResult, names: list[str], cell: Callable[[RowResult, str], str]) -> list[str]:
    return ["failed" if name in row.failures else cell(row, name) if row.samples.get(name) else "-"
            for name in names]


def medians(row: RowResult, names: list[str], figure: str, form: str, unit: float = 1) -> list[str]:
    return cells(row, names, lambda _, name: number(stats.median(row, name, figure), form, unit))


def compared_rows(results: Results) -> list[RowResult]:
    """The rows that enter the geometric means."""
    return results.of_kind("speed", "program")


def baseline(results: Results) -> list[str]:
    return results.peers or [results.subject]


def summary(results: Results) -> Table:
    rows, subject = compared_rows(results), results.subject
    rivals = [("the best peer of each row", results.peers)] if len(results.peers) > 1 else []
    rivals += [(peer, [peer]) for peer in results.peers] + [("itself (A/A)", [CONTROL])]
    lines = [[f"{subject} over", "cost", "90% interval", "worst row", "peak RSS", "page faults"]]
    for label, others in rivals if rows else []:
        interval = stats.mean_interval(rows, subject, others, "cost_ns")
        worst = max(((value, row.name) for row in rows
                     if (value := stats.ratio(row, subject, others, "cost_ns"))), default=None)
        lines.append([label, number(stats.mean_ratio(rows, subject, others, "cost_ns"), ".3f"),
                      f"{interval.low:.3f} to {interval.high:.3f}" if interval else "-",
                      f"{worst[1]} {worst[0]:.2f}" if worst else "-",
                      number(stats.mean_ratio(rows, subject, others, "peak_rss")),
                      number(stats.mean_ratio(rows, subject, others, "faults"))])
    return Table("Summary", f"Geometric means over {len(rows)} row{'s' * (len(rows) != 1)}. "
                 f"Below 1, {subject} is ahead.", lines)


def cost(results: Results) -> Table:
    names, peers, rows = [*results.allocators, CONTROL], baseline(results), compared_rows(results)

    def cell(row: RowResult, name: str) -> str:
        noise = stats.spread(row.values(name, "cost_ns"))
        return (number(stats.ratio(row, name, peers, "cost_ns"))
                + ("" if noise is None else f" ±{noise:.0%}"))

    lines = [["row", *names, "1.00 is"]]
    for row in rows:
        leader = stats.best(row, peers, "cost_ns")
        unit = duration(stats.median(row, leader, "cost_ns")) if leader else "-"
        lines.append([row.name, *cells(row, names, cell), unit])
    if len(rows) > 1:
        means = [number(stats.mean_ratio(rows, name, peers, "cost_ns")) for name in names]
        lines.append(["geometric mean", *means, ""])
    return Table("Cost", "Median time over the best peer's, ± half the interquartile range. "
                 f"Lower is better. A/A is {results.subject} again.", lines, ("cost",))


def footprint(results: Results) -> Table:
    names = list(results.allocators)

    def cell(row: RowResult, name: str) -> str:
        return (f"{number(stats.median(row, name, 'peak_rss'), '.1f', MIB)} / "
                f"{number(stats.median(row, name, 'faults'), '.1f', 1000)}")

    lines = [[row.name, *cells(row, names, cell)]
             for row in results.of_kind("speed", "program", "scale")]
    return Table("Peak RSS and page faults", "MiB / thousands of faults, for the whole process.",
                 [["row", *names], *lines])


def throughput(row: RowResult, name: str) -> float | None:
    """Millions of operations per CPU-second."""
    nanoseconds = stats.median(row, name, "cpu_ns")
    return 1000 / nanoseconds if nanoseconds else None


def scale(results: Results) -> Table:
    names = [*results.allocators, CONTROL]
    rows = {row.name.split("/")[1]: row for row in results.of_kind("scale")}
    lines = [[threads, *cells(row, names, lambda row, name: number(throughput(row, name), ".1f"))]
             for threads, row in rows.items()]
    if "2" in rows and "256" in rows:
        pairs = [(throughput(rows["256"], name), throughput(rows["2"], name)) for name in names]
        lines.append(["256 over 2", *(number(many, ".0%", two) if two else "-"
                                      for many, two in pairs)])
    return Table("Scale", "Millions of operations per CPU-second. Higher is better.",
                 [["threads", *names], *lines], ("scale",))


def latency(results: Results) -> Table:
    names = [*results.allocators, CONTROL]
    lines = [[f"{row.name} {quantile}", *medians(row, names, f"{quantile}_ns", ",.0f")]
             for row in results.of_kind("latency") for quantile in ("p50", "p99", "p99.99")]
    return Table("Latency", "Nanoseconds for one call and one reading of the clock.",
                 [["row", *names], *lines])


def memory(results: Results) -> Table:
    names, rows = list(results.allocators), results.of_kind("memory")
    lines = [["row", "live", *names]]
    for row in rows:
        witness = stats.best(row, names, "peak_live")
        for moment in ("peak", "final"):
            live = stats.median(row, witness, f"{moment}_live") if witness else None
            lines.append([f"{row.name} {moment}", number(live, ".1f", MIB),
                          *medians(row, names, f"{moment}_rss", ".1f", MIB)])
    return Table("Memory over time", "RSS in MiB, at its peak and seconds after the load fell.",
                 lines, tuple(row.name.replace("/", "-") for row in rows))


def instructions(results: Results) -> Table:
    names = list(results.allocators)
    lines = [[row.summary, *medians(row, names, "instructions", ".1f")]
             for row in results.of_kind("instructions")]
    return Table("Instructions", "Inside the library, counted by callgrind.",
                 [["", *names], *lines])


def contention(results: Results) -> Table:
    lines = [["row", "calls per RMW", "in warm-up", "cache lines",
              "busiest line's share", "written at"]]
    for row in results.of_kind("contention"):
        for sample in row.samples.get(results.subject, []):
            counts = sample.figures
            lines.append([row.name, number(counts["operations"], ".1f", counts["writes"]),
                          number(counts["warm_up_operations"], ".1f", counts["warm_up_writes"]),
                          number(counts["lines"], ",.0f"),
                          number(counts["busiest_writes"], ".1%", counts["writes"]), sample.note])
    return Table("Contention", "weir's atomic read-modify-writes (RMW) on 64 simulated CPUs.",
                 lines)


def all_tables(results: Results) -> list[Table]:
    makers = (summary, cost, footprint, scale, latency, memory, instructions, contention)
    return [table for make in makers if len((table := make(results)).lines) > 1]
