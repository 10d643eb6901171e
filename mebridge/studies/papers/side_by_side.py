"""A table's cells, each with our figure and its verdict."""

import math
from typing import Any

import pandas as pd

from mebridge.studies.papers import verdict_rule
from mebridge.studies.papers.differences import known_difference
from mebridge.studies.papers.recorded import guarded_figure, recorded_figures
from mebridge.studies.papers.table import Cell, Table


class Judge:
    """``estimates`` are the table's fits, as ``estimates_table`` lays them out."""

    def __init__(self, table: Table, estimates: pd.DataFrame) -> None:
        self._table, self._recorded = table, recorded_figures(table.name)
        self._groups = dict(iter(estimates.groupby(["row", "method", "term"])))
        self._no_fits = estimates[:0]
        # The whole table's count, so that a verdict does not depend on which others were run.
        self._count = sum(not (each.formula or each.unsettled) for each in table.cells)
        self._reports_failures = {each[:2] for each in table.cells if each.statistic == "failed"}

    def measure(
        self, cell: Cell, statistic: str, printed: verdict_rule.Printed
    ) -> verdict_rule.Measured:
        if cell.formula:
            return verdict_rule.Measured(cell.formula(), 0.0, math.inf)
        return verdict_rule.measure(statistic, self._fits(cell), printed)

    def line(self, cell: Cell) -> dict[str, Any]:
        fits, ours = self._fits(cell), self.measure(cell, cell.statistic, cell.printed)
        failed = int(fits["failure"].notna().sum())
        outcome = verdict_rule.judge(ours, cell.printed, self._count)
        if failed > verdict_rule.MOST_FAILED * len(fits) and cell[:2] not in self._reports_failures:
            outcome = verdict_rule.TOO_FEW
        elif cell.unsettled and outcome != verdict_rule.TOO_FEW:
            outcome = verdict_rule.UNSETTLED
        allowed = math.nan
        if outcome in (verdict_rule.AGREES, verdict_rule.DIFFERS):
            allowed = verdict_rule.allowance(ours, cell.printed, self._count)
        outcome, note, strayed = self._beside_record(cell, outcome)
        return {
            "row": cell.row,
            "setting": self._table.labels[cell.row - 1],
            "method": cell.method,
            "term": cell.term,
            "statistic": cell.statistic,
            "published": cell.printed.value,
            "ours": ours.value,
            "mc_error": math.nan if cell.unsettled else ours.error,
            "allowed": allowed,
            "verdict": outcome,
            "fits": len(fits),
            "failed": failed,
            "note": note,
            "strayed": strayed,
        }

    def _beside_record(self, cell: Cell, outcome: str) -> tuple[str, str, str]:
        """The final verdict, its note, and how the cell left our recorded run, if it did.

        A cell that differs with no note fails the run.
        """
        figure = guarded_figure(self._table.name, cell)
        if figure is None or outcome in (verdict_rule.AGREES, verdict_rule.TOO_FEW):
            return outcome, "", ""
        statistic = figure[-1]
        if (recorded := self._recorded.get(figure)) is None:
            return verdict_rule.DIFFERS, "", f"no {statistic} is recorded"
        ours = self.measure(cell, statistic, recorded)
        if verdict_rule.judge(ours, recorded, self._count) == verdict_rule.DIFFERS:
            strayed = f"our {statistic} is {ours.value:.4g}, and was {recorded.value:.4g}"
            return verdict_rule.DIFFERS, "", strayed
        if outcome == verdict_rule.UNSETTLED:
            return outcome, f"our {statistic} is {ours.value:.3f}", ""
        return outcome, known_difference(self._table.name, cell), ""

    def _fits(self, cell: Cell) -> pd.DataFrame:
        return self._no_fits if cell.formula else self._groups.get(cell[:3], self._no_fits)
