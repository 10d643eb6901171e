"""When a fault is worth a warning: by what it does to a 95% interval (docs/warnings.md)."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats
from mebridge.results.fit import Fit
from mebridge.spec.formula.design import INTERCEPT

# A bias of this many standard errors leaves 91% coverage.
MOST_BIAS = 0.6
# So does a true spread of this many.
MOST_SPREAD = 1.15


def worst_term(fit: Fit, sizes: Floats, most: float) -> str | None:
    """The term whose size is the most standard errors, if beyond ``most``. Never an intercept."""
    terms, errors = fit.params.index.tolist(), np.sqrt(np.diag(fit._covariance.to_numpy()))
    baselines = fit._study.terms.baselines(INTERCEPT)
    ratios = np.abs(sizes) / errors
    ratios[~np.isfinite(ratios) | np.isin(terms, [INTERCEPT, *baselines])] = 0
    return terms[ratios.argmax()] if ratios.max() > most else None


def terms_using(fit: Fit, variables: Sequence[str]) -> list[str]:
    """An estimator's terms are known only by their names."""
    design = fit._study.design
    if fit.analysis._estimator is None:
        names = fit._study.terms.names_of(design.using(variables))
        return [name for name in names if name in fit.params]
    return [term for term in fit.params.index if term.partition("[")[0] in variables]
