"""Validated rows which show that one misclassification matrix does not hold for every row."""

import numpy as np

from mebridge.diagnostics.substudy_selection import is_also_by_outcome, is_chosen
from mebridge.numerics.selection.decision import association, indicators
from mebridge.spec.errors.misclassification import Misclassification
from mebridge.spec.prepared import Study

_P_VALUE = 0.005


def doubts(study: Study) -> list[str]:
    return [
        text
        for error in study.analysis._misclassified
        if error._partial_columns and study.analysis._estimator is None
        for text in _differential(study, error)
    ]


def _differential(study: Study, error: Misclassification) -> list[str]:
    """Within each true level, the record should say nothing more of the other side of the model."""
    sample, is_outcome = study.sample, error.variable == study.analysis._parsed.response.name
    recorded, truth = sample.values[error.variable], sample.values[str(error.truth)]
    others, counted = (
        sample.matrix if is_outcome else sample.outcome[:, None],
        sample.counted(error),
    )
    strata = (counted & (truth == level) for level in np.unique(truth[~np.isnan(truth)]))
    test = association((indicators(recorded[rows]), others[rows]) for rows in strata)
    # A choice of rows by both the record and the outcome associates them by itself.
    if test.p_value >= _P_VALUE or is_also_by_outcome(study, error):
        return []
    remedy = (
        f"Use naive with {error.truth!r} in place of {error.variable!r}, which fits the validated "
        "rows alone."
    )
    if is_chosen(study, error):
        remedy = (
            f"Use naive with {error.truth!r} in place of {error.variable!r}, variance='sandwich', "
            "and weights of one over the share validated at each recorded level."
        )
    return [
        f"In the validated rows, the misclassification of {error.variable!r} differs by "
        f"{'the covariates' if is_outcome else 'the outcome'}, which biases MC-SIMEX, and no "
        f"correction here allows for it. {remedy}"
    ]
