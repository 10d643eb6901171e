"""The public function for the naive fit."""

from collections.abc import Sequence
from typing import Any

from mebridge.api.engines import Engine, run_call
from mebridge.results.fit import Fit


def naive(
    formula: str,
    data: Any,
    error: Any = None,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    ties: str | None = None,
    outcome_levels: Sequence[str | float] | None = None,
    weights: Any = None,
    variance: str | None = None,
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    convergence: str = "full",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> Fit:
    """Fit a regression as if there were no measurement error.

    Parameters
    ----------
    formula
        Such as ``"y ~ w + z"``, or with ``family="cox"``, ``"Surv(time, event) ~ w + z"``.
    data
        A pandas, polars or Arrow table, or a dictionary of columns.
    error
        If given, the fit uses the rows and replicate means that a corrected fit would.
    family, link
        A family's name or a statsmodels family; the link defaults to the usual one.
    ties
        For ``family="cox"``: ``"efron"`` (the default) or ``"breslow"``.
    outcome_levels
        For ``family="ordinal"``, the outcome's levels from lowest to highest; text needs them.
        For ``family="multinomial"``, the first is the reference.
    weights
        Prior weights, as in R's ``glm``: a column's name, or one value for each row.
    variance
        ``"model"``, ``"sandwich"`` or ``"bootstrap"``. The default is the first, or with a
        description's ``unit`` the second.
    bootstrap
        The number of resamples; 199 by default.
    interval
        How limits and p-values are found: ``"wald"``; ``"percentile"``, with the bootstrap; or
        ``"fieller"``, for a correction that is a ratio.
    cluster
        A column whose equal values mark rows that are not independent. Sandwich variances then
        sum within clusters, and bootstraps resample whole clusters.
    design
        ``"cohort"``, or ``"case-control"`` to resample cases and controls apart.
    convergence
        ``"full"``, or ``"r"`` to start and stop as R's own fitter does by default, and
        report the covariance that it would.
    seed
        Draws what R draws after ``set.seed(seed)``. None picks one, kept in ``fit.analysis``.
    engine, n_jobs
        As in ``run``.
    """
    return run_call("naive", locals())
