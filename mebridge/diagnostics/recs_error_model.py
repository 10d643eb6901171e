"""An error model for RECS that its own tails, or the validation data, contradict."""

from typing import Any

import numpy as np
from scipy.special import fdtrc

from mebridge.diagnostics.biased_measure import BIAS_P_VALUE, bias_shown, validated_pairs
from mebridge.spec.error_model import NORMAL_SCORES
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.methods.recs import models_of
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import use


def doubts(study: Study) -> list[str]:
    analysis, warnings = study.analysis, []
    order = analysis.options["basis"] - 1
    for name, model in models_of(analysis).items():
        if isinstance(model.law, dict) and not _has_moment(model.law, order):
            warnings.append(
                f"The tails of {model.law['name']} are too heavy for basis={order + 1}, which "
                f"needs its moment of order {order}, so the estimates can be far off. Lower "
                "basis, or choose lighter tails."
            )
        if not (error := analysis._error_of(name))._truth:
            continue
        truth = validated_pairs(study.sample, error)[0]
        # A linear bias can be estimated only if the truth varies.
        if model.bias is None and np.ptp(truth) and (doubt := bias_shown(study, error)) is not None:
            warnings.append(
                f"In the validation data {name!r} is a biased measure of {error._truth!r}{doubt}, "
                "but the error model has no bias. "
                + (
                    use(study, "regression_calibration")
                    if doubt
                    else "Use ErrorModel(bias='linear')."
                )
            )
        if study.sample.table_index(error) is None and _mean_is_differential(study, error):
            warnings.append(
                f"Given {error._truth!r}, the mean of {name!r} depends on the outcome or the "
                "exact covariates. RECS lets only the error's variance do so, and its "
                "estimates are biased otherwise. Consider moment_reconstruction or "
                "multiple_imputation."
            )
    return warnings


def _has_moment(law: dict[str, Any], order: int) -> bool:
    """Whether the moment's integrand has passed its peak by the ends of the table of quantiles."""
    distance = np.abs(law["quantiles"] - np.median(law["quantiles"]))
    integrand = (distance / distance.max()) ** order * np.exp(-(NORMAL_SCORES**2) / 2)
    return bool(0 < integrand.argmax() < len(integrand) - 1)


def _mean_is_differential(study: Study, error: ErrorDescription) -> bool:
    """The F test that the outcome and the exact columns add nothing to W's regression on X."""
    sample = study.sample
    seen = sample.table.complete([error._truth]) & sample.counted(error)
    exact = np.delete(sample.matrix, study.design.using(study.analysis._error_prone), axis=1)
    columns = np.column_stack([sample.values[error._truth], sample.outcome, exact])[seen]
    if len(columns) < columns.shape[1] + 2:
        return False
    columns = columns[:, [True, *np.ptp(columns[:, 1:], axis=0).astype(bool)]]
    columns = (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-300)
    measured = sample.values[error._variable][seen]
    measured = measured - measured.mean()
    unexplained, ranks = [], []
    for used in (columns[:, :1], columns):
        coefficients, _, rank, _ = np.linalg.lstsq(used, measured, rcond=1e-9)
        unexplained.append(np.sum((measured - used @ coefficients) ** 2))
        ranks.append(rank)
    added, df = ranks[1] - ranks[0], len(measured) - 1 - ranks[1]
    if not added or unexplained[0] <= 1e-20 * (measured @ measured):
        return False
    ratio = (unexplained[0] / max(unexplained[1], 1e-30 * unexplained[0]) - 1) * df / added
    return bool(fdtrc(added, df, max(ratio, 0)) < BIAS_P_VALUE)
