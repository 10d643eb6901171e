"""A sub-study whose rows were chosen by the error-prone measure."""

import numpy as np

from mebridge.diagnostics.dependence import dependence_p_value, residuals
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import use
from mebridge.spec.substudy import referenced, substudy_rows

_SELECTION_P_VALUE = 0.001


def doubts(study: Study) -> list[str]:
    """The moments of X come from the sub-study as it stands, so W must not have chosen its rows."""
    if not referenced(study.analysis):
        return []
    sample, (variable,) = study.sample, study.analysis._error_prone
    (column,) = study.design.using([variable])
    exact = np.delete(sample.matrix, column, axis=1)
    inside = substudy_rows(study.analysis, sample)[:, None].astype(float)
    if study.analysis._model.is_binary:
        strata = [sample.outcome == 0, sample.outcome == 1]
    else:
        strata, exact = [np.full(len(sample), True)], np.column_stack([exact, sample.outcome])
    products = np.zeros((len(sample), len(strata), 2))
    for k, rows in enumerate(strata):
        given = exact[rows], sample.weights[rows]
        w = residuals(sample.matrix[rows, column, None], *given)
        # A square is too skewed for the test, while its cube root is nearly normal.
        moments = np.column_stack([w, np.cbrt(w**2)])
        products[rows, k] = residuals(moments, *given) * residuals(inside[rows], *given)
    if not dependence_p_value(products.reshape(len(sample), -1), sample) < _SELECTION_P_VALUE:
        return []
    return [
        f"The sub-study's rows differ from the others in {variable!r}, given the outcome and "
        "covariates, which biases moment reconstruction. "
        + use(study, "multiple_imputation", "regression_calibration")
    ]
