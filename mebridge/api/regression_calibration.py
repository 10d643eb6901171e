"""The public function for regression calibration."""

from collections.abc import Sequence
from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.regression_calibration import CalibrationFit


def regression_calibration(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    ties: str | None = None,
    outcome_levels: Sequence[str | float] | None = None,
    weights: Any = None,
    variant: str = "standard",
    own_intercept: bool = True,
    variance_term: bool = False,
    risk_sets: bool = False,
    transport: str = "calibration",
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    convergence: str = "full",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> CalibrationFit:
    """Replace error-prone columns by their predicted true values, then fit (Carroll 2011).

    Assumes nondifferential error. Consistent for linear regression, and an approximation for
    other models. A nonlinear term is replaced by its own mean given the measures and covariates,
    which without ``Validation`` takes the truth to be normal given them. The arguments not listed
    are those of ``naive``.

    Parameters
    ----------
    error
        ``Known``, ``Replicates``, ``Validation`` or ``Markers``, or a list of them. The standard
        variant also serves ``kind="multiplicative"`` and ``kind="berkson"``.
    variant
        ``"standard"`` uses the calibrated value on every row. ``"validation"`` uses the truth
        where internal validation shows it. ``"substudy"`` fits the sub-study's markers or truth
        alone, and allows differential error. ``"efficient"`` weights the standard and sub-study
        estimates by their precision; see ``fit.parts()`` (Freedman and others 2008).
    own_intercept
        For the validation variant: whether the other rows get a shift in the intercept, the term
        ``not_validated``. False gives mecor's ``valregcal``.
    variance_term
        Under a log link or for Cox: add β′ var(X | W, Z) β / 2 to the linear predictor. It matters
        with products such as ``w:g``, and with errors of unequal size.
    risk_sets
        For Cox: calibrate again among those still at risk. It matters when events are common and
        the effect is strong.
    transport
        What an external table lends: its ``"calibration"``, or only its ``"error"`` model, which
        holds when its true values are spread unlike the study's.
    variance
        ``"sandwich"`` and ``"bootstrap"`` include the uncertainty of the calibration;
        ``"model"`` does not. ``"delta"`` is mecor's, for one term with a reference.
    design
        ``"case-control"`` estimates the calibration from the controls alone.
    """
    return cast(CalibrationFit, run_call("regression_calibration", locals()))
