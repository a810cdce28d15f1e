"""The report as a whole: on the terminal, in the output directory, and in docs/benchmarks.md."""

import os
import platform
import re
from pathlib import Path

from . import charts, tables
from .results import BenchError, Results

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
    rounds = sorted({len(samples) for row in results.of_kind("speed", "program", "scale", "latency")
                     for samples in row.samples.values()})
    if rounds:
        lines.append(f"Rounds of each timed row: {' or '.join(map(str, rounds))}.")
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
    """The summary comes last, where it stays on the screen."""
    shown = sorted(tables.all_tables(results), key=lambda table: table.title == "Summary")
    return "\n".join([conditions(results), *(table.as_text() for table in shown),
                      *failures(results)])


def as_markdown(results: Results, shown: list[tables.Table], directory: Path, suffix: str) -> str:
    """Also writes the charts that it links to, under `directory`/charts."""
    drawn = charts.all_charts(results)
    (directory / "charts").mkdir(exist_ok=True)
    parts = [conditions(results)]
    for table in shown:
        parts.append(table.as_markdown())
        for name in (name for name in table.charts if name in drawn):
            path = f"charts/{name}{suffix}.svg"
            (directory / path).write_text(drawn[name], encoding="utf-8")
            parts.append(f"![Chart: {name}]({path})\n")
    return "\n".join(parts + failures(results))


def write(results: Results, directory: Path) -> None:
    results.save(directory / "results.json")
    markdown = as_markdown(results, tables.all_tables(results), directory, "")
    (directory / "report.md").write_text(markdown, encoding="utf-8")


def publish(results: Results, page: Path) -> None:
    """Replaces the part of `page` between the markers for this kind of run."""
    name = "results" if results.huge_pages else "results without huge pages"
    begin, end = f"<!-- begin {name} -->\n", f"<!-- end {name} -->\n"
    before, found_begin, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found_end, after = rest.partition(end)
    if not (found_begin and found_end):
        raise BenchError(f"{page} lacks the lines {begin.strip()} and {end.strip()}")
    shown = tables.all_tables(results)
    if not results.huge_pages:
        shown = [table for table in shown if table.title in ("Summary", "Cost")]
    suffix = "" if results.huge_pages else "-small-pages"
    markdown = as_markdown(results, shown, page.parent, suffix)
    page.write_text(f"{before}{begin}{markdown}\n{end}{after}", encoding="utf-8")
