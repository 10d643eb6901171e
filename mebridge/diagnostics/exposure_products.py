"""A product whose coefficient would take up what a normal exposure model misses."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.diagnostics.dependence import dependence_p_value, residuals
from mebridge.spec.formula.design import Column
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use

_SPREAD_P_VALUE = 0.01


def doubts(study: Study) -> list[str]:
    """If the exposure model misses how X varies with g, the coefficient of w:g takes that up."""
    sample, (variable,) = study.sample, study.analysis._error_prone
    uses, weights = study.design.using([variable]), sample.weights
    partners = [
        Column(tuple(part for part in parts if variable not in part.expression.columns))
        for parts in (study.design.columns[j].parts for j in uses)
        if len(parts) > 1
    ]
    if not partners:
        return []
    values = np.column_stack([partner.evaluate(sample.values) for partner in partners])
    exact = np.delete(sample.matrix, uses, axis=1)
    names = np.array([partner.name for partner in partners])
    if (absent := residuals(values, exact, weights).any(axis=0)).any():
        raise MebridgeError(
            f"maximum_likelihood needs {quoted(names[absent].tolist())} in the formula, beside the "
            f"product with {variable!r}: its exposure model has only the formula's exact terms. "
            "Add the term." + or_use(study, "regression_calibration")
        )
    squares = residuals(sample.values[variable][:, None], exact, weights) ** 2
    sizes = _error_sizes(study)
    products = residuals(squares, sizes, weights) * residuals(values, sizes, weights)
    if not dependence_p_value(products, sample) < _SPREAD_P_VALUE:
        return []
    return [
        f"The spread of {variable!r} depends on {quoted(names.tolist())}, but the exposure model "
        "has one variance, so the product's coefficient may be badly biased. "
        "Analyse groups apart." + or_use(study, "regression_calibration")
    ]


def _error_sizes(study: Study) -> Floats:
    """A column proportional to the rows' error variances, which may differ without harm."""
    (error,), table = study.analysis.errors, study.sample.table
    given = error._given_variances(table, error._variable)
    return (given if isinstance(given, np.ndarray) else 1 / error._counts(table))[:, None]
