"""What a run measured, in the shape in which it is saved as JSON."""

import json
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

FORMAT = 1

# The name under which the subject runs a second time, to show the noise.
CONTROL = "A/A"

# The kinds of row that run in rounds, beside the control.
TIMED_KINDS = ("program", "speed", "start", "scale", "latency")


class BenchError(Exception):
    """Something that the user can put right. It is shown without a traceback."""


@dataclass
class Sample:
    """One process's figures. Times are in seconds and sizes in bytes, unless the name says."""

    figures: dict[str, float]
    rss_over_time: list[list[float]] = field(default_factory=list)
    note: str = ""
    charged_over_time: list[list[float]] = field(default_factory=list)


@dataclass
class RowResult:
    name: str
    kind: str
    summary: str
    samples: dict[str, list[Sample]] = field(default_factory=dict)  # by allocator, then round
    failures: dict[str, str] = field(default_factory=dict)

    def values(self, allocator: str, figure: str) -> list[float]:
        return [sample.figures[figure] for sample in self.samples.get(allocator, [])
                if figure in sample.figures]


@dataclass
class Results:
    allocators: dict[str, str]  # name to version, the subject first; the control is not listed
    machine: str
    huge_pages: bool = True
    work: float = 1.0
    settings: dict[str, str] = field(default_factory=dict)  # allocators' environment variables
    rows: list[RowResult] = field(default_factory=list)
    charged: str = ""  # where the charged figures come from; without it there is only RSS

    @property
    def subject(self) -> str:
        return next(iter(self.allocators))

    @property
    def peers(self) -> list[str]:
        return list(self.allocators)[1:]

    def of_kind(self, *kinds: str) -> list[RowResult]:
        return [row for row in self.rows if row.kind in kinds]

    def so_far(self) -> "Results":
        """Without the rows that have not had a turn yet."""
        return replace(self, rows=[row for row in self.rows if row.samples or row.failures])

    def save(self, path: Path) -> None:
        """Replaces the file in one step, so that a run that is killed leaves a whole one."""
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps({"format": FORMAT, **asdict(self)}) + "\n")
        draft.replace(path)


def load(path: Path) -> Results:
    try:
        data = json.loads(path.read_text())
        if data.pop("format") != FORMAT or not data["allocators"]:
            raise ValueError("unknown format")
        for row in data["rows"]:
            row["samples"] = {name: [Sample(**sample) for sample in samples]
                              for name, samples in row["samples"].items()}
        data["rows"] = [RowResult(**row) for row in data["rows"]]
        return Results(**data)
    except OSError as error:
        raise BenchError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise BenchError(f"{path} is not a results.json of this runner") from error
