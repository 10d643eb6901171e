"""Rows that look like one measurement, and so one error, repeated."""

import numpy as np

from mebridge._typing import Floats
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import robust_variances, serving, use

_LEAST_VALUES = 15
# Of the rows, beyond chance. Fewer repeats than this hardly change a standard error.
_REPEATED_SHARE = 0.3
# The median |log ratio| of neighbouring gaps is log 3 for continuous values, and 0 on a grid.
_UNEVEN_GAPS = 0.5


def doubts(study: Study) -> list[str]:
    """With a formula and cluster=, the rows' own equations still hold, and so does the variance."""
    analysis, sample = study.analysis, study.sample
    has_intervals = sample.follow_up is not None and sample.follow_up.has_start
    if has_intervals or (analysis._cluster and analysis._estimator is None):
        return []
    return [
        f"Several rows have the same value of {name!r}, as if they shared one measurement, but "
        + _consequence(study)
        for error in analysis.errors
        for name in error._variables
        if error._kind != "berkson" and _is_shared(sample.values[name])
    ]


def _consequence(study: Study) -> str:
    analysis = study.analysis
    if analysis._estimator is not None:
        return (
            "SIMEX adds separate noise to each row, which can badly bias a mixed or GEE model. "
            "Give regression_calibration a formula, with the subjects in cluster=."
        )
    cause = "the standard errors take the rows to be independent, and may be far too small."
    if not serving(analysis, analysis.method, cluster="(subject)"):
        others = use(analysis, cluster="(subject)", otherwise="")
        return f"{cause} " + (
            f"{others[:-1]}, with the subjects in cluster=."
            if others
            else "Keep one row for each measurement."
        )
    robust = robust_variances(analysis)
    needed = "" if analysis.options["variance"] in robust else f", with variance={robust[0]!r}"
    return f"{cause} Name the subjects in cluster={needed}."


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
