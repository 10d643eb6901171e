"""The public function for corrected scores."""

from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit


def corrected_score(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    score: str = "auto",
    simulations: int = 100,
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> Fit:
    """Solve a score in W whose mean is the score in X (Nakamura 1990; Novick and Stefanski 2002).

    Assumes classical, normal, nondifferential error, and nothing about the distribution of X.
    For logistic regression it is approximate. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Known``, ``Replicates`` or ``Validation``, or a list of them.
    score
        ``"auto"`` takes the exact score where there is one; ``"monte_carlo"`` always simulates.
    simulations
        The number of complex draws a row, where the score is simulated.
    variance
        ``"sandwich"`` or ``"bootstrap"``. Both count an estimated error variance.
    """
    return run_call("corrected_score", locals())
