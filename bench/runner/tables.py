"""The report's tables, and their layout for a terminal and for Markdown."""

from collections.abc import Callable
from dataclasses import dataclass

from . import stats
from .results import CONTROL, Results, RowResult

MIB = 2 ** 20

Lines = list[list[str]]


@dataclass
class Table:
    title: str
    caption: str
    lines: Lines  # the heading first
    charts: tuple[str, ...] = ()

    def padded(self) -> Lines:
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


@dataclass(frozen=True)
class Group:
    """Rows that share a geometric mean."""

    title: str
    measure: str
    chart: str
    rows: list[RowResult]


def groups(results: Results) -> list[Group]:
    """Programs come first, and no mean mixes them with the microbenchmarks."""
    programs = results.of_kind("program")
    by_cpu = all(row.values(name, "cost_ns") == [cpu * 1e9 for cpu in row.values(name, "cpu")]
                 for row in programs for name in row.samples)
    both = [Group("Real programs", "CPU time" if by_cpu else "time", "programs", programs),
            Group("Microbenchmarks", "time per operation", "cost", results.of_kind("speed"))]
    return [group for group in both if group.rows]


def baseline(results: Results) -> list[str]:
    return results.peers or [results.subject]


def summary(results: Results, group: Group) -> Table:
    rows, subject = group.rows, results.subject
    beside = {"peak charged": "peak_charged"} if results.charged else {}
    beside |= {"peak RSS": "peak_rss", "page faults": "faults"}
    rivals = [("the best peer of each row", results.peers)] if len(results.peers) > 1 else []
    rivals += [(peer, [peer]) for peer in results.peers] + [("itself (A/A)", [CONTROL])]
    lines = [[f"{subject} over", "cost", "90% interval", "worst row", *beside]]
    for label, others in rivals:
        interval = stats.mean_interval(rows, subject, others, "cost_ns")
        worst = max(((value, row.name) for row in rows
                     if (value := stats.ratio(row, subject, others, "cost_ns"))), default=None)
        lines.append([label, number(stats.mean_ratio(rows, subject, others, "cost_ns"), ".3f"),
                      f"{interval.low:.3f} to {interval.high:.3f}" if interval else "-",
                      f"{worst[1]} {worst[0]:.2f}" if worst else "-",
                      *(number(stats.mean_ratio(rows, subject, others, figure))
                        for figure in beside.values())])
    return Table(f"{group.title}: summary",
                 f"Geometric means over {len(rows)} row{'s' * (len(rows) != 1)}. "
                 f"Cost is {group.measure}. Below 1, {subject} is ahead.", lines, (group.chart,))


def summaries(results: Results) -> list[Table]:
    return [summary(results, group) for group in groups(results)]


def cost(results: Results, group: Group) -> Table:
    names, peers, rows = [*results.allocators, CONTROL], baseline(results), group.rows

    def cell(row: RowResult, name: str) -> str:
        noise = stats.spread(row.values(name, "cost_ns"))
        return (number(stats.ratio(row, name, peers, "cost_ns"))
                + ("" if noise is None else f" ±{noise:.0%}")
                + ("" if all(row.values(name, "settled")) else "*"))

    lines = [["row", *names, "1.00 is"]]
    for row in rows:
        leader = stats.best(row, peers, "cost_ns")
        unit = duration(stats.median(row, leader, "cost_ns")) if leader else "-"
        lines.append([row.name, *cells(row, names, cell), unit])
    if len(rows) > 1:
        means = [number(stats.mean_ratio(rows, name, peers, "cost_ns")) for name in names]
        lines.append(["geometric mean", *means, ""])
    caption = (f"Median {group.measure} over the best peer's, ± half the interquartile range. "
               f"Lower is better. A/A is {results.subject} again.")
    if any(text.endswith("*") for line in lines for text in line):
        caption += " A star marks a heap that had not settled when a warm-up reached its bound."
    return Table(group.title, caption, lines)


def paired(results: Results, rows: list[RowResult], *figures: tuple[str, str, float]) -> Lines:
    """A line for each row, with the medians of several figures in each cell."""
    names = list(results.allocators)

    def cell(row: RowResult, name: str) -> str:
        return " / ".join(number(stats.median(row, name, figure), form, unit)
                          for figure, form, unit in figures)

    return [["row", *names], *([row.name, *cells(row, names, cell)] for row in rows)]


def memory_figures(results: Results, moment: str) -> list[tuple[str, str, float]]:
    return [(f"{moment}_{what}", ".1f", MIB)
            for what in (("charged", "rss") if results.charged else ("rss",))]


def memory_unit(results: Results) -> str:
    return "MiB charged / MiB of RSS" if results.charged else "MiB of RSS"


def program_times(results: Results) -> Table:
    return Table("Program times", "Seconds of CPU time / of wall time.",
                 paired(results, results.of_kind("program"), ("cpu", ".2f", 1), ("wall", ".2f", 1)))


def start(results: Results) -> Table:
    names = [*results.allocators, CONTROL]
    lines = [[row.name, *medians(row, names, "cost_ns", ".2f", 1e6)]
             for row in results.of_kind("start")]
    return Table("Start-up and growth", "Milliseconds in a fresh process, with no warm-up.",
                 [["row", *names], *lines])


def footprint(results: Results) -> Table:
    rows = results.of_kind("program") + results.of_kind("speed", "start", "scale")
    return Table("Peak memory and page faults",
                 f"{memory_unit(results)} / thousands of faults, for the whole process.",
                 paired(results, rows, *memory_figures(results, "peak"), ("faults", ".1f", 1000)))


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
            _, (_, *held) = paired(results, [row], *memory_figures(results, moment))
            lines.append([f"{row.name} {moment}", number(live, ".1f", MIB), *held])
    return Table("Memory over time",
                 f"{memory_unit(results)}, at the peak and seconds after the load fell.",
                 lines, tuple(row.name.replace("/", "-") for row in rows))


def instructions(results: Results) -> Table:
    names = list(results.allocators)
    lines = [[row.summary, *medians(row, names, "instructions", ".1f")]
             for row in results.of_kind("instructions")]
    return Table("Instructions", "Inside the library, counted by callgrind.",
                 [["", *names], *lines])


def contention(results: Results) -> Table:
    counted = [(row.name, sample) for row in results.of_kind("contention")
               for sample in row.samples.get(results.subject, [])]
    sharing = any("shared_lines" in sample.figures for _, sample in counted)
    lines = [["row", "calls per RMW", "in warm-up", "cache lines", *["shared lines"] * sharing,
              "busiest line's share", "written at"]]

    def calls_per_write(calls: float, writes: float) -> str:
        return number(calls / writes, ".1f") if writes else "no RMW"

    for name, sample in counted:
        counts, writes = sample.figures, sample.figures["writes"]
        lines.append([name, calls_per_write(counts["operations"], writes),
                      calls_per_write(counts["warm_up_operations"], counts["warm_up_writes"]),
                      number(counts["lines"], ",.0f"),
                      *[number(counts.get("shared_lines"), ",.0f")] * sharing,
                      number(counts["busiest_writes"] / writes if writes else None, ".1%"),
                      sample.note if writes else "-"])
    return Table("Contention", "weir's atomic read-modify-writes (RMW) on 64 simulated CPUs.",
                 lines)


def details(results: Results) -> list[Table]:
    """Every table but the summaries."""
    makers = (program_times, start, footprint, scale, latency, memory, instructions, contention)
    return ([cost(results, group) for group in groups(results)]
            + [table for make in makers if len((table := make(results)).lines) > 1])
