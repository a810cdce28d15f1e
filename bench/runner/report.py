"""The report as a whole: on the terminal, in the output directory, and in docs/benchmarks.md."""

import os
import platform
import re
from pathlib import Path

from . import charts, tables
from .results import TIMED_KINDS, BenchError, Results

SETTING_PREFIXES = ("WEIR_", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "GLIBC_TUNABLES")


def find_in(path: str, pattern: str) -> str:
    try:
        match = re.search(pattern, Path(path).read_text())
    except OSError:
        return ""
    return match[1] if match else ""


def describe_machine() -> str:
    processor = find_in("/proc/cpuinfo", r"model name\s*: (.+)") or platform.machine()
    virtual = " in a virtual machine" if find_in("/proc/cpuinfo", r"\b(hypervisor)\b") else ""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2 ** 30
    kernel = ".".join(platform.release().split(".")[:2])
    huge = find_in("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(\w+)\]") or "never"
    return (f"{len(os.sched_getaffinity(0))} CPUs ({processor}){virtual}, {memory:.0f} GiB, "
            f"Linux {kernel}, transparent huge pages set to {huge}")


def allocator_settings() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(SETTING_PREFIXES)}


def conditions(results: Results) -> str:
    versions = [f"{name} {version}".strip() for name, version in results.allocators.items()]
    lines = [f"Machine: {results.machine}.", f"Allocators: {', '.join(versions)}."]
    rounds = sorted({len(samples) for row in results.of_kind(*TIMED_KINDS)
                     for samples in row.samples.values()})
    if rounds:
        lines.append(f"Rounds of each timed row: {' or '.join(map(str, rounds))}.")
    lines.append(f"Charged memory is {results.charged}." if results.charged
                 else "Memory is RSS alone: no cgroup's usage was read.")
    if not results.huge_pages:
        lines.append("Huge pages were off for every allocator.")
    if results.work != 1:
        lines.append(f"Work factor: {results.work:g}.")
    if results.settings:
        lines.append(f"Settings: {' '.join(map('='.join, results.settings.items()))}.")
    for row in results.rows:
        if row.name == "command" and (samples := row.samples.get(results.subject)):
            lines.append(f"Command: {row.summary}. Programs on the allocator: {samples[0].note}.")
    return "\n".join(lines) + "\n"


def failures(results: Results) -> list[str]:
    return [f"{name} failed {row.name}: {why}\n"
            for row in results.rows for name, why in row.failures.items()]


def as_text(results: Results) -> str:
    """The summaries come last, where they stay on the screen."""
    shown = tables.details(results) + tables.summaries(results)
    return "\n".join([conditions(results), *(table.as_text() for table in shown),
                      *failures(results)])


def draw(results: Results, directory: Path, suffix: str) -> dict[str, str]:
    """Writes the charts under `directory`, and returns the Markdown that shows each, by name."""
    (directory / "charts").mkdir(exist_ok=True)
    links = {}
    for name, chart in charts.all_charts(results).items():
        path = f"charts/{name}{suffix}.svg"
        (directory / path).write_text(chart, encoding="utf-8")
        links[name] = f"![Chart: {name}]({path})\n"
    return links


def links_of(table: tables.Table, links: dict[str, str]) -> list[str]:
    return [links[name] for name in table.charts if name in links]


def as_markdown(results: Results, shown: list[tables.Table], links: dict[str, str]) -> str:
    parts = [part for table in shown for part in (table.as_markdown(), *links_of(table, links))]
    return "\n".join([conditions(results), *parts, *failures(results)])


def write(results: Results, directory: Path) -> None:
    results.save(directory / "results.json")
    markdown = as_markdown(results, tables.summaries(results) + tables.details(results),
                           draw(results, directory, ""))
    (directory / "report.md").write_text(markdown, encoding="utf-8")


def publish(results: Results, page: Path) -> None:
    """Puts the summaries and charts between the markers of `page`, and all tables in a file beside.

    A run without huge pages has a part and a file of its own. Its part follows the usual one.
    """
    text = page.read_text(encoding="utf-8")
    name, suffix = "results", ""
    if not results.huge_pages:
        name, suffix = "results without huge pages", "-small-pages"
    begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"
    if begin not in text and not results.huge_pages:
        usual_end = "<!-- end results -->\n"
        text = text.replace(usual_end, f"{usual_end}\n## {name.capitalize()}\n\n{begin}{end}")
    before, found_begin, rest = text.partition(begin)
    _, found_end, after = rest.partition(end)
    if not (found_begin and found_end):
        raise BenchError(f"{page} lacks the lines {begin.strip()} and {end.strip()}")

    links, details = draw(results, page.parent, suffix), tables.details(results)
    full = page.with_name(f"benchmark-tables{suffix}.md")
    full.write_text(f"# Benchmark {name}\n\nWritten by `scripts/bench --publish`. "
                    f"[Benchmarks]({page.name}) has the summary, the charts and the method.\n\n"
                    f"## Tables\n\n{as_markdown(results, details, {})}", encoding="utf-8")
    parts = [as_markdown(results, tables.summaries(results), links)]
    for table in details:
        if shown := links_of(table, links):
            parts += [f"### {table.title}\n", *shown]
    parts.append(f"Every row's figures are in [the full tables]({full.name}).\n")
    markdown = "\n".join(parts)
    page.write_text(f"{before}{begin}{markdown}\n{end}{after}", encoding="utf-8")
