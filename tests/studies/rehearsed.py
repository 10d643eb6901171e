"""Simulated studies for check_fit. Each takes a generator, and returns a fit with a known truth.

``python -m tests.studies.rehearsed STUDIES REPLICATIONS [NAME ...]`` counts their verdicts.
"""

import sys
import warnings
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy.special import expit

import mebridge as mb

calibrate = mb.regression_calibration
VALIDATED = mb.Validation("w", truth="x")
REPEATED = mb.Replicates("w", ["w1", "w2"])
# By name: the function, and the term to watch with its true value.
FAULTY, SOUND = {}, {}


def listed(where, truth=0.6, term="w"):
    def add(function):
        where[function.__name__] = function, term, truth
        return function

    return add


def people(rng, n=500, sd=0.5, seen=150, x=None):
    """X has variance 1. ``eta`` is 0.6 X + 0.4 Z, and ``true`` is X in every row."""
    z = rng.normal(size=n)
    x = 0.4 * z + np.sqrt(0.84) * rng.normal(size=n) if x is None else x
    w, w1, w2, m1, m2 = x + sd * rng.normal(size=(5, n))
    inside, eta = np.arange(n) < seen, 0.6 * x + 0.4 * z
    partial = {"x": x, "w2": w2, "m1": m1, "m2": m2}
    partial = {name: np.where(inside, column, np.nan) for name, column in partial.items()}
    whole = {"z": z, "w": w, "w1": w1, "true": x, "eta": eta, "y": eta + rng.normal(size=n)}
    return pd.DataFrame(whole | partial)


def known(sd=0.5):
    return mb.Known("w", sd=sd)


def with_events(rng, data, intercept=-0.5):
    return data.assign(y=rng.binomial(1, expit(intercept + data.eta)))


def labelled(rng, n, seen, right=(0.95, 0.9)):
    x = rng.random(n) < 0.35
    w = np.where(rng.random(n) < np.where(x, right[1], right[0]), x, ~x)
    words = np.array(["off", "on"], object)
    t = np.where(np.arange(n) < seen, words[x * 1], None)
    y = 0.6 * x + rng.normal(size=n)
    return pd.DataFrame({"g": words[w * 1], "t": t, "true": words[x * 1], "y": y})


@listed(FAULTY)
def quadratic_extrapolant(rng):
    return mb.simex("y ~ w + z", people(rng, 1500, 0.7), known(0.7), simulations=20, seed=1)


@listed(FAULTY)
def rational_jackknife(rng):
    data = people(rng, 1500, 1.0)
    return mb.simex("y ~ w + z", data, known(1.0), extrapolation="rational", simulations=50, seed=1)


@listed(FAULTY)
def sampling_weights(rng):
    data = people(rng, 400, 0.3).assign(a=rng.geometric(0.01, 400) ** 2)
    return mb.simex("y ~ w + z", data, known(0.3), weights="a", simulations=10, seed=1)


@listed(FAULTY)
def thirty_pairs(rng):
    return mb.simex("y ~ w + z", people(rng, 3000, seen=30), VALIDATED, simulations=10, seed=1)


@listed(FAULTY, 0.0, "g")
def count_interaction(rng):
    data = people(rng, 3000, 0.8).assign(g=rng.integers(2, size=3000))
    data["y"] = rng.poisson(np.exp(-0.7 + data.true * (0.1 + 0.7 * data.g) + 0.2 * data.z))
    return calibrate("y ~ w*g + z", data, known(0.8), family="poisson")


@listed(FAULTY, 1.2)
def strong_hazard(rng):
    data = people(rng, 1000, 0.8)
    time, end = rng.exponential(np.exp(-2 * data.eta)), rng.uniform(0.5, 3, 1000)
    data = data.assign(t=np.minimum(time, end), d=time < end)
    return calibrate("Surv(t, d) ~ w + z", data, known(0.8), family="cox")


@listed(FAULTY)
def skewed_exposure(rng):
    data = people(rng, 6000, 0.8, x=(rng.gamma(0.7, size=6000) - 0.7) / np.sqrt(0.7))
    return calibrate("y ~ w + z", with_events(rng, data, -3.5), known(0.8), family="binomial")


@listed(FAULTY)
def weak_measure(rng):
    return calibrate("y ~ w + z", people(rng, 2000, 1.8, seen=25), VALIDATED)


@listed(FAULTY)
def narrower_external_sample(rng):
    outside = people(rng, 400, 0.8, 400, x=0.6 * rng.normal(size=400))
    error = mb.Validation("w", truth="x", data=outside)
    return calibrate("y ~ w + z", people(rng, 1500, 0.8).drop(columns="x"), error)


@listed(FAULTY, term="g[T.on]")
def validated_by_recorded_level(rng):
    data = labelled(rng, 3000, 3000, (0.97, 0.7))
    data["t"] = data.t.where(rng.random(3000) < np.where(data.g == "on", 0.6, 0.08))
    error = mb.Misclassification("g", truth="t", selection="random")
    return mb.simex("y ~ g", data, error, simulations=10, seed=1)


@listed(FAULTY)
def matched_sets_as_a_factor(rng):
    data = people(rng, 120, 0.3).assign(set=np.arange(120) // 2)
    utility = 0.6 * data.true + rng.gumbel(size=120)
    data["y"] = utility == utility.groupby(data.set).transform("max")
    return calibrate("y ~ w + C(set)", data, known(0.2), family="binomial")


@listed(FAULTY)
def no_correction(rng):
    return mb.naive("y ~ w + z", people(rng), known())


@listed(SOUND)
def known_size(rng):
    return calibrate("y ~ w + z", people(rng), known())


@listed(SOUND)
def reliability(rng):
    return mb.method_of_moments("y ~ w + z", people(rng), mb.Known("w", reliability=0.8))


@listed(SOUND)
def size_by_row(rng):
    data = people(rng).assign(s=rng.uniform(0.1, 0.8, 500))
    data["w"] = rng.normal(data.true, data.s)
    return mb.method_of_moments("y ~ w + z", data, mb.Known("w", sd="s"))


@listed(SOUND)
def correlated_errors(rng):
    data, cov = people(rng), [[0.25, 0.15], [0.15, 0.2]]
    data[["w", "z"]] = data[["true", "z"]] + rng.multivariate_normal([0, 0], cov, 500)
    return mb.method_of_moments("y ~ w + z", data, mb.Known(["w", "z"], cov=cov))


@listed(SOUND, term="log(w)")
def multiplicative(rng):
    data = people(rng, sd=0.3).assign(w=lambda d: np.exp(d.w))
    error = mb.Known("w", sd=0.3, kind="multiplicative")
    return mb.simex("y ~ log(w) + z", data, error, simulations=10, variance="asymptotic", seed=1)


@listed(SOUND)
def berkson(rng):
    data = people(rng).assign(w=lambda d: d.true)
    data["y"] += 0.6 * rng.normal(0, 0.5, 500)
    return calibrate("y ~ w + z", data, mb.Known("w", sd=0.5, kind="berkson"))


@listed(SOUND)
def replicates_logistic(rng):
    data = with_events(rng, people(rng)).drop(columns="w")
    return calibrate("y ~ w + z", data, REPEATED, family="binomial")


@listed(SOUND)
def biased_validated_measure(rng):
    data = people(rng).assign(w=lambda d: 3 + 0.5 * d.w + 0.3 * d.z)
    return calibrate("y ~ w + z", data, VALIDATED)


@listed(SOUND)
def external_validation(rng):
    error = mb.Validation("w", truth="x", data=people(rng, 200, seen=200))
    return calibrate("y ~ w + z", people(rng).drop(columns="x"), error)


@listed(SOUND)
def markers(rng):
    data = people(rng).assign(w=lambda d: 1 + 0.7 * d.w)
    return calibrate("y ~ w + z", data, mb.Markers("w", ["m1", "m2"]))


@listed(SOUND)
def single_marker(rng):
    return calibrate("y ~ w + z", people(rng), mb.Markers("w", ["m1"]))


@listed(SOUND)
def instruments(rng):
    return mb.instrumental("y ~ w + z", people(rng), mb.Instruments("w", ["w1"]))


@listed(SOUND)
def calibration_summary(rng):
    outside = people(rng, 200, seen=200)
    error = mb.CalibrationSummary.from_data("w", "x", outside)
    return mb.mi_ec("y ~ w + z", people(rng), error, seed=1)


@listed(SOUND, -0.4)
def change_from_baseline(rng):
    return mb.changelm("y ~ z", people(rng), mb.Replicates("w", ["w", "w2"]))


@listed(SOUND)
def case_control(rng):
    data = with_events(rng, people(rng, 15_000, 0.4), -4.2).groupby("y").head(250)
    return calibrate("y ~ w + z", data, known(0.4), family="binomial", design="case-control")


@listed(SOUND)
def weighted(rng):
    data = people(rng).assign(a=rng.uniform(1, 4, 500))
    return calibrate("y ~ w + z", data, known(), weights="a")


@listed(SOUND)
def proportions(rng):
    data = people(rng, sd=0.3).assign(a=rng.integers(1, 6, 500))
    data["y"] = rng.binomial(data.a, expit(data.eta)) / data.a
    return calibrate("y ~ w + z", data, known(0.3), family="binomial", weights="a")


@listed(SOUND)
def rates(rng):
    data = people(rng, sd=0.3).assign(years=rng.uniform(0.5, 2, 500))
    data["y"] = rng.poisson(data.years * np.exp(data.eta - 0.5))
    return mb.corrected_score("y ~ w + z + offset(log(years))", data, known(0.3), family="poisson")


@listed(SOUND)
def negative_binomial(rng):
    data = people(rng)
    data["y"] = rng.poisson(rng.gamma(2, np.exp(data.eta) / 2))
    return calibrate("y ~ w + z", data, known(), family="negative_binomial")


@listed(SOUND)
def gamma(rng):
    data = people(rng)
    data["y"] = rng.gamma(4, np.exp(data.eta) / 4)
    return calibrate("y ~ w + z", data, known(), family="gamma", link="log")


@listed(SOUND)
def cox_with_entry_and_strata(rng):
    data = people(rng, sd=0.3).assign(s=rng.integers(2, size=500), start=rng.uniform(0, 1, 500))
    time = data.start + rng.exponential((2 + 2 * data.s) * np.exp(-data.eta))
    end = data.start + rng.uniform(0.2, 2, 500)
    data = data.assign(stop=np.minimum(time, end), d=time < end)
    return calibrate("Surv(start, stop, d) ~ w + z + strata(s)", data, known(0.3), family="cox")


@listed(SOUND)
def likelihood(rng):
    return mb.maximum_likelihood("y ~ w + z", people(rng, 300, seen=100), VALIDATED)


@listed(SOUND)
def imputation(rng):
    return mb.multiple_imputation("y ~ w + z", people(rng), VALIDATED, imputations=20, seed=1)


@listed(SOUND, term="g[T.on]")
def misclassified(rng):
    error = mb.Misclassification("g", [[0.95, 0.1], [0.05, 0.9]], levels=["off", "on"])
    data = labelled(rng, 500, 0)
    return mb.simex("y ~ g", data, error, simulations=20, variance="asymptotic", seed=1)


def brute_force(name, count):
    """The real bias, coverage and spread, from studies that are each drawn from the truth."""
    study, term, truth = (FAULTY | SOUND)[name]
    rows = []
    for seed in range(count):
        with suppress(mb.MebridgeError):
            fit = study(np.random.default_rng([seed, 1]))
            low, high = fit.conf_int().loc[term]
            rows.append([fit.params[term] - truth, low <= truth <= high])
    return *np.mean(rows, axis=0), np.std(rows, axis=0, ddof=1)[0]


if __name__ == "__main__":
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    studies, replications, *names = sys.argv[1:]
    for name, (study, term, _) in (FAULTY | SOUND).items():
        if names and name not in names:
            continue
        verdicts, figures = Counter(), []
        for seed in range(1, int(studies) + 1):
            try:
                check = mb.check_fit(study(np.random.default_rng(seed)), int(replications), seed)
            except mb.MebridgeError as refusal:
                verdicts[f"refused: {refusal}"] += 1
                continue
            verdicts[check.verdict] += 1
            figures.append(check.table.loc[term, ["bias", "coverage"]].to_numpy(float))
        bias, coverage = np.mean(figures or [[np.nan] * 2], axis=0)
        real = "real {:+.3f} {:.1%}".format(*brute_force(name, 2 * int(replications)))
        print(
            f"{name:28} {real}  rehearsed {bias:+.3f} {coverage:.1%} {dict(verdicts)}", flush=True
        )
