"""Analyses at the edge of what a reference serves, where a correct fit must still verify."""

import pytest

import mebridge as mb


@pytest.mark.r
@pytest.mark.parametrize(("outcome", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_variable_inside_i_takes_the_monte_carlo_score(cohort, outcome, family):
    options = {"family": family, "simulations": 4, "seed": 1}
    fit = mb.corrected_score(f"{outcome} ~ I(w) + z", cohort, mb.Known("w", sd=0.5), **options)
    mb.verify(fit).raise_if_failed()


@pytest.mark.r("sandwich2stage")
def test_sandwich2stage_serves_an_outcome_far_from_zero(cohort):
    data = cohort.assign(y=cohort.y + 1e5, marker=cohort.biased.where(cohort.index % 2 == 0))
    fit = mb.regression_calibration("y ~ w + z", data, mb.Markers("w", ["marker"]))
    mb.verify(fit, engine="r:sandwich2stage").raise_if_failed()
