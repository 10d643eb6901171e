"""Do the data deny the normal law under which a nonlinear term is averaged?

If X given Z is normal, linear in Z and of one spread in each group, then so is W, but for the
known sizes of its error. So these are the checks of ``lognormal_departures``, on W.
"""

import numpy as np

from mebridge.diagnostics.harm import worst_term
from mebridge.diagnostics.lognormal import (
    Lognormal,
    calibrating_basis,
    error_variances,
    unexplained,
)
from mebridge.diagnostics.lognormal_departures import Checks
from mebridge.results.fit import Fit
from mebridge.spec.errors.kinds import MULTIPLICATIVE, on_additive_scale
from mebridge.spec.law import is_transported, nonlinear_columns, uses_law
from mebridge.spec.law.groups import group_numbers
from mebridge.spec.law.terms import exact_predictors
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving

# In standard errors. A smaller correction does little harm even if it should be thrice as large.
_LEAST_CORRECTION = 0.3


def review(fit: Fit) -> list[str]:
    study, prone = fit._study, fit.analysis._error_prone
    if not uses_law(study) or not (columns := nonlinear_columns(study)):
        return []
    change = (fit.params - fit.naive.params).reindex(fit.params.index).to_numpy()
    if worst_term(fit, change, _LEAST_CORRECTION) is None:
        return []
    warnings = []
    for name in dict.fromkeys(name for column in columns for name in column.uses(prone)):
        curve, *others = _findings(study, name)
        if found := ", and ".join(filter(None, (curve, *others))):
            is_logged = fit.analysis._error_of(name)._kind == MULTIPLICATIVE
            warnings.append(
                f"Given the exact covariates, {'the logarithm of ' * is_logged}{name!r} {found}. "
                "Calibration averages its nonlinear terms over a normal law, linear in those "
                "covariates and of constant variance, and is biased otherwise. "
                + _remedy(study, curve)
            )
    return warnings


def denies_normal_law(study: Study, name: str) -> bool:
    with np.errstate(all="ignore"):
        return any(_findings(study, name))


def _findings(study: Study, name: str) -> tuple[str | None, ...]:
    checks = Checks(study, name, _model(study, name))
    return checks.curve(), checks.spread(), checks.skewness(), checks.kurtosis()


def _model(study: Study, name: str) -> Lognormal:
    analysis, sample = study.analysis, study.sample
    error, table = analysis._error_of(name), sample.table.with_columns(sample.derived)
    referenced = [
        e for e in analysis.errors if e._has_reference and not is_transported(e, analysis)
    ]
    groups = group_numbers(study, sample, referenced)[None]
    exact = (c.evaluate(table.values) for c in exact_predictors(study.design, table, analysis)[1:])
    weights, basis = calibrating_basis(study, *exact, groups[:, None] == np.unique(groups))
    measured = on_additive_scale(error, sample.values[name])
    residuals = unexplained(measured, basis, weights)
    errors = error_variances(study, name, measured) if error._gives_size else np.zeros(len(sample))
    excess = residuals**2 / (1 - basis.shape[1] / np.count_nonzero(weights)) - errors
    truth = np.bincount(groups, weights * excess) / np.bincount(groups, weights)
    return Lognormal(weights, basis, measured - residuals, residuals, truth[groups], errors)


def _remedy(study: Study, curve: str | None) -> str:
    first = "Add to the formula the terms that it lacks, such as a covariate's square. " * bool(
        curve
    )
    if serving(study, "corrected_score"):
        return f"{first}{'Or use' if curve else 'Use'} corrected_score, which assumes no such law."
    if serving(study, "simex"):
        return f"{first}Compare with simex, which assumes no such law but is only approximate."
    return first.strip() or "No other method serves this analysis."
