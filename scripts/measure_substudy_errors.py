"""Bias and coverage with a sub-study that is small, or was chosen by its record.

    python scripts/measure_substudy_errors.py chosen|stacked [STUDIES] [TEXT]

Every study is simulated. With TEXT, only the settings whose names contain it are run.
docs/selection.md and docs/methods/simex-stacked.md have the results, and tests use the settings.
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import mebridge as mb

Rng = np.random.Generator
SENSITIVITY, SPECIFICITY = 0.85, 0.96


class Setting(NamedTuple):
    """``fit`` takes a generator, and options for the description and the method."""

    fit: Callable[..., mb.Fit]
    term: str = "w"
    truth: float = 0.5


def first_of_each(levels: Any, count: int) -> Any:
    return pd.Series(levels).groupby(levels).cumcount().to_numpy() < count


def categories(
    rng: Rng,
    selection: str | None = None,
    *,
    read: Callable[[Any, Any], Any] = lambda w, y: first_of_each(w, 150),
    family: str = "gaussian",
    levels: int = 2,
    is_outcome: bool = False,
    is_external: bool = False,
    n: int = 1500,
    **options: Any,
) -> mb.Fit:
    def study() -> pd.DataFrame:
        z, x = (
            rng.normal(size=n),
            rng.choice(levels, n, p=[0.8, *[0.2 / (levels - 1)] * (levels - 1)]),
        )
        x = 1 * (rng.random(n) < expit(z - 1.5)) if is_outcome else x
        other = (x + rng.integers(1, levels, n)) % levels
        w = np.where(rng.random(n) < np.where(x > 0, SENSITIVITY, SPECIFICITY), x, other)
        eta = (x == 1) + 0.3 * z - 1
        y = 1 * (rng.random(n) < expit(eta)) if family == "binomial" else eta + rng.normal(size=n)
        return pd.DataFrame({"y": y, "z": z, "w": w, "x": np.where(read(w, y), x, np.nan)})

    table = study().dropna() if is_external else None
    selection = selection or ("recorded" if is_external else None)
    error = mb.Misclassification("w", truth="x", data=table, selection=selection, nearest=True)
    formula = "w ~ z" if is_outcome else "y ~ C(w) + z"
    return simex(rng, formula, study(), error, family=family, **options)


def numbers(
    rng: Rng,
    selection: str | None = None,
    *,
    read: Callable[[Any], Any] = lambda rank: rank > 0.9,
    method: str = "corrected_score",
    exposure: Callable[[Rng, int], Any] = Rng.standard_normal,
    is_external: bool = False,
    n: int = 1500,
    **options: Any,
) -> mb.Fit:
    def study() -> pd.DataFrame:
        z = rng.normal(size=n)
        x = 0.3 * z + exposure(rng, n)
        w, y = x + 0.6 * rng.normal(size=n), 0.5 * x + 0.3 * z + rng.normal(size=n)
        seen = read(pd.Series(w).rank(pct=True).to_numpy())
        return pd.DataFrame({"y": y, "z": z, "w": w, "x": np.where(seen, x, np.nan)})

    table = study().dropna() if is_external else None
    selection = selection or ("recorded" if is_external else None)
    error = mb.Validation("w", truth="x", data=table, selection=selection)
    if method == "simex":
        return simex(rng, "y ~ w + z", study(), error, extrapolation="rational", **options)
    return getattr(mb, method)("y ~ w + z", study(), error, **options)


def few(
    rng: Rng,
    *,
    source: str = "internal",
    family: str = "gaussian",
    pairs: int = 30,
    n: int = 3000,
    visits: int = 1,
    **options: Any,
) -> mb.Fit:
    z, chosen = rng.normal(size=n), np.arange(n) < pairs
    x = 0.3 * z + rng.normal(size=n)
    w, again = x + 0.5 * rng.normal(size=(2, n))
    data = pd.DataFrame({"id": range(n), "z": z, "w": w, "x": np.where(chosen, x, np.nan)})
    data = data.assign(w1=w, w2=np.where(chosen, again, np.nan)).loc[np.repeat(range(n), visits)]
    eta = np.repeat(0.5 * x + 0.3 * z, visits)
    time = rng.exponential(np.exp(-eta))
    outcomes = {"gaussian": eta + rng.normal(size=len(eta)), "poisson": rng.poisson(np.exp(eta))}
    data = data.assign(y=outcomes.get(family, 1 * (time < 1)), time=np.minimum(time, 1))
    table = pd.DataFrame({"x": x[:pairs], "w": x[:pairs] + 0.5 * rng.normal(size=pairs)})
    errors = {
        "internal": mb.Validation("w", truth="x", unit="id" if visits > 1 else None),
        "external": mb.Validation("w", truth="x", data=table),
        "replicates": mb.Replicates("w", ["w1", "w2"]),
    }
    formula = "Surv(time, y) ~ w + z" if family == "cox" else "y ~ w + z"
    options = {"extrapolation": "rational", "family": family} | options
    return simex(rng, formula, data, errors[source], **options)


def simex(rng: Rng, formula: str, data: pd.DataFrame, error: Any, **options: Any) -> mb.Fit:
    quick: dict[str, Any] = {
        "variance": "stacked",
        "simulations": 5,
        "seed": int(rng.integers(2**30)),
    }
    return mb.simex(formula, data, error, **(quick | options))


def extremes(rank: Any) -> Any:
    return np.abs(rank - 0.5) > 0.45


def skewed(rng: Rng, n: int) -> Any:
    return rng.exponential(size=n) - 1


def balanced(w: Any, y: Any) -> Any:
    return first_of_each(2 * w + y, 75)


def at_random(w: Any, y: Any) -> Any:
    return np.arange(len(w)) < 150


LEVEL: dict[str, Any] = {"term": "C(w)[T.1]", "truth": 1}
LOGISTIC = partial(categories, family="binomial")
# fmt: off
CHOSEN = {
    "two levels": Setting(categories, **LEVEL),
    "three levels": Setting(partial(categories, levels=3), **LEVEL),
    "level and outcome": Setting(partial(LOGISTIC, read=balanced), **LEVEL),
    "an outcome's level": Setting(partial(LOGISTIC, is_outcome=True), "z", 1),
    "levels, external": Setting(partial(categories, is_external=True), **LEVEL),
    "highest, `corrected_score`": Setting(numbers),
    "extremes, `corrected_score`": Setting(partial(numbers, read=extremes)),
    "extremes, external": Setting(partial(numbers, read=extremes, is_external=True)),
    "highest, skewed X": Setting(partial(numbers, exposure=skewed)),
    "extremes, `simex`": Setting(partial(numbers, read=extremes, method="simex")),
    "extremes, `recs`": Setting(partial(numbers, read=extremes, method="recs", check_nodes=False)),
    **{f"extremes, `{name}`": Setting(partial(numbers, read=extremes, method=name)) for name in (
        "regression_calibration", "multiple_imputation", "maximum_likelihood",
        "moment_reconstruction")},
}
STACKED = {
    "30 pairs": Setting(few),
    "30 pairs, quadratic": Setting(partial(few, extrapolation="quadratic")),
    "30 external pairs, Poisson": Setting(
        partial(few, source="external", family="poisson", n=1500)),
    "30 replicated rows, Cox": Setting(partial(few, source="replicates", family="cox", n=2000)),
    "30 of 800 units, 4 rows each": Setting(partial(few, n=800, visits=4)),
    "a matrix from 150 rows": Setting(partial(categories, read=at_random, n=3000), **LEVEL),
}
# fmt: on


def fits(setting: Setting, studies: int, **options: Any) -> list[mb.Fit]:
    """Those that are not refused."""
    done = []
    for study in range(studies):
        with suppress(mb.MebridgeError):
            done.append(setting.fit(np.random.default_rng([11, study]), **options))
    return done


def row(setting: Setting, studies: int, is_chosen: bool) -> str:
    """What ignoring the sub-study's design or size gives, and then what allowing for it gives."""
    done, (_, term, truth) = fits(setting, studies), setting
    values, errors, low, high = np.array(
        [[fit.params[term], fit.bse[term], *fit.conf_int().loc[term]] for fit in done]
    ).T
    spread, covered = values.std(ddof=1), np.mean((low < truth) & (truth < high))
    if is_chosen:
        ignoring = fits(setting, studies // 5, selection="random")
        before = f"{np.mean([fit.params[term] for fit in ignoring]):.2f}"
    else:
        known = np.sqrt([fit.steps["stacked variances"].loc["error known", term] for fit in done])
        before = f"{known.mean() / spread:.2f}"
    refused = f", {studies - len(done)} refused" * (len(done) < studies)
    after = f"{values.mean():.3f} | {errors.mean() / spread:.2f} | {covered:.1%}{refused}"
    return f"{truth:g} | {before} | {after}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    part, count, text = [*sys.argv[1:], *["200", ""][len(sys.argv) - 2 :]]
    for name, each in {"chosen": CHOSEN, "stacked": STACKED}[part].items():
        if text in name:
            print(f"| {name} | {row(each, int(count), part == 'chosen')} |", flush=True)
