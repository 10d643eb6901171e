"""SIMEX around a user's estimator, or a fitted statsmodels model."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mebridge as mb

KNOWN = mb.Known("w", sd=0.5)
FEW = {"seed": 1, "simulations": 3, "lambdas": (1, 2)}


@pytest.fixture
def data():
    table = mb.load_example("screening")
    return table.assign(site=table.index // 10, z=table["z"].mask(table.index == 3))


def least_squares(table, column="w"):
    x = np.column_stack([np.ones(len(table)), table["smoker"] == "yes", table[column]])
    return sm.OLS(table["y"].to_numpy(), x).fit()


def slopes(table):
    return least_squares(table).params


def assert_same(first, second, rel=1e-9):
    assert first.params.to_numpy() == pytest.approx(second.params.to_numpy(), rel=rel)
    assert first.bse.to_numpy() == pytest.approx(second.bse.to_numpy(), rel=rel)


@pytest.mark.parametrize(
    ("column", "error", "options"),
    [
        ("w", KNOWN, {}),
        ("r", mb.Replicates("r", ["r1", "r2", "r3"]), {"empirical": True}),
        (
            "w",
            [mb.Misclassification("smoker", truth="true_smoker"), KNOWN],
            {"variance": "bootstrap", "bootstrap": 4, "cluster": "site"},
        ),
    ],
)
def test_an_estimator_gives_what_the_same_model_gives(data, column, error, options):
    own = mb.simex(
        None, data, error, estimator=lambda t: least_squares(t, column), **FEW, **options
    )
    built_in = mb.simex(f"y ~ smoker + {column}", data, error, **FEW, **options)
    assert_same(own, built_in)
    assert_same(own.naive, built_in.naive)
    assert_same(own.extrapolate("linear"), built_in.extrapolate("linear"))


def test_without_a_covariance_the_bootstrap_serves(data):
    with pytest.raises(mb.MebridgeError, match=r"no covariance.*variance='bootstrap'"):
        mb.simex(None, data, KNOWN, estimator=slopes)
    options = FEW | {"variance": "bootstrap", "bootstrap": 5}
    own = mb.simex(data=data, error=KNOWN, estimator=slopes, **options)
    assert_same(own, mb.simex("y ~ smoker + w", data, KNOWN, **options))
    naive = mb.naive("y ~ smoker + w", data, variance="bootstrap", bootstrap=5, seed=1)
    assert_same(own.naive, naive)


def test_each_call_has_its_own_table_of_the_complete_rows(data):
    before, sizes = data.copy(), set()

    def destructive(table):
        sizes.add(len(table))
        result = least_squares(table)
        table["y"] *= 2
        return dict(zip("abc", result.params, strict=True)), result.cov_params()

    own = mb.simex("y ~ w + z", data, KNOWN, estimator=destructive, **FEW)
    assert_same(own, mb.simex("y ~ smoker + w + z - z", data, KNOWN, **FEW))
    assert (sizes, own.nobs, list(own.params.index)) == ({299}, 299, ["a", "b", "c"])
    pd.testing.assert_frame_equal(data, before)


def test_a_cluster_drawn_twice_is_two_clusters(data):
    sizes = set()

    def estimator(table):
        sizes.update(table["site"].value_counts())
        return slopes(table)

    options = {"variance": "bootstrap", "bootstrap": 3, "cluster": "site"}
    mb.simex(None, data, KNOWN, estimator=estimator, **FEW, **options)
    assert sizes == {10}


def test_failed_calls_are_counted(data):
    def failing(every):
        calls = itertools.count(1)

        def estimator(table):
            if (call := next(calls)) % (2 * every) == 0:
                raise ZeroDivisionError("unlucky")
            result = least_squares(table)
            return result.params * (1 if call % every else np.nan), result.cov_params()

        return estimator

    options = FEW | {"simulations": 10}
    with pytest.warns(mb.MebridgeWarning, match="4 of 20 refits failed"):
        fit = mb.simex(None, data, KNOWN, estimator=failing(5), **options)
    assert fit.steps["failed refits"].to_numpy().tolist() == [[2, 2]]
    with pytest.raises(mb.MebridgeError, match=r"5 of 10 refits failed.*not finite"):
        mb.simex(None, data, KNOWN, estimator=failing(2), **options)


def test_an_estimator_that_ignores_its_table_is_noticed(data):
    with pytest.warns(mb.MebridgeWarning, match="changed no estimate"):
        mb.simex(None, data, KNOWN, estimator=lambda _: least_squares(data), **FEW)


def test_the_fit_describes_itself_and_refuses_what_it_cannot_do(data):
    fit = mb.simex(None, data, KNOWN, estimator=least_squares, **FEW)
    assert "least_squares" in str(fit)
    assert "gaussian" not in str(fit)
    assert str(fit.naive).startswith("Naive")
    assert_same(pickle.loads(pickle.dumps(fit)), mb.run(fit.analysis, data))

    def run(estimator=least_squares, **options):
        return lambda: mb.simex(None, data, KNOWN, estimator=estimator, **options)

    for message, call in [
        ("holds a Python function", fit.analysis.to_dict),
        ("cannot predict", fit.predict),
        ("R cannot run a Python estimator", lambda: mb.verify(fit)),
        ("R cannot run a Python estimator", run(engine="r")),
        ("no effect", run(family="binomial")),
        ("row's score", run(variance="asymptotic")),
        ("must be a Python function", run("ols")),
        ("raised KeyError", run(lambda table: table["absent"])),
        ("cannot be read", run(lambda table: None)),
        ("3 by 3", run(lambda table: (slopes(table), [1, 1, 1]))),
        ("needs a formula", run(None)),
    ]:
        with pytest.raises(mb.MebridgeError, match=message):
            call()


def test_ordinary_fitted_models_become_native_ones(data):
    poisson = sm.families.Poisson()
    for fitted, formula, options in [
        (smf.wls("y ~ w + z", data, weights=data["months"]), "y ~ w + z", {"weights": "months"}),
        (smf.logit("disease ~ w + grade", data), "disease ~ w + grade", {"family": "binomial"}),
        (
            smf.glm("event ~ w + np.exp(z)", data, family=poisson, exposure=data["months"]),
            "event ~ w + exp(z) + offset(log(months))",
            {"family": "poisson"},
        ),
    ]:
        fit = mb.simex(fitted.fit(), KNOWN, **FEW)
        assert_same(fit, mb.simex(formula, data, KNOWN, **FEW, **options))
        assert fit.analysis.to_dict()["formula"].startswith(fitted.formula)


def test_other_fitted_models_are_refitted_by_statsmodels(data):
    cox = smf.phreg("months ~ w + z", data, status="event", ties="efron").fit()
    expected = mb.simex("Surv(months, event) ~ w + z", data, KNOWN, family="cox", **FEW)
    assert_same(mb.simex(cox, error=KNOWN, **FEW), expected, rel=1e-6)
    data["y"] += np.sin(data["site"])
    for estimator in (
        lambda table: smf.ols("y ~ np.tanh(w)", table).fit(cov_type="HC1"),
        lambda table: smf.quantreg("y ~ w", table).fit(0.3),
        lambda table: smf.mixedlm("y ~ w", table, groups=table["site"]).fit(reml=False),
        lambda table: smf.mixedlm("y ~ w", table, groups="site").fit(),
        lambda table: smf.ols("y ~ w + cr(months, df=3) - 1", table).fit(),
        lambda table: smf.gee(
            "y ~ w", "site", table, cov_struct=sm.cov_struct.Exchangeable()
        ).fit(),
    ):
        expected = mb.simex(None, data, KNOWN, estimator=estimator, **FEW)
        assert_same(mb.simex(estimator(data), KNOWN, **FEW), expected, rel=1e-5)


@pytest.mark.parametrize("terms", ["bs(w, df=4)", "I(w > 0) + C(event, Treatment(1))"])
def test_a_fitted_model_in_the_grammar_is_refitted_natively(data, terms):
    fit = mb.simex(smf.ols(f"y ~ {terms}", data).fit(), KNOWN, **FEW)
    assert fit.params.equals(mb.simex(f"y ~ {terms}", data, KNOWN, **FEW).params)


@pytest.mark.parametrize("term", ["cc(w, df=4) - 1", "cr(np.exp(w / 9), df=3) - 1"])
def test_a_basis_that_would_move_with_the_noise_is_refused(data, term):
    with pytest.raises(mb.MebridgeError, match="basis of 'w'"):
        mb.simex(smf.ols(f"y ~ {term}", data).fit(), KNOWN, **FEW)


def test_the_jackknife_is_never_silently_unsuitable_or_unused(data):
    arguments = ("y ~ r", data, mb.Replicates("r", ["r1", "r2"]))
    with pytest.warns(mb.MebridgeWarning, match="too small.*'asymptotic'"):
        mb.simex(*arguments, empirical=True, **FEW)
    assert not mb.simex(*arguments, empirical=True, variance="asymptotic", **FEW).warnings
    with pytest.warns(mb.MebridgeWarning, match="variance_extrapolation= has no effect"):
        fit = mb.simex(*arguments, variance="asymptotic", variance_extrapolation="linear", **FEW)
    with pytest.raises(mb.MebridgeError, match="is for the jackknife"):
        fit.extrapolate(variance_extrapolation="linear")


def test_a_fitted_models_groups_stay_apart_when_drawn_twice(data):
    def estimator(table):
        return smf.gee("y ~ w", "site", table, cov_struct=sm.cov_struct.Exchangeable()).fit()

    data["y"] += np.sin(data["site"])
    options = {**FEW, "simulations": 2, "variance": "bootstrap", "bootstrap": 2}
    expected = mb.simex(None, data, KNOWN, estimator=estimator, cluster="site", **options)
    assert_same(mb.simex(estimator(data), KNOWN, cluster="site", **options), expected, rel=1e-5)
    with pytest.raises(mb.MebridgeError, match="whole groups"):
        mb.simex(estimator(data), KNOWN, **options)


def test_fitted_models_that_cannot_be_repeated_are_refused(data):
    model = smf.ols("y ~ w", data)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": data["site"]})
    for message, arguments in [
        ("built from a formula", (least_squares(data), KNOWN)),
        ("then fitted", (model, KNOWN)),
        ("its own data", (model.fit(), data, KNOWN)),
        ("cannot be repeated", (clustered, KNOWN)),
        ("cannot be repeated", (model.fit_regularized(alpha=0.1), KNOWN)),
    ]:
        with pytest.raises(mb.MebridgeError, match=message):
            mb.simex(*arguments)
