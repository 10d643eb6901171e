"""The public function for Huang and Wang's correction."""

from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit


def huang_wang(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "binomial",
    link: str | None = None,
    weights: Any = None,
    variance: str = "bootstrap",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> Fit:
    """Correct the slopes of a logistic regression from replicates (Huang and Wang 2001).

    Assumes additive, nondifferential errors, independent between occasions and alike on all, and no
    distribution for them or for X. The intercept is not to be trusted. The arguments not listed are
    those of ``naive``.

    Parameters
    ----------
    error
        ``Replicates``, or a list of them. Every row needs two.
    variance
        Only ``"bootstrap"``.
    """
    return run_call("huang_wang", locals())
