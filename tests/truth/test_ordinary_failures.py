"""Fifteen simulated designs, kept outside the project, in which a natural call misses the truth.

Each call must cover, or warn or refuse where it misses. What it advises must then cover.
"""

import runpy
from typing import NamedTuple

import numpy as np
import pytest

import mebridge as mb
from mebridge.api import engines
from tests.support import SHARED, SHARED_ABSENT

SCRIPT = SHARED / "failing" / "studies.py"
# Beyond the usual 200: fewer of a dear fit, and more where few miss.
STUDIES = {"one_measurement_a_subject": 100, "weak_measure_small_substudy": 1000}
RATIONAL = {"extrapolation": "rational", "variance": "asymptotic"}


class Advice(NamedTuple):
    """The words of the warning, and the changes to the call that follow them."""

    words: str
    changes: dict | None
    term: str | None = None


def advised(**options):
    return Advice(" with ".join(f"{name}={value!r}" for name, value in options.items()), options)


ADVICE = {
    "one_measurement_a_subject": Advice("", None),
    "charts_chosen_by_recorded_level": Advice(
        "selection='recorded', with variance='stacked'",
        {
            "variance": "stacked",
            "error": mb.Misclassification("g", truth="t", selection="recorded"),
        },
    ),
    "cases_recall_better": Advice(
        "naive with 't'", {"method": "naive", "formula": "y ~ t", "error": None}, "t[T.yes]"
    ),
    "narrower_external_sample": advised(transport="error"),
    "quadratic_falls_short": Advice("regression_calibration", {"method": "regression_calibration"}),
    "rational_with_quadratic_jackknife": advised(variance="asymptotic"),
    "whole_number_sampling_weights": advised(variance="asymptotic"),
    "error_size_from_thirty_pairs": advised(variance="stacked", extrapolation="rational"),
    "count_interaction": advised(variance_term=True),
    "strong_hazard_common_events": Advice("simex", {"method": "simex"} | RATIONAL),
    "skewed_exposure_rare_outcome": Advice("recs", {"method": "recs"}),
    "weak_measure_small_substudy": advised(interval="fieller"),
    "square_computed_by_hand": Advice(
        "corrected_score", {"method": "corrected_score", "formula": "y ~ w + I(w**2)"}, "I(w ** 2)"
    ),
    "matched_pairs_as_a_factor": Advice(
        "conditional_logistic",
        {
            "method": "regression_calibration",
            "family": "conditional_logistic",
            "formula": "case ~ w + strata(pair)",
        },
    ),
    "heavy_tailed_replicates": Advice("No method here", None),
}


@pytest.fixture
def run(monkeypatch):
    """Gives a study's fit, term, truth and data."""
    if not SCRIPT.exists():
        pytest.skip(SHARED_ABSENT)
    designs, tables, prepare = runpy.run_path(str(SCRIPT)), [], engines.prepare
    monkeypatch.setattr(engines, "prepare", lambda a, data: tables.append(data) or prepare(a, data))
    return lambda name, i: (*designs[name](np.random.default_rng([1, i]), i + 1), tables.pop())


def followed(advice, fit, data, seed):
    analysis = fit.analysis
    if "method" in advice.changes:
        model = {"formula": analysis.formula, "error": analysis.errors, "family": analysis.family}
        return mb.run(mb.Analysis(**model | advice.changes, seed=seed), data)
    return mb.run(analysis.replace(**advice.changes), data)


def covers(fit, term, truth):
    low, high = fit.conf_int().loc[term]
    return low < truth < high


@pytest.mark.parametrize("name", ADVICE)
def test_the_call_gives_advice_that_runs(run, name):
    advice, (fit, term, truth, data) = ADVICE[name], run(name, 0)
    assert covers(fit, term, truth) or fit.warnings
    assert advice.words in " ".join(fit.warnings)
    if advice.changes:
        mended = followed(advice, fit, data, 1)
        term = advice.term or term
        assert abs(mended.params[term] - truth) < 3.5 * mended.bse[term]


@pytest.mark.slow
@pytest.mark.parametrize("name", ADVICE)
def test_misses_are_warned_of_and_the_advice_covers(run, name):
    advice, covered, warned, mended = ADVICE[name], [], [], []
    for i in range(STUDIES.get(name, 200)):
        try:
            fit, term, truth, data = run(name, i)
        except mb.MebridgeError:
            continue
        covered.append(covers(fit, term, truth))
        warned += [] if covered[-1] else [bool(fit.warnings)]
        if advice.changes:
            mended.append(covers(followed(advice, fit, data, i + 1), advice.term or term, truth))
    remedy = f"{np.mean(mended):.1%}" if mended else "none"
    print(f"\n| {name} | {np.mean(covered):.1%} | {sum(warned)} of {len(warned)} | {remedy} |")
    assert np.mean(covered) >= 0.92 or np.mean(warned) >= 0.9
    assert not mended or np.mean(mended) >= 0.92
