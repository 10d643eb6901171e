"""Calibration does not silently put a measure's knots on true values in other units."""

import re

import numpy as np
import pytest

import mebridge as mb

VALIDATED = mb.Validation("w", truth="x")
calibrate = mb.regression_calibration


def doubts(formula, data):
    return [each for each in calibrate(formula, data, VALIDATED).warnings if "other units" in each]


@pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
@pytest.mark.parametrize("term", ["ns(w, 2)", "scale(w)", "I(w > median(w))", "ns(w, 2):group"])
@pytest.mark.parametrize(("shift", "scale"), [(1, 1), (0, 0.4), (0, -10)])
def test_learnt_constants_in_other_units_draw_a_remedy_that_works(cohort, term, shift, scale):
    formula = f"y ~ group + {term}"
    assert not doubts(formula, cohort)
    moved = cohort.assign(w=shift + scale * cohort.w)
    (text,) = doubts(formula, moved)
    a, b = map(float, re.search(r"first by (\S+) (\S+) \* w", text).groups())
    mended = moved.assign(w=a + b * moved.w)
    assert not doubts(formula, mended)
    linear = [calibrate("y ~ w + z", each, VALIDATED).params for each in (cohort, mended)]
    np.testing.assert_allclose(*linear)


@pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
@pytest.mark.parametrize(
    "terms", ["poly(w, 2)", "w + ns(z, 2)", "ns(w, knots=0, Boundary.knots=c(-2, 2))"]
)
def test_terms_that_learn_nothing_from_the_measure_are_left_alone(cohort, terms):
    assert not doubts(f"y ~ {terms}", cohort.assign(w=cohort.w + 1))


def test_knots_beyond_every_true_value_are_refused(cohort):
    with pytest.raises(mb.MebridgeError, match="true values in other units"):
        calibrate("y ~ ns(w, 3)", cohort.assign(w=100 + 10 * cohort.w), VALIDATED)


@pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
def test_rows_validated_for_a_high_record_are_no_sign_of_other_units(cohort):
    rng = np.random.default_rng(1)
    x = rng.normal(size=len(cohort))
    w = x + rng.normal(size=len(cohort))
    assert not doubts("y ~ scale(w)", cohort.assign(w=w, x=np.where(w > 0.8, x, np.nan)))
