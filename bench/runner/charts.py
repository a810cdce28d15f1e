"""Charts as plain SVG of a few kilobytes, small enough to keep in the repository."""

import math
from collections.abc import Callable
from html import escape

from . import stats, tables
from .results import Results, RowResult

WIDTH, RIGHT, TOP = 760, 730, 56

# Okabe and Ito's palette, which colour-blind readers can tell apart. The subject is black.
COLOURS = ("#000", "#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#999")

# Ratios beyond these are drawn at the edge.
LOWEST_RATIO, HIGHEST_RATIO = 0.5, 4.0

Points = list[tuple[float, float]]


def colour(index: int) -> str:
    return COLOURS[0] if index == 0 else COLOURS[1 + (index - 1) % (len(COLOURS) - 1)]


def text(x: float, y: float, words: str, anchor: str = "start") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{escape(words)}</text>'


def rule(x1: float, y1: float, x2: float, y2: float, stroke: str = "#ddd") -> str:
    return f'<path d="M{x1:.0f} {y1:.0f}L{x2:.0f} {y2:.0f}" stroke="{stroke}"/>'


def dot(x: float, y: float, index: int) -> str:
    return f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{3 if index else 4}" fill="{colour(index)}"/>'


def document(title: str, names: list[str], height: int, parts: list[str]) -> str:
    legend, x = [], 16
    for index, name in enumerate(names):
        legend += [dot(x, 36, index), text(x + 8, 40, name)]
        x += 30 + 7 * len(name)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" '
        f'height="{height}" font-family="sans-serif" font-size="12">',
        f'<rect width="{WIDTH}" height="{height}" fill="#fff"/>',
        f'<g font-weight="bold">{text(12, 18, title)}</g>', *legend, *parts, "</svg>\n"])


def cost_chart(results: Results, group: tables.Group) -> str:
    rows, names, left, pitch = group.rows, list(results.allocators), 160, 17
    bottom = TOP + pitch * len(rows)

    def x_of(ratio: float) -> float:
        share = math.log(ratio / LOWEST_RATIO) / math.log(HIGHEST_RATIO / LOWEST_RATIO)
        return left + min(max(share, 0), 1) * (RIGHT - left)

    parts = []
    for tick in (LOWEST_RATIO, 0.7, 1, 1.5, 2, 3, HIGHEST_RATIO):
        label = {LOWEST_RATIO: "≤ ", HIGHEST_RATIO: "≥ "}.get(tick, "") + f"{tick:g}"
        parts += [rule(x_of(tick), TOP, x_of(tick), bottom, "#666" if tick == 1 else "#ddd"),
                  text(x_of(tick), bottom + 16, label, "middle")]
    for place, row in enumerate(rows):
        y = TOP + pitch * (place + 0.5)
        parts += [text(left - 10, y + 4, row.name, "end"), rule(left, y, RIGHT, y, "#eee")]
        for index, name in reversed(list(enumerate(names))):
            if ratio := stats.ratio(row, name, tables.baseline(results), "cost_ns"):
                parts.append(dot(x_of(ratio), y, index))
    return document(f"{group.title}: {group.measure} over the best peer's (left is better)", names,
                    bottom + 26, parts)


def round_ticks(top: float) -> list[float]:
    """At most six steps of 1, 2 or 5 times a power of ten, from 0 to `top` or just above."""
    power = 10.0 ** math.floor(math.log10(top / 6))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor * 6 >= top)
    return [step * i for i in range(math.ceil(top / step) + 1)]


def line_chart(title: str, lines: dict[str, Points], x_ticks: list[float],
               x_label: Callable[[float], str]) -> str:
    left, bottom = 50, 290
    y_ticks = round_ticks(max(y for points in lines.values() for _, y in points) or 1)

    def x_of(x: float) -> int:
        return round(left + (x - x_ticks[0]) / (x_ticks[-1] - x_ticks[0]) * (RIGHT - left))

    def y_of(y: float) -> int:
        return round(bottom - y / y_ticks[-1] * (bottom - TOP))

    parts = [text(x_of(x), bottom + 18, x_label(x), "middle") for x in x_ticks]
    for y in y_ticks:
        parts += [rule(left, y_of(y), RIGHT, y_of(y)), text(left - 6, y_of(y) + 4, f"{y:g}", "end")]
    for index, points in reversed(list(enumerate(lines.values()))):
        pixels = [(x_of(x), y_of(y)) for x, y in points]
        corners = [f"{x},{y}" for i, (x, y) in enumerate(pixels)
                   if not (0 < i < len(pixels) - 1 and pixels[i - 1][1] == y == pixels[i + 1][1])]
        parts.append(f'<polyline points="{" ".join(corners)}" fill="none" '
                     f'stroke="{colour(index)}" stroke-width="{1.5 if index else 2.5}"/>')
    return document(title, list(lines), bottom + 28, parts)


def scale_chart(results: Results, rows: list[RowResult]) -> str:
    places = [math.log2(int(row.name.split("/")[1])) for row in rows]
    lines = {name: [(x, y) for x, row in zip(places, rows) if (y := tables.throughput(row, name))]
             for name in results.allocators}
    return line_chart("Millions of operations per CPU-second, by number of threads", lines, places,
                      lambda x: f"{2 ** x:,.0f}")


def memory_chart(results: Results, row: RowResult) -> str:
    charged = all(sample.charged_over_time for samples in row.samples.values()
                  for sample in samples)
    lines = {name: [(seconds, size / tables.MIB) for sample in row.samples.get(name, [])
                    for seconds, size in
                    (sample.charged_over_time if charged else sample.rss_over_time)]
             for name in results.allocators}
    end = max(x for points in lines.values() for x, _ in points)
    title = f"{'MiB charged' if charged else 'RSS in MiB'}: {row.summary}"
    return line_chart(title, lines, round_ticks(max(end, 0.01)), lambda x: f"{x:g} s")


def all_charts(results: Results) -> dict[str, str]:
    """By name, as the tables refer to them."""
    def measured(kind: str) -> list[RowResult]:
        return [row for row in results.of_kind(kind) if row.samples.keys() & results.allocators]

    charts = {row.name.replace("/", "-"): memory_chart(results, row) for row in measured("memory")}
    charts |= {group.chart: cost_chart(results, group) for group in tables.groups(results)}
    if len(measured("scale")) > 1:
        charts["scale"] = scale_chart(results, measured("scale"))
    return charts
