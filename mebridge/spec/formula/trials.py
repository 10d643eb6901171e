"""A ``cbind(events, failures)`` outcome, as a proportion and its number of trials."""

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.spec.formula.constants import evaluate_finite
from mebridge.spec.formula.expression import Expression
from mebridge.spec.table import Table


def with_any_trials(outcome: Expression, table: Table, usable: Bools) -> Bools:
    """Those of the usable rows."""
    rows, kept = np.flatnonzero(usable), usable.copy()
    kept[rows] = sum(_counts(outcome, table.take(rows))) > 0
    if usable.any() and not kept.any():
        raise MebridgeError(f"{outcome.label!r} has no trials in any row. Check the counts.")
    return kept


def proportions_and_trials(outcome: Expression, table: Table) -> tuple[Floats, Floats]:
    events, failures = _counts(outcome, table)
    return events / (events + failures), events + failures


def _counts(outcome: Expression, table: Table) -> list[Floats]:
    counts = [evaluate_finite(each, table) for each in outcome.args]
    for each, values in zip(outcome.args, counts, strict=True):
        if (negative := values < 0).any():
            raise MebridgeError(
                f"{each.label!r} is negative in {table.first(negative)}, but it is a count in "
                "cbind(events, failures). Correct or drop those rows."
            )
    return counts
