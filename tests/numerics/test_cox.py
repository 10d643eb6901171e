"""The Cox fit's derivatives and batched refits."""

import numpy as np
import pytest

from mebridge.numerics.cox.fit import CoxResponse, fit_cox
from mebridge.numerics.cox.refit import CoxRefitter
from mebridge.numerics.cox.risk_sets import RiskSets

ROWS = 120


def problem(efron=True):
    rng = np.random.default_rng(1)
    start = rng.integers(0, 6, ROWS)
    stop, strata = start + rng.integers(1, 8, ROWS), rng.integers(0, 3, ROWS)
    events, weights = rng.random(ROWS) < 0.7, rng.uniform(0.5, 2, ROWS)
    sets = RiskSets(start, stop, events, strata, weights, efron)
    offset = rng.normal(size=ROWS) / 3
    matrix = rng.normal(size=(ROWS, 3)) - 0.2 * (stop - start)[:, None]
    return matrix, CoxResponse(events * 1.0, weights, offset, strata, sets), start, stop


@pytest.mark.parametrize("careful", [False, True])
def test_risk_sets_follow_their_definition(careful):
    _, response, start, stop = problem(efron=False)
    sets, strata = response.risk_sets, response.strata
    time, stratum = stop[sets.event_rows, None], strata[sets.event_rows, None]
    expected = (start < time) & (time <= stop) & (strata == stratum)
    assert (sets.over_rows(np.eye(ROWS), careful) == expected).all()
    assert (sets.over_terms(np.eye(len(time)), careful) == expected.T).all()


@pytest.mark.parametrize("efron", [True, False])
def test_sensitivity_is_the_derivative_in_one_value(efron):
    matrix, response, *_ = problem(efron)
    sensitivity = fit_cox(matrix, response).sensitivity(1)
    for row in range(0, ROWS, 13):
        step = np.zeros_like(matrix)
        step[row, 1] = 1e-5
        up, down = (fit_cox(matrix + each, response).coefficients for each in (step, -step))
        assert sensitivity[row] == pytest.approx((up - down) / 2e-5, abs=1e-9)


@pytest.mark.parametrize("trend", [0, 30])
def test_refits_equal_single_fits(trend):
    """With a steep trend in the offset, running totals would lose their digits."""
    matrix, response, start, _ = problem()
    response.offset[:] += trend * start / 5
    refitter = CoxRefitter(matrix, [2, 0], fit_cox(matrix, response))
    columns = matrix.T[[2, 0], None] + np.random.default_rng(2).normal(size=(2, 4, ROWS))
    columns[0, 1] = matrix[:, 1]
    totals = refitter.new_totals()
    refits = refitter.fit(list(columns), totals)
    assert refits.succeeded.tolist() == [True, False, True, True]
    singles = [
        fit_cox(np.column_stack([columns[1, b], matrix[:, 1], columns[0, b]]), response)
        for b in (0, 2, 3)
    ]
    assert refits.coefficients == pytest.approx(np.array([f.coefficients for f in singles]))
    assert refits.covariances == pytest.approx(np.array([f.covariance for f in singles]))
    information = [np.linalg.inv(fit.covariance) for fit in singles]
    scores = sum(fit.influence() @ each for fit, each in zip(singles, information, strict=True))
    expected = scores @ np.linalg.inv(sum(information))
    assert refitter.influence(totals) == pytest.approx(expected, abs=1e-8)
