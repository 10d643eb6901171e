"""How much of a variable is error, once the exact covariates have explained what they can."""

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.numerics.linalg import less_group_means
from mebridge.results.fit import Fit
from mebridge.spec.errors.kinds import MULTIPLICATIVE, additive_label, on_additive_scale
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.law import shared_covariates
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table


def exact_columns(study: Study, table: Table | None = None) -> Floats:
    """Of the design, on the study's own rows; or on another table's, as far as it has them.

    In matched sets they include what leaves only the differences that the likelihood sees.
    """
    if table is None:
        sample = study.sample
        exact = np.delete(sample.matrix, study.design.using(study.analysis._error_prone), axis=1)
        if sample.sets is None:
            return exact
        own = np.column_stack([sample.matrix, sample.outcome])
        return np.column_stack([exact, sample.outcome, own - less_group_means(own, sample.sets)])
    columns = [each.evaluate(table.values) for each in shared_covariates(study, table)]
    return np.column_stack([np.ones((len(table), int(INTERCEPT in study.design.names))), *columns])


def unexplained(study: Study, variable: str) -> Floats:
    """The variable's residuals on the exact columns, on the scale on which its error adds."""
    values = on_additive_scale(study.analysis._error_of(variable), study.sample.values[variable])
    return residuals(values[:, None], exact_columns(study), study.sample.weights)[:, 0]


def error_share(fit: Fit, variable: str) -> float | None:
    """var(U) / var(W | Z), if the fit reports an error variance that leaves some true one."""
    share = error_ratio(fit, variable)
    return share if share is not None and 0 < share < 1 else None


def error_ratio(fit: Fit, variable: str) -> float | None:
    is_logged = fit.analysis._error_of(variable)._kind == MULTIPLICATIVE
    label = additive_label(variable, [variable] if is_logged else [])
    sizes = fit.steps._plain("error covariance")
    if sizes is None or label not in sizes.rows:
        return None
    spread = np.average(unexplained(fit._study, variable) ** 2, weights=fit._study.sample.weights)
    if (sets := fit._study.sample.sets) is not None:  # Each set's mean has used up one row.
        spread *= len(sets) / (len(sets) - sets.max() - 1)
    return float(np.diag(sizes.values)[sizes.rows.index(label)] / spread)
