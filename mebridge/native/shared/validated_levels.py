"""The misclassification that validated rows show, and each row's influence on it."""

from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Bools, Floats, Ints
from mebridge.native.shared.sandwich import Influence, on_rows
from mebridge.numerics.selection.decision import tenths
from mebridge.numerics.selection.levels import CrossTable, ReweightedTable, UnseenLevelsError
from mebridge.spec.errors.misclassification import Misclassification, level_positions
from mebridge.spec.sample import Sample


@dataclass(frozen=True, eq=False)
class ValidatedLevels:
    """``table`` counts the ``rows`` of the table at ``index``; a separate frame is ``analysed``."""

    table: CrossTable
    index: int | None
    rows: Bools
    analysed: Bools

    @classmethod
    def of(cls, error: Misclassification, labels: list[str], sample: Sample) -> "ValidatedLevels":
        source, chosen = sample.table_of(error), sample.chosen_by_record(error)
        rows, analysed = sample.counted(error), sample.units_of(error).is_first
        recorded, true = (level_positions(source, n, labels)[rows] for n in error._external_columns)
        groups = frame = None
        if chosen and chosen.by_outcome:
            groups = tenths(sample.outcome[rows])
        if chosen and not chosen.is_own_frame:
            frame = level_positions(sample.table, error.variable, labels)[analysed]
        table = cross_table(error.variable, labels, recorded, true, bool(chosen), groups, frame)
        return cls(table, sample.table_index(error), rows, analysed)

    def influence(self, slope: Floats) -> Influence:
        """Given derivatives in the matrix's entries: recorded × true × coefficients."""
        own, of_frame = self.table.influence(self.table.slope_in_joint(slope))
        influence = {self.index: on_rows(own, self.rows)}
        if of_frame is not None:
            influence[None] = on_rows(of_frame, self.analysed)
        return influence


def cross_table(
    variable: str,
    labels: list[str],
    recorded: Ints,
    true: Ints,
    is_by_record: bool,
    groups: Ints | None = None,
    frame: Ints | None = None,
) -> CrossTable:
    try:
        if is_by_record:
            table: CrossTable = ReweightedTable(recorded, true, len(labels), groups, frame)
        else:
            table = CrossTable(recorded, true, len(labels))
    except UnseenLevelsError as unseen:
        lack = "at no value of the outcome do they include every level"
        if unseen.levels:
            lack = f"none is recorded as {quoted(labels[j] for j in unseen.levels)}"
        raise MebridgeError(
            f"The validated rows were chosen by the recorded level of {variable!r}, and {lack}, so "
            "the misclassification cannot be estimated. Validate some rows of each recorded "
            "level, or give a matrix from another source."
        ) from None
    if (absent := ~table.joint.any(axis=0)).any():
        raise MebridgeError(
            f"No validation row has the true level {quoted(np.array(labels)[absent])} of "
            f"{variable!r}, so its misclassification cannot be estimated. Validate more "
            "rows, or merge levels."
        )
    return table
