"""A Surv() outcome: its times, events and strata, checked (docs/methods/cox.md)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge._typing import Floats, Ints
from mebridge.spec.formula.constants import fixed
from mebridge.spec.formula.design import Column, Part
from mebridge.spec.formula.encodings import Indicator
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.terms import Formula
from mebridge.spec.table import Table

# survival::coxph's tolerance for tied times, and a gap too wide to be only rounding.
_TIE_TOLERANCE = float(np.sqrt(np.finfo(float).eps))
_MORE_THAN_ROUNDING = 1e-11


@stored
@dataclass(frozen=True, eq=False)
class FollowUp:
    """Each row is at risk over (start, stop]. ``times`` has stop last, after any start."""

    times: Floats
    strata: Ints

    @property
    def has_start(self) -> bool:
        return self.times.shape[1] == 2

    def take(self, rows: Ints) -> "FollowUp":
        return FollowUp(self.times[rows], self.strata[rows])

    def ranks(self) -> tuple[Ints, Ints]:
        """Start and stop as ranks from 1, nearly equal times sharing one. No start is rank 0."""
        distinct, positions = np.unique(self.times.ravel(), return_inverse=True)
        apart = np.diff(distinct) > _tie_gap(distinct)
        ranks = np.cumsum(np.append(True, apart))[positions].reshape(self.times.shape)
        stop = ranks[:, -1]
        return (ranks[:, 0] if self.has_start else np.zeros_like(stop)), stop


def event_code(formula: Formula, table: Table) -> int:
    """2 where the status is coded 1 and 2, and otherwise 1. As in R, every row has a say."""
    status = fixed(formula.response.args[-1], table).evaluate(table.values)
    return 2 if (status == 2).any() else 1


def read_strata(formula: Formula, used: Table) -> Ints:
    """Numbered in order of appearance."""
    strata = np.zeros(len(used), dtype=np.int64)
    for variable in formula.strata:
        codes = pd.factorize(used.values[variable.expression.name])[0]
        strata = pd.factorize(strata * len(used) + codes)[0]
    return strata


def read_survival(
    formula: Formula, table: Table, used: Table, is_logged: bool = False
) -> tuple[Floats, FollowUp]:
    """The event indicator and the follow-up of the rows used."""
    *times, status = formula.response.args
    strata = read_strata(formula, used)
    follow_up = FollowUp(
        np.column_stack([fixed(each, used).evaluate(used.values) for each in times]), strata
    )
    if is_logged and (zero := follow_up.times[:, 0] <= 0).any():
        raise MebridgeError(
            f"The time {times[0].label!r} is {follow_up.times[zero, 0][0]:g} in {used.first(zero)}"
            ", but this model takes its logarithm, so it must be positive. Correct those values. "
            "A row censored at zero says nothing, and can be dropped; family='cox' takes events "
            "at zero."
        )
    _check_times(times, follow_up, used)
    return _events(status, event_code(formula, table), used), follow_up


def stratum_indicators(formula: Formula, follow_up: FollowUp, used: Table) -> list[Column]:
    """A column for each stratum, in order of appearance."""
    expressions = [variable.expression for variable in formula.strata]
    return [
        Column(tuple(Part(e.label, e, Indicator(used.values[e.name][row])) for e in expressions))
        for row in np.unique(follow_up.strata, return_index=True)[1]
    ]


def merged_times_warnings(follow_up: FollowUp) -> list[str]:
    distinct = np.unique(follow_up.times)
    gaps, limit = np.diff(distinct), _tie_gap(distinct)
    if not ((gaps <= limit) & (gaps > _MORE_THAN_ROUNDING * np.abs(distinct).mean())).any():
        return []
    return [
        f"Times within {limit:.2g} of one another are treated as tied, as in R's coxph, and some "
        "here are. To keep them apart, measure time from a nearer origin or in smaller units."
    ]


def _tie_gap(distinct: Floats) -> float:
    return _TIE_TOLERANCE * max(1.0, float(np.abs(distinct).mean()))


def _check_times(times: list[Expression], follow_up: FollowUp, used: Table) -> None:
    for time, values in zip(times, follow_up.times.T, strict=True):
        if (undefined := ~np.isfinite(values)).any():
            raise MebridgeError(
                f"The time {time.label!r} is undefined or infinite in {used.first(undefined)}. "
                "Correct or drop those rows."
            )
    if len(times) == 1 and (negative := follow_up.times[:, 0] < 0).any():
        raise MebridgeError(
            f"The time {times[0].label!r} is negative in {used.first(negative)}. Correct those "
            "values or make them missing. For a scale with another origin, use "
            "Surv(start, stop, event)."
        )
    start, stop = follow_up.ranks()
    if (empty := stop <= start).any():
        raise MebridgeError(
            f"{times[1].label!r} is not later than {times[0].label!r} in {used.first(empty)}, so "
            "there is no time at risk. Correct or drop those rows. The order is "
            "Surv(start, stop, event)."
        )


def _events(status: Expression, code: int, used: Table) -> Floats:
    values = fixed(status, used).evaluate(used.values)
    if (odd := ~np.isin(values, (code - 1, code))).any():
        also = ", and 2 elsewhere" if code == 2 else ""
        raise MebridgeError(
            f"The event {status.label!r} must be coded 0/1, False/True or 1/2, but it is "
            f"{values[odd][0]:g} in {used.first(odd)}{also}. The event comes last in Surv(). To "
            "pick one of several codes, write, for example, Surv(time, status == 2)."
        )
    if not (values == code).any():
        raise MebridgeError(
            f"There are no events: {status.label!r} is {code - 1} in every row used. "
            "Check its coding, and which rows have missing values."
        )
    return (values == code).astype(float)
