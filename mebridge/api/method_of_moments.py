"""The public function for the method of moments."""

from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit


def method_of_moments(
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
) -> Fit:
    """Linear regression with the error's share taken out of the cross-products, as in eivreg.

    Assumes classical, nondifferential error, and nothing about the distribution of the true
    values. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Known`` or ``Replicates``, or a list of them.
    family, link
        Only the linear model is served; anything else is refused with the methods that can.
    variance
        ``"sandwich"`` and ``"bootstrap"`` include the uncertainty of an estimated error variance.
        ``"model"`` does not, and assumes normal errors and a constant residual variance.
    """
    return run_call("method_of_moments", locals())
