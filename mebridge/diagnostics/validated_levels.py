"""Validated rows which show that one misclassification matrix does not hold for every row."""

import numpy as np
from scipy.special import chdtrc

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.diagnostics.error_share import exact_columns
from mebridge.spec.errors.misclassification import Misclassification
from mebridge.spec.prepared import Study

_P_VALUE = 0.005


def doubts(study: Study) -> list[str]:
    return [
        text
        for error in study.analysis._misclassified
        if error._partial_columns and study.analysis._estimator is None
        for text in (*_differential(study, error), *_chosen_by_record(study, error))
    ]


def _differential(study: Study, error: Misclassification) -> list[str]:
    """Within each true level, the record should say nothing more of the other side of the model."""
    sample, is_outcome = study.sample, error.variable == study.analysis._parsed.response.name
    recorded, truth = sample.values[error.variable], sample.values[str(error.truth)]
    others = sample.matrix if is_outcome else sample.outcome[:, None]
    strata = (truth == level for level in np.unique(truth[~np.isnan(truth)]))
    tests = [_association(_indicators(recorded[rows]), others[rows]) for rows in strata]
    if not _is_significant(tests):
        return []
    return [
        f"In the validated rows, the misclassification of {error.variable!r} differs by "
        f"{'the covariates' if is_outcome else 'the outcome'}, which biases MC-SIMEX, and no "
        f"correction here allows for it. Use naive with {error.truth!r} in place of "
        f"{error.variable!r}, which fits the validated rows alone."
    ]


def _chosen_by_record(study: Study, error: Misclassification) -> list[str]:
    """Rows may be chosen by the outcome or covariates, which leaves P(recorded | true) alone."""
    sample, is_outcome = study.sample, error.variable == study.analysis._parsed.response.name
    inside = error._in_substudy(sample.table)[:, None].astype(float)
    given = exact_columns(study)
    given = given if is_outcome else np.column_stack([given, sample.outcome])
    ones, recorded = np.ones(len(sample)), _indicators(sample.values[error.variable])
    left = (residuals(each, given, ones) for each in (recorded, inside))
    if not _is_significant([_association(*left)]):
        return []
    return [
        f"The validated rows were chosen by the recorded level of {error.variable!r}, which "
        "biases the estimated matrix. Count them by recorded and true level, divide by the share "
        "validated at that recorded level, scale each true level to sum to one, and give "
        "Misclassification that matrix; the standard errors will then treat it as known."
    ]


def _indicators(levels: Floats) -> Floats:
    return (levels[:, None] == np.unique(levels)[1:]).astype(float)


def _association(first: Floats, second: Floats) -> tuple[float, int]:
    """n times the squared canonical correlations, and its df: Pearson's χ² for two factors."""
    bases = []
    for columns in (first, second):
        varying = columns[:, np.ptp(columns, axis=0) > 0]
        if not varying.size:
            return 0.0, 0
        directions, sizes, _ = np.linalg.svd(
            (varying - varying.mean(axis=0)) / varying.std(axis=0), full_matrices=False
        )
        bases.append(directions[:, sizes > 1e-7 * sizes[0]])
    correlations = bases[0].T @ bases[1]
    return (len(first) - 1) * float(np.sum(correlations**2)), correlations.size


def _is_significant(tests: list[tuple[float, int]]) -> bool:
    statistic, df = sum(each[0] for each in tests), sum(each[1] for each in tests)
    return bool(df and chdtrc(df, statistic) < _P_VALUE)
