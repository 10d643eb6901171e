"""Grid and sensitivity, over several methods and both engines."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import mebridge as mb

FORMULA = "after ~ age + sex + smoker + treated"
GRID = mb.Grid("before", reliability=[0.9, 0.1, 0.5, 0.6, 0.8])


@pytest.fixture
def data():
    return mb.load_example("change")


def change_at(data, reliability):
    return mb.changelm(FORMULA, data, mb.Known("before", reliability=reliability))


def test_infeasible_values_are_marked_and_the_rest_kept(data, engine):
    with pytest.warns(mb.MebridgeWarning, match="no fit at reliability 0.1"):
        result = mb.sensitivity(mb.changelm, FORMULA, data, GRID, engine=engine)
    assert (list(result.fits), list(result.infeasible)) == ([0.5, 0.6, 0.8, 0.9], [0.1])
    assert result.fits[0.8].provenance.engine == engine.split(":")[0]
    table, direct = result.tidy(), change_at(data, 0.8).tidy()
    kept = table[table.reliability == 0.8].reset_index()
    pd.testing.assert_frame_equal(kept[direct.columns], direct, rtol=1e-8)
    marked = table[~table.feasible]
    assert list(marked.term) == list(direct.term)
    assert marked.estimate.isna().all()
    assert marked.reason.str.contains("R-squared").all()
    assert "infeasible" in str(result)


@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_tipping_points_are_where_conclusions_change(data, alpha):
    result = mb.sensitivity("changelm", FORMULA, data, GRID)
    original = data.copy()
    data["after"] = 0.0
    points = pickle.loads(pickle.dumps(result)).tipping_points("before", alpha=alpha)
    assert list(points.crossing) == ["conf.low", "estimate", "conf.high"]
    assert list(points.below) == ["significant (+)", "positive", "not significant"]
    assert list(points.above) == ["not significant", "negative", "significant (-)"]
    p_values = [change_at(original, value).pvalues["before"] for value in points.reliability]
    np.testing.assert_allclose(p_values, [alpha, 1, alpha], rtol=1e-4)


def test_a_steady_conclusion_has_no_tipping_point(cohort):
    result = mb.sensitivity(mb.method_of_moments, "y ~ w", cohort, mb.Grid("w", sd=[0, 0.5]))
    assert result.tipping_points().empty
    assert result.seed is None


def test_a_fit_with_one_term_prints(cohort):
    grid = mb.Grid("w", sd=[0.2, 9])
    result = mb.sensitivity(
        "regression_calibration", "Surv(time, event) ~ w", cohort, grid, family="cox"
    )
    assert f"{result.fits[0.2].params['w']:#.4g}" in str(result)


def test_a_refusal_between_grid_values_leaves_a_blank(data):
    def patchy(formula, data, error):
        if 0.6 < error.reliability < 0.8:
            raise mb.MebridgeError("It did not converge.")
        return mb.changelm(formula, data, error)

    result = mb.sensitivity(patchy, FORMULA, data, mb.Grid("before", reliability=[0.6, 0.8]))
    with pytest.warns(mb.MebridgeWarning, match="was not found: It did not converge"):
        points = result.tipping_points("before")
    assert len(points) == 3
    assert points.reliability.isna().all()


def test_one_seed_is_shared_and_other_errors_are_held_fixed(cohort):
    fixed, options = mb.Replicates("m", ["w1", "w2"]), {"family": "binomial", "simulations": 4}
    errors = [fixed, mb.Grid("v", sd=[0.2, 0.4])]
    result = mb.sensitivity(mb.simex, "event ~ m + v", cohort, errors, **options)
    for sd, fit in result.fits.items():
        errors = [fixed, mb.Known("v", sd=sd)]
        direct = mb.simex("event ~ m + v", cohort, errors, seed=result.seed, **options)
        pd.testing.assert_series_equal(fit.params, direct.params, check_exact=True)


def test_workers_do_not_change_the_result(data):
    from joblib import parallel_config

    method = partial(mb.changelm, variance="bootstrap", bootstrap=5, seed=7)
    serial = mb.sensitivity(method, FORMULA, data, GRID)
    with parallel_config("threading"):
        spread = mb.sensitivity(method, FORMULA, data, GRID, n_jobs=2)
    assert serial.seed == 7
    pd.testing.assert_frame_equal(serial.tidy(), spread.tidy(), check_exact=True)


def test_the_plot_draws_the_table(cohort):
    grid = mb.Grid("w", variance=[0.1, 0.25, 5])
    result = mb.sensitivity(mb.regression_calibration, "y ~ w + z", cohort, grid)
    figure, rows = result.plot(), result.tidy().query("term == 'w'")
    assert [axis.get_title() for axis in figure.axes] == ["w", "z"]
    lines = figure.axes[0].lines
    for line, column in zip(lines, ["estimate", "conf.low", "conf.high"], strict=False):
        np.testing.assert_array_equal(line.get_xydata(), rows[["variance", column]])
    assert list(lines[-1].get_xdata()) == [5]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"formula": "after ~ agee"}, "^.*no column 'agee'"),
        ({"varianc": "model"}, "Did you mean 'variance'"),
        ({"engine": "stata"}, "engine='stata'"),
        ({"error": mb.Grid("before", reliability=[0.05, 0.1])}, "No value .* reliability 0.1:"),
        ({"error": mb.Known("before", sd=0.1)}, "exactly one Grid"),
        ({"error": [GRID, GRID]}, "exactly one Grid"),
        ({"method": mb.naive, "formula": "after ~ before"}, "corrected fit"),
        ({"method": 3}, "needs a method first"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_mistakes_are_errors(data, changes, message):
    arguments = {"method": mb.changelm, "formula": FORMULA, "data": data, "error": GRID}
    with pytest.raises(mb.MebridgeError, match=message):
        mb.sensitivity(**arguments | changes)


def test_a_failure_of_r_is_not_taken_for_an_infeasible_value(data):
    def crashing(formula, data, error):
        if error.reliability == 0.8:
            raise mb.REngineError("R crashed.")
        return mb.changelm(formula, data, error)

    with pytest.raises(mb.REngineError):
        mb.sensitivity(crashing, FORMULA, data, GRID)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ({}, "just one of"),
        ({"sd": [1], "variance": [1]}, "just one of"),
        ({"sd": 0.5}, "list of values"),
        ({"sd": []}, "list of values"),
        ({"sd": ["column"]}, "finite number"),
        ({"sd": [-1, 1]}, "negative"),
        ({"reliability": [0.5, 1.2]}, "at most 1"),
    ],
)
def test_a_bad_grid_is_refused(sizes, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.Grid("w", **sizes)


def test_a_grid_from_arange_has_the_values_that_were_meant(data):
    given = [*np.arange(0.7, 1.01, 0.05), 2 / 3]
    assert max(given) > 1
    result = mb.sensitivity(mb.changelm, "after ~ age", data, mb.Grid("before", reliability=given))
    assert list(result.fits) == [2 / 3, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1]
    assert all(result.fits[value] is result.fits.get(value) for value in given)
    with pytest.raises(KeyError):
        result.fits[0.81]


def test_an_iterator_as_an_option_serves_every_fit(cohort):
    grid = mb.Grid("w", sd=[0.3, 0.5])
    result = mb.sensitivity(mb.simex, "y ~ w", cohort, grid, lambdas=(k / 2 for k in (1, 2, 3)))
    assert list(result.fits) == [0.3, 0.5]
