"""The rule that judges a cell: it must raise few false alarms, and catch real differences."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mebridge.studies.papers.table import exact
from mebridge.studies.papers.verdict_rule import Measured, Printed, allowance, judge, measure


def fits(estimates, failed=0):
    estimates = np.r_[estimates, np.full(failed, np.nan)]
    failure = [None] * (len(estimates) - failed) + ["refused"] * failed
    limits = {"conf.low": estimates - 1.96, "conf.high": estimates + 1.96}
    return pd.DataFrame({"estimate": estimates, "truth": 0.0, "failure": failure, **limits})


@pytest.mark.parametrize("statistic", ["mean", "median", "sd", "iq_sd", "rmse", "coverage"])
def test_the_monte_carlo_error_is_the_spread_of_the_difference(statistic):
    rng, scores = np.random.default_rng(1), []
    for _ in range(100):
        theirs = measure(statistic, fits(rng.normal(size=100)), exact()).value
        ours = measure(statistic, fits(rng.normal(size=200)), Printed(theirs, 0, 100))
        scores.append((ours.value - theirs) / ours.error)
    assert abs(np.std(scores) - 1) < 3.5 / math.sqrt(2 * len(scores))


def test_the_allowance_is_rounding_plus_a_bonferroni_limit():
    ours, printed = Measured(0.335, 0.01, 1000), Printed(0.3, 0.0005, 1000)
    assert allowance(ours, printed, 50) == pytest.approx(0.0005 + 0.01 * stats.t.isf(0.0005, 999))
    assert judge(ours, printed, 50) == "differs"
    assert judge(ours, printed, 500) == "agrees"


def test_a_formula_is_allowed_only_its_rounding():
    printed = Printed(1.35, 0.005, 1000)
    assert judge(Measured(1.3549, 0, math.inf), printed, 0) == "agrees"
    assert judge(Measured(1.3551, 0, math.inf), printed, 0) == "differs"


def test_failed_fits_are_counted_and_left_out_of_the_other_figures():
    table = fits(np.tile([-3.0, 0, 0, 1], 10), failed=10)
    values = {
        name: measure(name, table, exact()).value
        for name in ("failed", "mean", "absolute_bias", "coverage", "noncoverage", "rmse")
    }
    assert list(values.values()) == pytest.approx([0.2, -0.5, 0.5, 0.75, 0.25, math.sqrt(2.5)])


@pytest.mark.parametrize("successes", [0, 1, 19])
def test_a_cell_with_few_fits_never_agrees(successes):
    printed = Printed(0.0, 0.5, 1000)
    ours = measure("mean", fits(np.linspace(-1, 1, successes), failed=100), printed)
    assert judge(ours, printed, 1) == "too few"
