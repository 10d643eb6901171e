"""Simulated studies that strain a method, each with its sound twin and its remedy.

measure_warnings.py and the tests share them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mebridge as mb

Rng = np.random.Generator
Call = Callable[[pd.DataFrame], mb.Fit]
LINEAR, SURVIVAL = "y ~ w + z", "Surv(time, y) ~ w + z"
VALIDATED, REPEATED = mb.Validation("w", truth="x"), mb.Replicates("w", ["w1", "w2"])
CURVED, BY_ROW = "y ~ w + I(w^2) + z", mb.Known("w", sd="sd")
READ = mb.Misclassification("w", truth="x")


def cohort(
    rng: Rng,
    n: int = 1000,
    sd: float = 0.5,
    slope: float = 0.4,
    family: str = "gaussian",
    *,
    validated: int = 200,
    level: float = -1,
    product: float = 0,
    square: float = 0,
    exposure: Callable[[Rng, int], Any] = Rng.standard_normal,
    error: Callable[[Rng, Any], Any] = Rng.standard_normal,
) -> pd.DataFrame:
    """``w`` has error of this sd, and so has the mean of ``w1`` and ``w2``."""
    z, g = rng.normal(size=n), rng.integers(0, 2, n)
    x = 0.25 * z + exposure(rng, n)
    eta = level + (slope + product * g + square * x) * x + 0.2 * z
    times = rng.exponential(np.exp(-eta))
    outcomes = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.binomial(1, expit(eta)),
        "poisson": rng.poisson(np.exp(np.minimum(eta, 10))),
        "cox": 1 * (times < 1),
    }
    w1, w2 = x + np.sqrt(2) * sd * error(rng, (2, n))
    seen = np.where(np.arange(n) < validated, x, np.nan)
    columns = {"z": z, "g": g, "x": seen, "w": (w1 + w2) / 2, "w1": w1, "w2": w2}
    return pd.DataFrame(columns | {"y": outcomes[family], "time": np.minimum(times, 1)})


def visits(rng: Rng, shared: bool = True) -> pd.DataFrame:
    subjects = cohort(rng, 200 if shared else 800).assign(id=lambda table: table.index)
    rows = subjects.loc[subjects.index.repeat(4 if shared else 1)].reset_index(drop=True)
    return rows.assign(y=rows.y + 0.4 * rng.normal(size=len(rows)))


def recalled(rng: Rng, by_outcome: float = 0, by_record: float = 0, n: int = 2000) -> pd.DataFrame:
    x = rng.random(n) < 0.35
    y = rng.random(n) < expit(-0.5 + 0.5 * x)
    w = rng.random(n) < np.where(x, 0.85, 0.08) + by_outcome * (y - 0.4)
    seen = rng.random(n) < 0.35 + by_record * (w - 0.35)
    return pd.DataFrame({"y": 1 * y, "w": 1 * w, "x": np.where(seen, x, np.nan)})


def charts(rng: Rng, n: int, read: int) -> pd.DataFrame:
    x = rng.random(n) < 0.4
    w, seen = rng.random(n) < np.where(x, 0.9, 0.06), np.where(np.arange(n) < read, x, np.nan)
    return pd.DataFrame({"y": x + rng.normal(size=n), "w": 1 * w, "x": seen})


def extremes(rng: Rng) -> pd.DataFrame:
    data = cohort(rng, 2000, 0.7, validated=2000)
    return data.assign(x=data.x.where(data.w.abs() > 2))


def matched(rng: Rng, size: int = 3, sets: int = 60) -> pd.DataFrame:
    """One case in each small set; in large ones, independent outcomes."""
    x = rng.normal(size=(sets, size))
    draws = 0.8 * x + rng.gumbel(size=x.shape)
    y = draws == draws.max(axis=1, keepdims=True)
    y = y if size < 10 else rng.random(x.shape) < expit(0.8 * x)
    w, which = x.ravel() + 0.3 * rng.normal(size=x.size), np.repeat(range(sets), size)
    return pd.DataFrame({"y": 1 * y.ravel(), "w": w, "set": which})


def weighted(rng: Rng, are_precisions: bool = False) -> pd.DataFrame:
    data, weights = cohort(rng, 800, 0.3), rng.choice([1, 2, 12], 800, p=[0.5, 0.3, 0.2])
    noise = rng.normal(size=800) * (3 / np.sqrt(weights) if are_precisions else 1)
    return (
        data.assign(a=weights, y=0.4 * data.w / 1.09 + noise)
        if are_precisions
        else data.assign(a=weights)
    )


def with_external(rng: Rng, spread: float = 1, mean: float = 0, **model: Any) -> pd.DataFrame:
    other = cohort(rng, 400, 0.7, validated=400, exposure=lambda r, n: r.normal(mean, spread, n))
    return pd.concat([cohort(rng, 1500, 0.7, validated=0, **model), other], ignore_index=True)


def two_assays(rng: Rng, slope: float = 0.8) -> pd.DataFrame:
    """One group is measured less precisely."""
    data = cohort(rng, 3000, slope=slope, family="poisson", validated=3000)
    sd = np.where(data.g, 0.9, 0.3)
    return data.assign(sd=sd, w=rng.normal(data.x, sd))


def call(method: str, formula: str, error: Any, **options: Any) -> Call:
    """An ``error`` that is a number is a known sd."""
    described = mb.Known("w", sd=error) if isinstance(error, float) else error
    return partial(mb.run, mb.Analysis(method, formula, described, seed=1, **options))


def externally(method: str, formula: str = LINEAR, **options: Any) -> Call:
    def fit(data: pd.DataFrame) -> mb.Fit:
        error = mb.Validation("w", truth="x", data=data.dropna())
        return call(method, formula, error, **options)(data[data.x.isna()])

    return fit


def wide(rng: Rng, n: int) -> Any:
    return 3 * rng.normal(size=n)


def skewed(rng: Rng, n: int) -> Any:
    return rng.exponential(size=n) - 1


def heavy(rng: Rng, shape: Any) -> Any:
    return rng.standard_t(3, shape) / np.sqrt(3)


class Setting(NamedTuple):
    """``fit`` says ``words`` of data from ``strained``, where it misses, but not of ``sound``."""

    words: str
    strained: Callable[[Rng], pd.DataFrame]
    sound: Callable[[Rng], pd.DataFrame]
    fit: Call
    # What the warning says to do, and that done.
    advice: str
    remedy: Call | None
    truth: float = 0.4
    term: str = "w"


simex, calibrate = partial(call, "simex", simulations=30), partial(call, "regression_calibration")
transported = partial(externally, "regression_calibration", transport="error")
RATIONAL: dict[str, Any] = {"extrapolation": "rational", "variance": "asymptotic"}
STACKED: dict[str, Any] = {"extrapolation": "rational", "variance": "stacked", "simulations": 10}
# fmt: off
SETTINGS = {
    "shared measurement": Setting(
        "shared one measurement", visits, partial(visits, shared=False), calibrate(LINEAR, 0.5),
        "unit=", calibrate(LINEAR, mb.Known("w", sd=0.5, unit="id"))),
    "square by hand": Setting(
        "is a function of", lambda r: cohort(r, 2000, square=0.3).eval("v = w ** 2"),
        lambda r: cohort(r, 2000).eval("v = z ** 2"), calibrate("y ~ w + z + v", 0.5),
        "corrected_score", call("corrected_score", "y ~ w + z + I(w**2)", 0.5), 0.3, "v"),
    "matched sets": Setting(
        "a parameter for each level", matched, partial(matched, size=60, sets=10),
        simex("y ~ w + C(set)", 0.3, family="binomial", simulations=5), "conditional_logistic",
        simex("y ~ w + strata(set)", 0.3, family="conditional_logistic"), 0.8),
    "sampling weights": Setting(
        "takes the weights as", weighted, partial(weighted, are_precisions=True),
        simex(LINEAR, 0.3, weights="a"),
        "variance='asymptotic'", simex(LINEAR, 0.3, weights="a", variance="asymptotic")),
    "rational jackknife": Setting(
        "does not follow the rational", partial(cohort, n=1500, sd=0.9),
        partial(cohort, n=1500, sd=0.9, exposure=wide),
        call("simex", LINEAR, 0.9, extrapolation="rational"),
        "variance='asymptotic'", call("simex", LINEAR, 0.9, **RATIONAL)),
    "few pairs": Setting(
        "treated as known", partial(cohort, n=2000, sd=0.4, slope=0.8, validated=25),
        partial(cohort, n=500, sd=0.4, validated=300), simex(LINEAR, VALIDATED, simulations=10),
        "variance='stacked' with extrapolation='rational'",
        simex(LINEAR, VALIDATED, **STACKED), 0.8),
    "few pairs, Cox": Setting(
        "treated as known", partial(cohort, n=2000, slope=0.8, family="cox", level=1, validated=25),
        partial(cohort, n=400, family="cox", validated=300),
        simex(SURVIVAL, VALIDATED, family="cox", simulations=10),
        "variance='stacked' with extrapolation='rational'",
        simex(SURVIVAL, VALIDATED, family="cox", **STACKED), 0.8),
    "few charts": Setting(
        "treated as known", partial(charts, n=5000, read=80), partial(charts, n=500, read=400),
        simex("y ~ w", READ), "Use variance='stacked'.",
        simex("y ~ w", READ, variance="stacked", simulations=10), 1),
    "chosen levels": Setting(
        "plainly chosen by the recorded level", partial(recalled, by_record=0.8), recalled,
        simex("y ~ w", READ, family="binomial"), "selection='recorded', with variance='stacked'",
        simex("y ~ w", replace(READ, selection="recorded"), family="binomial", variance="stacked",
              simulations=10), 0.5),
    "chosen values": Setting(
        "plainly chosen by the recorded value", extremes, cohort,
        call("corrected_score", LINEAR, VALIDATED), "selection='recorded'",
        call("corrected_score", LINEAR, replace(VALIDATED, selection="recorded"))),
    "chosen values, reconstruction": Setting(
        "choice by the record biases", extremes, cohort,
        call("moment_reconstruction", LINEAR, VALIDATED),
        "multiple_imputation", call("multiple_imputation", LINEAR, VALIDATED)),
    "quadratic, linear model": Setting(
        "falls short", partial(cohort, n=2000, sd=0.75),
        partial(cohort, sd=0.75, exposure=wide),
        simex(LINEAR, 0.75), "regression_calibration", calibrate(LINEAR, 0.75)),
    "quadratic, logistic model": Setting(
        "falls short", partial(cohort, n=2000, sd=0.8, slope=0.7, family="binomial"),
        partial(cohort, sd=0.8, family="binomial", exposure=wide),
        simex(LINEAR, 0.8, family="binomial"), "extrapolation='rational' with variance='asympt",
        call("simex", LINEAR, 0.8, family="binomial", **RATIONAL), 0.7),
    "differential misclassification": Setting(
        "differs by the outcome", partial(recalled, by_outcome=0.18), recalled,
        simex("y ~ w", READ, family="binomial", simulations=10),
        "naive with 'x'", call("naive", "y ~ x", None, family="binomial"), 0.5),
    "heavy tails": Setting(
        "heavy tails", partial(cohort, n=3000, slope=1, family="binomial", error=heavy),
        partial(cohort, n=3000, slope=1, family="binomial"),
        call("huang_wang", LINEAR, REPEATED, family="binomial", bootstrap=20),
        "No method here", None, 1),
    "weak sub-study": Setting(
        "rests on too few rows", partial(cohort, n=1500, sd=1.5, validated=25),
        partial(cohort, n=1500, sd=1.5, validated=400), calibrate(LINEAR, VALIDATED),
        "interval='fieller'", calibrate(LINEAR, VALIDATED, interval="fieller")),
    "other population": Setting(
        "does not carry over", partial(with_external, spread=1.4), with_external,
        externally("regression_calibration"), "transport='error'", transported()),
    "other population's mean": Setting(
        "has another mean", partial(with_external, mean=1, product=0.6),
        partial(with_external, product=0.6), externally("regression_calibration", "y ~ w*g + z"),
        "transport='error'", transported("y ~ w*g + z"), 0, "g"),
    "other population, MI-EC": Setting(
        "does not carry over", partial(with_external, spread=0.7), with_external,
        externally("mi_ec"), "regression_calibration with transport='error'", transported()),
    "product, log link": Setting(
        "strains calibration",
        partial(cohort, n=3000, sd=0.7, slope=0.2, product=0.6, family="poisson"),
        partial(cohort, n=3000, sd=0.7, slope=0.2, family="poisson"),
        calibrate("y ~ w*g + z", 0.7, family="poisson"),
        "variance_term=True",
        calibrate("y ~ w*g + z", 0.7, family="poisson", variance_term=True), 0, "g"),
    "unequal errors, log link": Setting(
        "strains calibration", two_assays, partial(two_assays, slope=0.1),
        calibrate("y ~ w + z + g", BY_ROW, family="poisson"), "variance_term=True",
        calibrate("y ~ w + z + g", BY_ROW, family="poisson", variance_term=True), 0, "g"),
    "common events": Setting(
        "strains calibration", partial(cohort, n=2500, sd=0.6, slope=0.65, level=0, family="cox"),
        partial(cohort, sd=0.6, family="cox"), calibrate(SURVIVAL, 0.6, family="cox"),
        "risk_sets=True", calibrate(SURVIVAL, 0.6, family="cox", risk_sets=True), 0.65),
    "strong odds ratio": Setting(
        "strains calibration", partial(cohort, n=3000, sd=0.7, slope=1.6, family="binomial"),
        partial(cohort, n=3000, sd=0.7, family="binomial"),
        calibrate(LINEAR, 0.7, family="binomial"),
        "maximum_likelihood", call("maximum_likelihood", LINEAR, 0.7, family="binomial"), 1.6),
    "skewed exposure": Setting(
        "exposure is skewed",
        partial(cohort, n=6000, sd=0.8, slope=0.6, level=-3.5, family="binomial", exposure=skewed),
        partial(cohort, n=6000, sd=0.8, slope=0.6, level=-3.5, family="binomial"),
        calibrate(LINEAR, 0.8, family="binomial"),
        "recs", call("recs", LINEAR, 0.8, family="binomial"), 0.6),
    "strong hazard ratio": Setting(
        "strains calibration", partial(cohort, sd=0.7, slope=1.1, level=0, family="cox"),
        partial(cohort, sd=0.7, family="cox"), calibrate(SURVIVAL, 0.7, family="cox"),
        "extrapolation='rational'", simex(SURVIVAL, 0.7, family="cox", **RATIONAL), 1.1),
    "square of a skewed exposure": Setting(
        "over a normal law", partial(cohort, n=2000, square=0.3, exposure=skewed),
        partial(cohort, n=2000, square=0.3), calibrate(CURVED, 0.5),
        "corrected_score", call("corrected_score", CURVED, 0.5)),
}
# fmt: on
# What a remedy calls the term, where that differs.
_RENAMED = {"v": "I(w ** 2)", "w": "x"}


def fits(draw: Callable[[Rng], pd.DataFrame], fit: Call, studies: int) -> Iterator[mb.Fit]:
    """Those that are not refused."""
    for study in range(studies):
        try:
            yield fit(draw(np.random.default_rng([7, study])))
        except mb.MebridgeError:
            continue


def covers(fit: mb.Fit, term: str = "w", truth: float = 0.4) -> bool:
    low, high = fit.conf_int().loc[term if term in fit.params else _RENAMED[term]]
    return bool(low < truth < high)


def says(fit: mb.Fit, words: str) -> bool:
    return any(words in text for text in fit.warnings)
