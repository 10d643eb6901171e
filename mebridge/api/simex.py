"""The public function for SIMEX."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from mebridge._exceptions import MebridgeError
from mebridge.api.engines import Engine, run_call
from mebridge.api.simex_fitted import arguments_of, is_fitted_model
from mebridge.results.methods.simex import SimexFit
from mebridge.spec.family import DEFAULT_FAMILY


def simex(
    formula: Any = None,
    data: Any = None,
    error: Any = None,
    *,
    estimator: Callable[[Any], Any] | None = None,
    missing: str = "drop",
    family: Any = "gaussian",
    link: str | None = None,
    ties: str | None = None,
    outcome_levels: Sequence[str | float] | None = None,
    weights: Any = None,
    lambdas: Sequence[float] = (0.5, 1, 1.5, 2),
    simulations: int = 100,
    extrapolation: str = "quadratic",
    variance: str | None = None,
    variance_extrapolation: str = "quadratic",
    empirical: bool = False,
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    convergence: str = "full",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> SimexFit:
    """Add more error, watch the estimates drift, and extrapolate back to none (Carroll 2011).

    Assumes nondifferential error: classical and normal, multiplicative and lognormal, or
    misclassification. With the same ``seed`` it gives the numbers of R's simex package. The
    arguments not listed are those of ``naive``.

    Parameters
    ----------
    formula
        A formula; or a fitted statsmodels formula model, which also stands for the data, as in
        ``simex(fitted, error)``.
    estimator
        A function from a pandas table to estimates, to a pair of estimates and their covariance,
        or to a fitted model. A formula is then optional, and only says which rows are complete.
    missing
        ``"keep"`` also hands the estimator the rows that miss an error-prone variable, as one
        that weights for drop-out needs. ``"drop"`` leaves them out first.
    error
        ``Known``, ``Replicates``, ``Validation`` or ``Misclassification``, or a list of them.
    lambdas
        The multiples of the error variance to add.
    simulations
        The number of refits at each λ.
    extrapolation, variance_extrapolation
        ``"quadratic"``, ``"linear"``, ``"rational"`` or ``"loglinear"``: for the estimates, and for
        the jackknife.
    variance
        ``"jackknife"``, ``"asymptotic"``, ``"stacked"`` or ``"bootstrap"``. Only the last two
        include the uncertainty of an estimated error variance or misclassification matrix. The
        default is the jackknife, or for a formula with a description's ``unit`` the asymptotic
        variance.
    empirical
        Draw the noise from each row's own ``Replicates``, for error variances that differ by row
        and are unknown (Devanarayan and Stefanski 2002).
    """
    arguments = dict(locals())
    if is_fitted_model(formula):
        if (
            (data is None) == (error is None)
            or family != DEFAULT_FAMILY
            or any(each is not None for each in (estimator, link, ties, outcome_levels, weights))
        ):
            raise MebridgeError(
                "A fitted model brings its own data, family and weights. Give only the error "
                "after it, as in simex(fitted, Known('w', sd=0.5))."
            )
        if missing == "keep":
            raise MebridgeError(
                "A fitted model has already lost its incomplete rows, so missing='keep' would do "
                "nothing. Pass a function that fits it as estimator=."
            )
        error = data if error is None else error
        restated = arguments_of(formula, error, cluster, variance == "bootstrap")
        arguments |= restated
    elif formula is None and estimator is None:
        raise MebridgeError("simex needs a formula, a fitted statsmodels model, or estimator=.")
    return cast(SimexFit, run_call("simex", arguments))
