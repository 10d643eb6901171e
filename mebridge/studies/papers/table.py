"""A paper's table: the settings to simulate, and the cells to compare."""

import csv
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import NamedTuple

from mebridge.studies.papers.verdict_rule import Printed
from mebridge.studies.setting import Setting

PAPERS_REPLICATIONS = 1000


class Cell(NamedTuple):
    """``formula`` gives our value where nothing is simulated. An unsettled cell is not judged."""

    row: int
    method: str
    term: str
    statistic: str
    printed: Printed
    formula: Callable[[], float] | None = None
    unsettled: bool = False


@dataclass(frozen=True)
class Table:
    """``replications`` names the methods that the paper ran other than 1,000 times."""

    name: str
    title: str
    labels: Sequence[str]
    settings: Sequence[Setting]
    cells: Sequence[Cell]
    replications: Mapping[str, int] = field(default_factory=dict)

    def full_size(self, method: str) -> int:
        return self.replications.get(method, PAPERS_REPLICATIONS)


def published_cells(name: str, replications: Mapping[str, int] | None = None) -> Iterator[Cell]:
    """The figures stored as printed, so that their digits give their rounding."""
    text = (files(__package__) / "published" / f"{name}.csv").read_text(encoding="utf-8")
    for line in csv.DictReader(each for each in text.splitlines() if not each.startswith("#")):
        row, method, term = int(line.pop("row")), line.pop("method"), line.pop("term")
        size = (replications or {}).get(method, PAPERS_REPLICATIONS)
        for statistic, figure in line.items():
            if figure:
                rounding = 0.5 * 10.0 ** -len(figure.partition(".")[2])
                printed = Printed(float(figure), rounding, size, float(line.get("sd") or math.nan))
                yield Cell(row, method, term, statistic, printed)


def exact(value: float = math.nan) -> Printed:
    """A value from theory, or with none given, the lack of any figure."""
    return Printed(value, 0.0, math.inf)
