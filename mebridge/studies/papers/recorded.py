"""Our own figures from the full-size run in the docs, for cells that no paper can vouch for.

Without them, any value at all would pass in a cell that is known to differ, or is not judged.
scripts/reproduction_report.py writes the files.
"""

import csv
import math
from importlib.resources import files

from mebridge.studies.papers.differences import known_difference
from mebridge.studies.papers.table import Cell
from mebridge.studies.papers.verdict_rule import Printed

DECIMALS = 6
_ROBUST = {"mean": "median", "sd": "iq_sd"}

# A row, a method, a term and a statistic.
Figure = tuple[int, str, str, str]


def guarded_figure(study: str, cell: Cell) -> Figure | None:
    """What is recorded for this cell, if anything. Moments that may not exist have stand-ins."""
    if cell.unsettled or math.isnan(cell.printed.value):
        return *cell[:3], _ROBUST.get(cell.statistic, cell.statistic)
    return cell[:4] if known_difference(study, cell) else None


def recorded_figures(study: str) -> dict[Figure, Printed]:
    source = files(__package__) / "full_run" / f"{study}.csv"
    if not source.is_file():
        return {}
    return {
        (int(row), method, term, statistic): Printed(float(ours), 10.0**-DECIMALS, float(fits))
        for row, method, term, statistic, ours, fits in csv.reader(
            source.read_text(encoding="utf-8").splitlines()[1:]
        )
    }
