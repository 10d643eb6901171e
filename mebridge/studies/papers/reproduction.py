"""Run one of the papers' studies, and set each cell beside the published one."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.spec.options import is_sequence, one_of, whole_number
from mebridge.studies.papers import verdict_rule
from mebridge.studies.papers.catalogue import load_table
from mebridge.studies.papers.side_by_side import Judge
from mebridge.studies.papers.table import Cell, Table
from mebridge.studies.runner import MOST_REPLICATIONS, estimates_table, run
from mebridge.studies.setting import Key, Record


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Reproduction:
    """A paper's table beside ours. docs/reproduction.md describes the columns and the verdicts.

    Attributes
    ----------
    cells
        A row for each figure: published, ours, the Monte Carlo error of their difference, verdict.
    estimates
        Every simulated study's estimates and intervals, or the reason that its fit failed.
    full_size
        Whether every cell of the table was run at least as often as in the paper.
    cpu_seconds
        The processor time of the fits, on whichever workers and in whichever runs they were made.
    """

    study: str
    title: str
    cells: pd.DataFrame
    estimates: pd.DataFrame
    full_size: bool
    cpu_seconds: float

    @property
    def passed(self) -> bool:
        """Whether the cells that differ do so as documented, and none had too few fits to judge."""
        verdicts = self.cells["verdict"]
        unexplained = (verdicts == verdict_rule.DIFFERS) & (self.cells["note"] == "")
        return not (unexplained | (verdicts == verdict_rule.TOO_FEW)).any()

    def __repr__(self) -> str:
        shown = self._shown().to_string(index=False, float_format="{:.4f}".format, na_rep="")
        lines = [line.rstrip() for line in shown.splitlines()]
        return "\n".join([self.title, "", *lines, "", self._outcome()])

    def _repr_html_(self) -> str:
        shown = self._shown().to_html(index=False, float_format="{:.4f}".format, na_rep="")
        return f"<p><b>{escape(self.title)}</b></p>{shown}<p>{escape(self._outcome())}</p>"

    def _shown(self) -> pd.DataFrame:
        # A result that was pickled by an earlier release lacks the column.
        is_empty = "strayed" in self.cells and (self.cells["strayed"] == "").all()
        return self.cells.drop(columns="strayed") if is_empty else self.cells

    def _outcome(self) -> str:
        counts = self.cells["verdict"].value_counts()
        words = [f"{len(self.cells)} cells: {', '.join(f'{k} {n}' for k, n in counts.items())}."]
        if len(notes := self.cells["note"][self.cells["verdict"] == verdict_rule.DIFFERS]):
            words.append(f"Differences not documented: {(notes == '').sum()}.")
        if len(fits := self.estimates.drop_duplicates(list(Key._fields))):
            words.append(f"{fits['failure'].notna().sum():,} of {len(fits):,} fits failed.")
        if not self.full_size:
            words.append("This is less than the paper's full study.")
        return " ".join(words)


def reproduce(
    study: str,
    *,
    replications: int | None = None,
    rows: int | Sequence[int] | None = None,
    methods: str | Sequence[str] | None = None,
    seed: int = 1,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Reproduction:
    """Run a published simulation study through the public methods, and judge every cell.

    Parameters
    ----------
    study
        ``"guo-1"`` to ``"guo-3"``; ``"freedman-1"`` to ``"freedman-3"`` or ``"freedman-b1"``;
        ``"zucker-1"`` to ``"zucker-3"`` or ``"zucker-d"``; or ``"yanez"``.
    replications
        Simulated studies in each row. By default the paper's number, which can take hours.
    rows, methods
        Only these rows, counted from 1, and these methods, by the paper's short names.
    seed, n_jobs
        Results depend on the seed, and never on the number of workers. -1 uses every core.
    checkpoint
        A file that keeps finished fits. A later call with the same study and seed reuses them.
    """
    table = load_table(study)
    cells = _chosen(table, rows, methods)
    if replications is not None:
        replications = whole_number("replications", replications, 2, MOST_REPLICATIONS)
        if not table.settings:
            raise MebridgeError(f"{study} is formulas alone, so leave out replications.")
    sizes = {
        (cell.row, cell.method): replications or table.full_size(cell.method)
        for cell in cells
        if cell.formula is None
    }
    return compare_cells(table, cells, run(study, table.settings, sizes, seed, n_jobs, checkpoint))


def compare_cells(
    table: Table, cells: Sequence[Cell], records: Mapping[Key, Record]
) -> Reproduction:
    estimates = estimates_table(table.settings, records)
    lines = list(map(Judge(table, estimates).line, cells))
    full_size = len(cells) == len(table.cells) and all(
        cell.formula or line["fits"] >= table.full_size(cell.method)
        for cell, line in zip(cells, lines, strict=True)
    )
    seconds = sum(record.seconds for record in records.values())
    return Reproduction(table.name, table.title, pd.DataFrame(lines), estimates, full_size, seconds)


def _chosen(table: Table, rows: Any, methods: Any) -> list[Cell]:
    cells = list(table.cells)
    if rows is not None:
        numbers = {whole_number("rows", each, 1, len(table.labels)) for each in _several(rows)}
        cells = [cell for cell in cells if cell.row in numbers]
    if methods is not None:
        known = dict.fromkeys(cell.method for cell in table.cells)
        names = {one_of("methods", each, known) for each in _several(methods)}
        cells = [cell for cell in cells if cell.method in names]
    if not cells:
        raise MebridgeError(f"{table.name} has no cell in those rows and methods. Choose others.")
    return cells


def _several(value: Any) -> list[Any]:
    return list(value) if is_sequence(value) else [value]
