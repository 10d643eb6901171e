"""Rows that look like one measurement, and so one error, repeated."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mebridge._typing import Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import robust_variances, serving
from mebridge.spec.units import Units, noun

_LEAST_VALUES = 15
# Of the rows, beyond chance. Fewer repeats than this hardly change a standard error.
_REPEATED_SHARE = 0.3
# The median |log ratio| of neighbouring gaps is log 3 for continuous values, and 0 on a grid.
_UNEVEN_GAPS = 0.5
# Repeats of a value other than the commonest, all within groups, that chance would not give.
_LEAST_REPEATS = 10
_MOST_COLUMNS = 100


def doubts(study: Study) -> list[str]:
    """With a formula and cluster=, the rows' own equations still hold, and so does the variance."""
    analysis, sample = study.analysis, study.sample
    has_intervals = sample.follow_up is not None and sample.follow_up.has_start
    if has_intervals or (analysis._cluster and analysis._estimator is None):
        return []
    found = []
    for error in (each for each in analysis.errors if each._kind != "berkson"):
        for name in error._variables:
            values, rows = sample.values[name], sample.units_of(error).first
            is_clustered = sample.cluster and analysis._estimator is None
            if is_clustered and _varies_only_between(values, sample.clusters):
                # The clusters cover any sharing, unless it is wider than they are.
                rows = Units(sample.clusters).first
            column = _grouping_column(study, error, values[rows], rows)
            if column or _is_shared(values[rows]):
                found.append(
                    f"Several {noun(error)} have the same value of {name!r}, as if they shared one "
                    f"measurement, but {_consequence(study)} {_remedy(study, error, column)}"
                )
    return found


def _varies_only_between(values: Floats, groups: Ints) -> bool:
    return not Units(groups).differ(values).any()


def _consequence(study: Study) -> str:
    if study.analysis._estimator is not None:
        return "SIMEX adds separate noise to each, which can badly bias a mixed or GEE model."
    return "the standard errors take them to be independent, and may be far too small."


def _remedy(study: Study, error: Any, column: str | None) -> str:
    analysis = study.analysis
    advice = (
        f"Give the description unit={column!r}"
        if column
        else "Name the column that marks each measurement in the description's unit="
    )
    if not hasattr(error, "unit"):
        return "Keep one row for each measurement."
    errors = [replace(e, unit="(unit)") if e is error else e for e in analysis.errors]
    if analysis._estimator is not None:
        return f"{advice}."
    if serving(analysis, analysis.method, errors=errors):
        variance, robust = analysis.options["variance"], robust_variances(analysis)
        is_mended = variance in (*robust, analysis._spec.options["variance"].default)
        return f"{advice}." if is_mended else f"{advice}, and use variance={robust[0]!r}."
    others = " or ".join(serving(analysis, errors=errors))
    return f"{advice}, and use {others}." if others else "Keep one row for each measurement."


def _grouping_column(
    study: Study, error: ErrorDescription, values: Floats, rows: Ints
) -> str | None:
    """Identifiers in an estimator's table that fix the variable, which may have few values."""
    if study.frame is None:
        return None
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) > (1 - _REPEATED_SHARE) * len(values):
        return None
    is_rare = values != distinct[counts.argmax()]
    for name, column in study.frame.iloc[study.rows[rows], :_MOST_COLUMNS].items():
        if not isinstance(name, str) or name in error._shared_columns:
            continue
        if column.dtype.kind == "f" and (column % 1 > 0).any():  # Identifiers are whole numbers.
            continue
        try:
            groups = Units.of(pd.factorize(column)[0])
        except TypeError:  # Such as lists.
            continue
        if (
            _LEAST_VALUES <= len(groups) < (1 - _REPEATED_SHARE) * len(values)
            and np.sum(is_rare & ~groups.is_first) >= _LEAST_REPEATS
            and _varies_only_between(values, groups.codes)
        ):
            return name
    return None


def _is_shared(values: Floats) -> bool:
    distinct, counts = np.unique(values, return_counts=True)
    if not _LEAST_VALUES <= len(distinct) < (1 - _REPEATED_SHARE) * len(values):
        return False
    # Rounded values repeat too, but not in runs, unless the table is sorted by them.
    steps, chance = np.diff(values), np.sum((counts / len(values)) ** 2)
    is_sorted = min(np.mean(steps > 0), np.mean(steps < 0)) < 0.2 * np.mean(steps != 0)
    if not is_sorted and np.mean(steps == 0) - chance > _REPEATED_SHARE * (1 - chance):
        return True
    unevenness = np.median(np.abs(np.diff(np.log(np.diff(distinct)))))
    return bool(unevenness > _UNEVEN_GAPS and np.mean(counts > 1) > 0.7)
