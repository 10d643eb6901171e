"""The public function for regression prediction."""

from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit
from mebridge.spec.analysis import as_descriptions
from mebridge.spec.errors.calibration_summary import CalibrationSummary


def regression_prediction(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    variance: str | None = None,
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> Fit:
    """Predict each true value from the calibration's regression of X on W alone, then fit.

    A comparator for ``mi_ec``. Without covariates it is regression calibration; it is biased if a
    covariate is correlated with the truth. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        A ``CalibrationSummary``, or a ``Validation`` with an external table.
    variance
        ``"bootstrap"`` (RP1) includes the uncertainty of the calibration, and is the default for a
        table. ``"model"`` (RP2) ignores it, and is all that a summary allows.
    """
    if variance is None and any(isinstance(e, CalibrationSummary) for e in as_descriptions(error)):
        variance = "model"
    return run_call("regression_prediction", locals())
