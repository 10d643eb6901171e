"""Estimates and tests of a misclassification (docs/error-checks.md#misclassification)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaincinv, expit, logit, ndtri

from mebridge._typing import Floats, Ints
from mebridge.native.shared.validated_levels import cross_table
from mebridge.numerics.selection.decision import (
    BY_OUTCOME,
    BY_RECORD,
    ChiSquare,
    Choice,
    association,
    indicators,
    is_by_record,
    is_plain,
    tenths,
)
from mebridge.numerics.selection.levels import CrossTable
from mebridge.spec.error_checks import ErrorData, cell_name
from mebridge.spec.errors.base import RANDOM

_Rows = dict[str, tuple[float, ...]]


def check_levels(data: ErrorData) -> tuple[_Rows, _Rows]:
    error, (recorded, true), stated = data.error, data.positions, data.error._selection
    groups = _outcome_groups(data) if data.outcome else None
    tests: dict[str, ChiSquare] = {}
    asked: dict[str, ChiSquare] = {}
    if error._external is None and (true < 0).any():
        choice = Choice(true >= 0, 1.0 * recorded, True, np.empty((len(true), 0)), groups)
        asked = {} if stated == RANDOM else choice.questions(stated)
        tests["chosen by recorded level"] = asked.get(BY_RECORD) or choice.by_record()
    by_record, by_outcome = is_by_record(stated, asked), is_plain(asked, BY_OUTCOME)
    strata = groups if by_outcome else None
    table = cross_table(error.variable, data.labels, recorded, true, by_record, strata)
    if data.outcome and not by_outcome:
        tests["differs by outcome"] = association(_within_true_levels(data))
    estimates = _estimates(table, data.labels, by_record, data.alpha)
    return estimates, {k: (t.statistic, t.df, np.nan, t.p_value) for k, t in tests.items()}


def _outcome_groups(data: ErrorData) -> Ints:
    outcome = data.table.values[str(data.outcome)]
    seen, groups = ~np.isnan(outcome), np.zeros(len(outcome), dtype=np.int64)
    groups[seen] = 1 + (
        outcome[seen] if data.outcome in data.table.levels else tenths(outcome[seen])
    )
    return groups


def _within_true_levels(data: ErrorData) -> Iterator[tuple[Floats, Floats]]:
    (recorded, true), outcome = data.positions, data.table.values[str(data.outcome)]
    for level in range(len(data.labels)):
        rows = (true == level) & ~np.isnan(outcome)
        is_text = data.outcome in data.table.levels
        yield (
            indicators(recorded[rows]),
            indicators(outcome[rows]) if is_text else outcome[rows, None],
        )


def _estimates(table: CrossTable, labels: list[str], by_record: bool, alpha: float) -> _Rows:
    joint, size = table.joint, len(labels)
    total, identity = joint.sum(), np.eye(size)

    def share(count: float, of: float, slope: Floats) -> tuple[float, ...]:
        """``slope`` is the share's derivative in ``joint``."""
        if not by_record:
            return count / of, *_clopper_pearson(count, of, alpha)
        influence = table.influence(slope[:, :, None])[0]
        return count / of, *_logit_limits(count / of, float(np.linalg.norm(influence)), alpha)

    rows = {}
    for t, of in enumerate(joint.sum(axis=0)):
        for r, count in enumerate(joint[:, t]):
            slope = np.outer(identity[r] - count / of, identity[t]) / of
            rows[cell_name(labels[t], labels[r])] = share(count, of, slope)
    right = np.trace(joint)
    rows["agreement"] = share(right, total, (identity - right / total) / total)
    by_chance = joint.sum(axis=0) @ joint.sum(axis=1) / total**2
    return rows | {"kappa": ((right / total - by_chance) / (1 - by_chance), np.nan, np.nan)}


def _clopper_pearson(count: float, of: float, alpha: float) -> tuple[float, float]:
    low = betaincinv(count, of - count + 1, alpha / 2) if count else 0.0
    return low, betaincinv(count + 1, of - count, 1 - alpha / 2) if count < of else 1.0


def _logit_limits(share: float, error: float, alpha: float) -> tuple[float, float]:
    if not 1e-12 < share < 1 - 1e-12:
        return np.nan, np.nan
    margin = ndtri(1 - alpha / 2) * error / (share * (1 - share))
    return expit(logit(share) - margin), expit(logit(share) + margin)
