"""The rule that judges a published cell against ours (docs/reproduction.md states it in full).

A cell agrees when |ours − published| ≤ half the last printed digit + c × the Monte Carlo standard
error of the difference. c is Bonferroni's critical value for the table's number of cells.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mebridge._typing import Floats
from mebridge.numerics.rrandom import RRandom

# The chance that a table with no real difference has any cell marked as differing.
LEVEL = 0.05
FEWEST_FITS = 20
# Past this share of failures, the rest cannot stand for a run whose paper reports none.
MOST_FAILED = 0.1
# Wild estimates inflate the error that should expose them, so the error of a moment counts only up
# to this multiple of that of normal estimates. For an SD, that allows a kurtosis of 19.
_MOST_ERROR = 3
_RESAMPLES = 200
_NORMAL_QUARTILE_RANGE = 1.349

AGREES, DIFFERS = "agrees", "differs"
# Not judged: a moment that does not exist; no figure in the paper; too few successful fits.
UNSETTLED, UNPUBLISHED, TOO_FEW = "unsettled", "unpublished", "too few"


def _iq_sd(estimates: Floats, _: float) -> Floats:
    lower, upper = np.quantile(estimates, [0.25, 0.75], axis=-1)
    return (upper - lower) / _NORMAL_QUARTILE_RANGE


# Functions of the estimates, along the last axis, and of the truth.
_SUMMARIES: dict[str, Callable[[Floats, float], Floats]] = {
    "mean": lambda estimates, _: estimates.mean(axis=-1),
    "median": lambda estimates, _: np.median(estimates, axis=-1),
    "sd": lambda estimates, _: estimates.std(axis=-1, ddof=1),
    "iq_sd": _iq_sd,
    "rmse": lambda estimates, truth: np.sqrt(((estimates - truth) ** 2).mean(axis=-1)),
}
_SHARES = ("coverage", "noncoverage", "failed")


class Printed(NamedTuple):
    """A published figure, from ``replications`` studies: infinitely many if it is a formula's.

    ``sd`` is the standard deviation printed beside it, if any.
    """

    value: float
    rounding: float
    replications: float
    sd: float = math.nan


class Measured(NamedTuple):
    """Our figure, the standard error of its difference from the paper's, and its fits."""

    value: float
    error: float
    fits: float


def measure(statistic: str, fits: pd.DataFrame, printed: Printed) -> Measured:
    """``fits`` holds one term of one method in one setting. Failures count only in "failed"."""
    done = fits[fits["failure"].isna()]
    count = len(fits if statistic == "failed" else done)
    if count < 2:
        return Measured(math.nan, math.nan, count)
    if statistic in _SHARES:
        covered = int(done["truth"].between(done["conf.low"], done["conf.high"]).sum())
        events = {"coverage": covered, "noncoverage": count - covered, "failed": count - len(done)}
        return _share(events[statistic], count, printed)
    estimates, truth = done["estimate"].to_numpy(), done["truth"].iloc[0]
    if statistic in ("mean", "absolute_bias"):
        mean, sd = estimates.mean(), estimates.std(ddof=1)
        value, own = mean if statistic == "mean" else abs(mean - truth), sd / math.sqrt(count)
        scale = 1.0 if math.isnan(printed.sd) or not sd else printed.sd / sd
    else:
        summary, stream = _SUMMARIES[statistic], RRandom(1)
        resamples = stream.sample(estimates, _RESAMPLES * count, replace=True).reshape(-1, count)
        value, own = summary(estimates, truth), summary(resamples, truth).std(ddof=1)
        # The error of a spread is in proportion to that spread.
        is_spread = statistic != "median" and not math.isnan(printed.value)
        scale = printed.value / value if is_spread and value else 1.0
    theirs = scale * own * math.sqrt(count / printed.replications)
    error = min(math.hypot(own, theirs), _largest_error(statistic, estimates, printed))
    return Measured(float(value), error, count)


def _largest_error(statistic: str, estimates: Floats, printed: Printed) -> float:
    if statistic in ("median", "iq_sd") or math.isnan(printed.value):
        return math.inf
    if statistic in ("sd", "rmse"):
        spread = printed.value / math.sqrt(2)
    else:
        spread = float(_iq_sd(estimates, 0)) if math.isnan(printed.sd) else printed.sd
    return _MOST_ERROR * spread * math.sqrt(1 / len(estimates) + 1 / printed.replications)


def _share(events: int, count: int, printed: Printed) -> Measured:
    """Both samples are pooled, with one event and one non-event added to keep 0 and 1 finite."""
    if math.isinf(printed.replications):
        pooled = (events + 1) / (count + 2) if math.isnan(printed.value) else printed.value
    else:
        theirs = printed.value * printed.replications
        pooled = (events + theirs + 1) / (count + printed.replications + 2)
    variance = pooled * (1 - pooled) * (1 / count + 1 / printed.replications)
    return Measured(events / count, math.sqrt(variance), count)


def allowance(ours: Measured, printed: Printed, cells: int) -> float:
    """The largest difference that agrees, in a table with this many simulated cells."""
    if not ours.error:
        return printed.rounding
    df = min(ours.fits, printed.replications) - 1
    return printed.rounding + float(stdtrit(df, 1 - LEVEL / (2 * cells))) * ours.error


def judge(ours: Measured, printed: Printed, cells: int) -> str:
    if math.isnan(printed.value):
        return UNPUBLISHED
    if ours.fits < FEWEST_FITS:
        return TOO_FEW
    return AGREES if abs(ours.value - printed.value) <= allowance(ours, printed, cells) else DIFFERS
