"""Every method's 95% intervals, in enough simulated studies to hold them to 93–97%.

`make slow ARGS="-s -n0 tests/truth/test_coverage.py"` prints the rows of docs/coverage.md.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from mebridge.spec.method import methods
from tests.truth.judge import (
    LEAST_RATIO,
    MOST_RATIO,
    assert_nominal_or_documented,
    coverage,
    documented,
    estimates,
    standard_error_ratio,
)

SLOPE, SD = 0.5, 0.4
KNOWN, REPLICATES = mb.Known("w", sd=SD), mb.Replicates("w", ["w", "w2"])
VALIDATED, MARKERS = mb.Validation("w", truth="x"), mb.Markers("w", ["m1", "m2"])
LEVELS = mb.Misclassification("w", np.array([[0.95, 0.05], [0.05, 0.95]]), levels=[0, 1])


def study(rng, n=500):
    z, inside = rng.normal(size=n), np.arange(n) < 200
    x = 0.3 * z + rng.normal(size=n)
    eta = SLOPE * x + 0.3 * z
    w, w2, m1, m2 = rng.normal([x] * 4, SD)
    failure = rng.exponential(3 / np.exp(eta))
    columns = {"gaussian": rng.normal(eta), "binomial": rng.random(n) < expit(eta - 0.5)}
    columns |= {"poisson": rng.poisson(np.exp(eta)), "time": np.minimum(failure, 1)}
    columns |= {"event": failure < 1, "z": z, "w": w, "w2": w2, "after": rng.normal(x + eta)}
    # For the methods that are right only with no covariate.
    columns["alone"] = rng.normal(SLOPE * x)
    seen = {
        name: np.where(inside, each, np.nan) for name, each in (("x", x), ("m1", m1), ("m2", m2))
    }
    return pd.DataFrame(columns | seen)


def with_levels(rng, n=500):
    x, z = rng.integers(2, size=n), rng.normal(size=n)
    w = np.where(rng.random(n) < 0.05, 1 - x, x)
    return pd.DataFrame({"gaussian": rng.normal(SLOPE * x + 0.3 * z), "w": w, "z": z})


def exact(rng):
    data = study(rng, 200)
    return data.assign(w=data.x)


def external(rng):
    return mb.Validation("w", truth="x", data=study(rng, 200))


class Setting(NamedTuple):
    method: str
    words: str
    error: object
    family: str = "gaussian"
    options: dict | None = None
    formula: str = ""
    studies: int = 2000
    draw: object = study

    @property
    def label(self):
        return f"`{self.method}` | {self.words}"

    def fit(self, seed):
        rng = np.random.default_rng([3, seed])
        outcome = "Surv(time, event)" if self.family == "cox" else self.family
        data, error = self.draw(rng), self.error(rng) if callable(self.error) else self.error
        formula, options = self.formula or f"{outcome} ~ w + z", self.options or {}
        return mb.run(
            mb.Analysis(self.method, formula, error, family=self.family, seed=seed, **options), data
        )


CALIBRATION, FEW = "regression_calibration", {"simulations": 25}
SETTINGS = [
    Setting("naive", "logistic, with no error", None, "binomial", draw=exact),
    Setting(CALIBRATION, "linear, replicates", REPLICATES),
    Setting(CALIBRATION, "logistic, markers", MARKERS, "binomial"),
    Setting(CALIBRATION, "Cox, validation", VALIDATED, "cox"),
    Setting(CALIBRATION, "linear, external, delta", external, options={"variance": "delta"}),
    Setting(CALIBRATION, "linear, markers, efficient", MARKERS, options={"variant": "efficient"}),
    Setting("simex", "logistic, known, jackknife", KNOWN, "binomial", FEW),
    Setting(
        "simex", "Poisson, known, asymptotic", KNOWN, "poisson", FEW | {"variance": "asymptotic"}
    ),
    Setting("simex", "Cox, known, jackknife", KNOWN, "cox", FEW, studies=1000),
    Setting("simex", "linear, misclassified", LEVELS, options=FEW, draw=with_levels),
    Setting("method_of_moments", "linear, replicates", REPLICATES),
    Setting("changelm", "linear, known", KNOWN, formula="after ~ z"),
    Setting("instrumental", "logistic", mb.Instruments("w", ["w2"]), "binomial"),
    Setting("maximum_likelihood", "logistic, replicates", REPLICATES, "binomial", studies=1000),
    Setting("moment_reconstruction", "logistic, markers", MARKERS, "binomial"),
    Setting("multiple_imputation", "linear, validation", VALIDATED),
    Setting("mi_ec", "linear, external", external),
    Setting("regression_prediction", "linear, external", external, formula="alone ~ w"),
    Setting("classical_calibration", "linear, external", external, formula="alone ~ w"),
    Setting("corrected_score", "Poisson, replicates", REPLICATES, "poisson"),
    Setting("recs", "logistic, known", KNOWN, "binomial", {"check_nodes": False}, studies=1000),
    Setting(
        "huang_wang",
        "logistic, replicates",
        REPLICATES,
        "binomial",
        {"bootstrap": 50},
        studies=1000,
    ),
    Setting(
        "bayes",
        "logistic, known",
        KNOWN,
        "binomial",
        {"chains": 2, "draws": 250, "warmup": 60},
        studies=600,
    ),
]


def test_every_method_is_in_the_slow_tier_and_its_table():
    assert {setting.method for setting in SETTINGS} == set(methods())
    for setting in SETTINGS:
        assert documented("coverage.md", setting.label)[0] == f"{setting.studies:,}"


@pytest.mark.slow
@pytest.mark.parametrize("setting", SETTINGS, ids=lambda each: f"{each.method}, {each.words}")
def test_intervals_cover_or_match_their_documented_figure(setting):
    fits = [setting.fit(seed) for seed in range(setting.studies)]
    ratio, covered = standard_error_ratio(fits, "w"), coverage(fits, "w", SLOPE)
    bias = estimates(fits, "w").mean() - SLOPE
    print(f"\n| {setting.label} | {len(fits):,} | {bias:+.3f} | {ratio:.2f} | {covered:.1%} |")
    assert_nominal_or_documented(covered, "coverage.md", setting.label)
    stated = float(documented("coverage.md", setting.label)[-2])
    assert LEAST_RATIO < ratio < MOST_RATIO or abs(ratio - stated) < 0.01
