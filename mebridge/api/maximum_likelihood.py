"""The public function for maximum likelihood."""

from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.maximum_likelihood import LikelihoodFit


def maximum_likelihood(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    measurement: str = "auto",
    nodes: int = 20,
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> LikelihoodFit:
    """Fit the outcome, measurement and exposure models together (Carroll 2011).

    Assumes normal, nondifferential error, and a true exposure that is normal given the exact
    covariates. The fit also has ``reliability``, ``llf`` and ``parameters``. The arguments not
    listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Known``, ``Replicates`` or ``Validation``, for one variable.
    weights
        Sampling weights, which multiply the rows' log-likelihoods.
    measurement
        ``"classical"``: W = X + U. ``"linear"``: W = α₀ + α₁X + U, which needs ``Validation``.
        ``"auto"`` is linear where it can be.
    nodes
        For adaptive quadrature. Each fit is checked against twice as many.
    variance
        ``"sandwich"``, ``"model"`` (the observed information) or ``"bootstrap"``.
    """
    return cast(LikelihoodFit, run_call("maximum_likelihood", locals()))
