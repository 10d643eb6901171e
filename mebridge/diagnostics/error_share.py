"""How much of a variable is error, once the exact covariates have explained what they can."""

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.results.fit import Fit
from mebridge.spec.errors.kinds import MULTIPLICATIVE, additive_label, on_additive_scale
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.law import shared_covariates
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table


def exact_columns(study: Study, table: Table | None = None) -> Floats:
    """Of the design, on the study's own rows; or on another table's, as far as it has them."""
    if table is None:
        return np.delete(
            study.sample.matrix, study.design.using(study.analysis._error_prone), axis=1
        )
    columns = [each.evaluate(table.values) for each in shared_covariates(study, table)]
    return np.column_stack([np.ones((len(table), int(INTERCEPT in study.design.names))), *columns])


def unexplained(study: Study, variable: str) -> Floats:
    """The variable's residuals on the exact columns, on the scale on which its error adds."""
    values = on_additive_scale(study.analysis._error_of(variable), study.sample.values[variable])
    return residuals(values[:, None], exact_columns(study), study.sample.weights)[:, 0]


def error_share(fit: Fit, variable: str) -> float | None:
    """var(U) / var(W | Z), if the fit reports an error variance."""
    is_logged = fit.analysis._error_of(variable)._kind == MULTIPLICATIVE
    label = additive_label(variable, [variable] if is_logged else [])
    sizes = fit.steps._plain("error covariance")
    if sizes is None or label not in sizes.rows:
        return None
    spread = np.average(unexplained(fit._study, variable) ** 2, weights=fit._study.sample.weights)
    share = float(np.diag(sizes.values)[sizes.rows.index(label)] / spread)
    return share if 0 < share < 1 else None
