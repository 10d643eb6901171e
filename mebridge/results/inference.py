"""Limits and tests for linear combinations of a fit's coefficients (docs/intervals.md)."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge._typing import Floats
from mebridge.numerics.mcmc import highest_density
from mebridge.spec.options import is_number

if TYPE_CHECKING:
    from mebridge.results.fit import Fit
    from mebridge.results.pooled import PooledEstimates

# The step from which each kind of interval is worked out.
SOURCE_STEPS = {"fieller": "ratio covariance", "percentile": "bootstrap estimates"}
_NO_RESAMPLES = (
    "This stored fit keeps its coefficients' 95% limits, but not its resamples. Run its analysis "
    "on the data with mebridge.run."
)


@dataclass(frozen=True, eq=False)
class Wald:
    """Every array has an entry for each combination."""

    estimates: Floats
    errors: Floats
    df: Floats

    @property
    def statistics(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.estimates / self.errors

    @property
    def p_values(self) -> Floats:
        return 2 * stdtr(self.df, -np.abs(self.statistics))

    def limits(self, alpha: float) -> Floats:
        """A row of two for each combination."""
        if not is_number(alpha) or not 0 < alpha < 1:
            raise MebridgeError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
        return self._limits(alpha)

    def _limits(self, alpha: float) -> Floats:
        return self._about_estimates(alpha, self.errors)

    def _about_estimates(self, alpha: float, errors: Floats) -> Floats:
        return self.estimates[:, None] + np.outer(self._critical(alpha) * errors, [-1, 1])

    def _critical(self, alpha: float) -> Floats:
        return stdtrit(self.df, 1 - alpha / 2)


@dataclass(frozen=True, eq=False)
class Fieller(Wald):
    """V, C and G of the docs are ``variances``, ``covariances`` and ``spread``."""

    variances: Floats
    covariances: Floats
    spread: float
    is_denominator_positive: bool

    @property
    def statistics(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.estimates / self._errors_at_zero

    def margins(self, alpha: float) -> Floats:
        """Finite stand-ins for the limits, which exclude zero exactly when its test rejects it."""
        return self._about_estimates(alpha, self._errors_at_zero)

    @property
    def _errors_at_zero(self) -> Floats:
        b = self.estimates
        return np.sqrt(
            np.maximum(self.variances + 2 * b * self.covariances + b**2 * self.spread, 0)
        )

    def _limits(self, alpha: float) -> Floats:
        square = self._critical(alpha) ** 2
        lead, centre = 1 - square * self.spread, square * self.covariances
        with np.errstate(all="ignore"):
            root = np.sqrt(centre**2 + lead * square * self.variances)
            # The roots in this form lose no digits as one of them goes to infinity.
            divisors = root[:, None] + np.outer(centre, [-1, 1])
            reach = np.where(divisors > 0, (square * self.variances)[:, None] / divisors, np.inf)
        if not self.is_denominator_positive:
            reach[lead <= 0] = np.inf
        reach[self.variances == 0] = 0
        return self.estimates[:, None] + reach * [-1, 1]


@dataclass(frozen=True, eq=False)
class Percentile(Wald):
    """``draws`` has a row for each resample."""

    draws: Floats

    @property
    def p_values(self) -> Floats:
        rarer = np.minimum((self.draws <= 0).sum(axis=0), (self.draws >= 0).sum(axis=0))
        return np.minimum(2 * (rarer + 1) / (len(self.draws) + 1), 1)

    def _limits(self, alpha: float) -> Floats:
        # At the usual level the fit itself carries the warning.
        if alpha != 0.05 and (doubt := too_few_resamples(len(self.draws), alpha)):
            warnings.warn(doubt, MebridgeWarning, stacklevel=4)
        return np.quantile(self.draws, [alpha / 2, 1 - alpha / 2], axis=0, method="weibull").T


@dataclass(frozen=True, eq=False)
class StoredPercentile(Wald):
    """A confidential bundle keeps the 95% limits and p-values, and not the resamples."""

    stored_limits: Floats
    stored_p_values: Floats

    @property
    def p_values(self) -> Floats:
        return self.stored_p_values

    def _limits(self, alpha: float) -> Floats:
        if alpha != 0.05:
            raise MebridgeError(_NO_RESAMPLES)
        return self.stored_limits


@dataclass(frozen=True, eq=False)
class HighestDensity(Wald):
    """``draws`` gives a row for each draw from the posterior, which a recorded fit lacks."""

    draws: Callable[[], Floats]

    def _limits(self, alpha: float) -> Floats:
        return highest_density(self.draws(), 1 - alpha)


def tidy_table(inference: Wald, limits: Floats, exponentiate: bool) -> pd.DataFrame:
    """With broom's columns, less the term. As there, a standard error is never exponentiated."""
    with np.errstate(over="ignore"):
        estimates, low, high = (np.exp if exponentiate else np.asarray)(
            np.vstack([inference.estimates, limits.T])
        )
    tests = {"statistic": inference.statistics, "p.value": inference.p_values}
    ends = {"conf.low": low, "conf.high": high}
    return pd.DataFrame({"estimate": estimates, "std.error": inference.errors} | tests | ends)


def too_few_resamples(count: int, alpha: float) -> str | None:
    if count >= (least := int(np.ceil(2 / alpha - 1 - 1e-9))):
        return None
    return (
        f"{count} resamples are too few for {100 * (1 - alpha):g}% percentile limits, which need "
        f"{least:,}, so these are the extremes and cover too little. Raise bootstrap=."
    )


def wald(fit: "Fit | PooledEstimates", weights: Floats | None = None) -> Wald:
    """``weights`` has a row for each combination; None stands for the coefficients themselves."""
    estimates, df = fit.params.to_numpy(), fit.df.to_numpy()
    if weights is None:
        return Wald(estimates, fit.bse.to_numpy(), df)
    covariance = fit._covariance.to_numpy()
    variances = _variances(covariance, weights)
    # An extrapolated covariance need not be positive definite.
    if (variances < -1e-10 * (weights**2 @ np.diag(covariance))).any():
        raise MebridgeError(
            "The variance of this combination comes out negative, since the extrapolated "
            "covariance is not positive definite. Use variance='bootstrap'."
        )
    least_df = np.where(weights != 0, df, np.inf).min(axis=1)
    return Wald(weights @ estimates, np.sqrt(np.maximum(variances, 0)), least_df)


def as_the_analysis_asks(fit: "Fit", weights: Floats | None) -> Wald:
    usual = wald(fit, weights)
    if (interval := fit.analysis._interval) == "wald":
        return usual
    terms, given = list(fit.params.index), (usual.estimates, usual.errors, usual.df)
    if interval == "percentile" and SOURCE_STEPS[interval] not in fit.steps:
        stored = fit._output.estimate
        if weights is not None or stored.limits is None or stored.p_values is None:
            raise MebridgeError(_NO_RESAMPLES)
        return StoredPercentile(*given, stored.limits, stored.p_values)
    weights = np.eye(len(terms)) if weights is None else weights
    source = fit.steps[SOURCE_STEPS[interval]]
    if interval == "percentile":
        return Percentile(*given, source[terms].to_numpy() @ weights.T)
    order = [*terms, "(denominator)"]
    joint = source.loc[order, order].to_numpy()
    return Fieller(
        *given,
        np.maximum(_variances(joint[:-1, :-1], weights), 0),
        weights @ joint[-1, :-1],
        joint[-1, -1],
        fit.analysis.errors[0]._gives_size or fit.analysis.options.get("variant") == "substudy",
    )


def _variances(covariance: Floats, weights: Floats) -> Floats:
    """A saved fit may hold variances alone, so an unused covariance must not spoil a sum."""
    known = np.isfinite(covariance)
    variances = np.sum(weights @ np.where(known, covariance, 0) * weights, axis=1)
    if np.sum((weights != 0) @ ~known * (weights != 0)):
        raise MebridgeError(
            "This fit holds no covariances between its terms, which a combination of them needs. "
            "Run its analysis with mebridge.run."
        )
    return variances
