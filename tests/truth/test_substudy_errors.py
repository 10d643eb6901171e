"""Sub-studies that are small, or were chosen by their record, against the truth."""

import pytest

from scripts.measure_substudy_errors import CHOSEN, STACKED, fits
from tests.truth.judge import STUDIES, assert_covers, assert_unbiased, coverage, estimates

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
# What the quadratic extrapolant leaves of a misclassification, at most.
SHORTFALL = 0.06
QUICK = {"variance": "asymptotic", "simulations": 3}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("two levels", QUICK),
        ("three levels", QUICK),
        ("level and outcome", QUICK),
        ("an outcome's level", QUICK),
        ("levels, external", QUICK),
        ("extremes, `corrected_score`", {}),
        ("extremes, external", {}),
    ],
)
@pytest.mark.slow
def test_the_correction_removes_the_bias(name, options):
    _, term, truth = setting = CHOSEN[name]
    corrected, before = (fits(setting, 25, selection=s, **options) for s in (None, "random"))
    assert_unbiased(corrected, term, truth, SHORTFALL * bool(options))
    assert estimates(before, term).mean() > 1.07 * estimates(corrected, term).mean()


@pytest.mark.slow
def test_the_sandwich_counts_a_size_from_chosen_rows():
    setting = CHOSEN["extremes, `corrected_score`"]
    assert_covers(fits(setting, STUDIES), setting.term, setting.truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "studies"),
    # By chance, even the naive estimates of the first 400 with two levels are a tenth too spread.
    [("two levels", 3 * STUDIES), ("an outcome's level", STUDIES), ("extremes, `simex`", STUDIES)],
)
def test_corrected_intervals_cover(name, studies):
    _, term, truth = setting = CHOSEN[name]
    assert_covers(fits(setting, studies), term, truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["30 pairs", "a matrix from 150 rows"])
def test_the_stacked_variance_covers_where_the_asymptotic_does_not(name):
    _, term, truth = setting = STACKED[name]
    assert_covers(fits(setting, STUDIES), term, truth)
    assert coverage(fits(setting, STUDIES, variance="asymptotic"), term, truth) < 0.88
