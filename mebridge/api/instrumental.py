"""The public function for instrumental variables."""

from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.instrumental import InstrumentalFit


def instrumental(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> InstrumentalFit:
    """Predict error-prone columns from instruments and exact covariates, then fit (Carroll 2011).

    Two-stage least squares for linear regression, and an approximation for other models. The
    instruments must be independent of the error, and of the outcome given the true values.
    ``fit.first_stage`` shows their strength, and an F below 10 draws a warning. The arguments not
    listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Instruments``, or a list of them.
    variance
        ``"sandwich"``, ``"model"`` or ``"bootstrap"``. Each counts the first stage.
    """
    return cast(InstrumentalFit, run_call("instrumental", locals()))
