"""Data and effects under which regression calibration is biased."""

from contextlib import suppress

import numpy as np
from scipy.special import betainc

from mebridge._typing import Floats
from mebridge.diagnostics.link_bias import berkson_logit_doubts, lognormal_link_doubts
from mebridge.diagnostics.lognormal import fit_lognormal
from mebridge.diagnostics.lognormal_departures import departures
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.linalg import CollinearError
from mebridge.spec.calibration_kinds import is_berkson, original_scale_columns
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.law import uses_law
from mebridge.spec.law.terms import is_linear
from mebridge.spec.methods.regression_calibration import SUBSTUDY_VARIANTS
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use

_SELECTION_P_VALUE = 0.001


def doubts(study: Study) -> list[str]:
    analysis = study.analysis
    if analysis.options["variant"] in SUBSTUDY_VARIANTS:
        return []
    warnings = _selective_replicates(study)
    # Data that defeat a check, such as separated outcomes, get a better message from the engine.
    failures = (np.linalg.LinAlgError, CollinearError, NoConvergenceError)
    with np.errstate(all="ignore"), suppress(*failures):
        if is_berkson(analysis) and analysis._model.is_logistic:
            warnings += berkson_logit_doubts(study)
        fitted = {j: fit_lognormal(study, j) for j in original_scale_columns(study)}
        if models := {j: model for j, model in fitted.items() if model is not None}:
            warnings += [text for j, each in models.items() for text in departures(study, j, each)]
            warnings += lognormal_link_doubts(study, models)
    return warnings


def _selective_replicates(study: Study) -> list[str]:
    """Carroll's moments weight rows by their counts, so those must not depend on the covariates."""
    warnings = []
    for error in study.analysis.errors:
        if not error._replicates:
            continue
        rows = study.sample.counted(error)
        counts, matrix = error._counts(study.sample.table)[rows], _linear_columns(study)[rows]
        counts -= counts.mean()
        if not counts.any():
            continue
        centred = matrix - matrix.mean(axis=0)
        centred = centred[:, np.ptp(matrix, axis=0) > 0]
        centred /= centred.std(axis=0)
        slopes, _, rank, _ = np.linalg.lstsq(centred, counts)
        left = np.sum((counts - centred @ slopes) ** 2) / (counts @ counts)
        df = len(counts) - rank - 1
        if df > 0 and left < 0.99 and betainc(df / 2, rank / 2, left) < _SELECTION_P_VALUE:
            warnings.append(
                f"The number of replicates of {error._variable!r} depends on the covariates, which "
                "biases this calibration. Give each row's error variance with Known."
                + or_use(study, "maximum_likelihood", "simex")
            )
    return warnings


def _linear_columns(study: Study) -> Floats:
    """A noisier row has a larger square, so a curve's variable stands in for the curve."""
    analysis, sample = study.analysis, study.sample
    if not uses_law(study):
        return sample.matrix
    kept = [is_linear(column, analysis) for column in study.design.columns]
    measures = (
        on_additive_scale(analysis._error_of(name), sample.values[name])
        for name in analysis._error_prone
    )
    return np.column_stack([sample.matrix[:, kept], *measures])
