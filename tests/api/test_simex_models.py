"""SIMEX around statsmodels fits with groups or several levels, and around incomplete rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.miscmodels.ordinal_model import OrderedModel

import mebridge as mb

pytestmark = pytest.mark.filterwarnings("ignore")
SHORT = {"simulations": 2, "lambdas": [1], "seed": 1}
SHORT |= dict.fromkeys(["extrapolation", "variance_extrapolation"], "linear")
KNOWN, SHARED = mb.Known("w", sd=0.2), mb.Known("w", sd=0.2, unit="id")


@pytest.fixture(scope="module")
def data():
    table = mb.load_example("visits")
    codes = np.digitize(table.y, [-0.3, 0.7])
    grade = pd.Categorical.from_codes(codes, ["low", "mid", "high"], ordered=True)
    return table.assign(k=codes + 1, grade=grade)


def around(estimator, data, error=SHARED, **options):
    return mb.simex(None, data, error, estimator=estimator, **SHORT | options)


@pytest.mark.parametrize("model", [smf.gee, smf.mixedlm])
def test_groups_become_the_unit_of_what_is_constant_in_them(data, model):
    fitted = model("y ~ w + stress", groups="id", data=data).fit()
    fit = mb.simex(fitted, mb.Known(["w", "stress"], sd=[0.2, 0.1]), **SHORT)
    stated = mb.simex(fitted, [SHARED, mb.Known("stress", sd=0.1)], **SHORT)
    assert fit.analysis.errors == stated.analysis.errors
    assert_allclose(fit.conf_int(), stated.conf_int())
    assert "constant within the model's groups, so unit='id'" in str(fit.summary())
    assert not fit.warnings


def test_a_grouped_model_is_resampled_by_its_units(data):
    fitted = smf.gee("y ~ w + stress", "id", data).fit()
    options = SHORT | {"variance": "bootstrap", "bootstrap": 2}
    assert mb.simex(fitted, KNOWN, **options).df["w"] == 119
    with pytest.raises(mb.MebridgeError, match="must draw whole groups"):
        mb.simex(fitted, mb.Known("stress", sd=0.1), **options)


def test_groups_that_split_a_unit_are_refused_and_the_remedy_runs(data):
    fitted, error = smf.gee("y ~ air", "id", data).fit(), mb.Known("air", sd=0.2, unit="clinic")
    with pytest.raises(mb.MebridgeError, match="puts them in different groups"):
        mb.simex(fitted, error, **SHORT)
    assert mb.simex(fitted, error, variance="bootstrap", bootstrap=2, **SHORT).df["air"] == 29
    assert "unit='clinic'" in mb.simex(fitted, mb.Known("air", sd=0.2), **SHORT).warnings[0]


def shuffled_ols(table):
    table = table.sample(frac=1, random_state=1)
    return sm.OLS(table.y, sm.add_constant(table.w)).fit()


@pytest.mark.parametrize(
    ("estimator", "formula", "family"),
    [
        (
            lambda t: smf.ols("y ~ w", t.sort_values("y", ignore_index=True)).fit(),
            "y ~ w",
            "gaussian",
        ),
        (shuffled_ols, "y ~ w", "gaussian"),
        (lambda t: smf.glm("y ~ w", t).fit(), "y ~ w", "gaussian"),
        (lambda t: smf.logit("event ~ w", t).fit(disp=False), "event ~ w", "binomial"),
        (lambda t: smf.mnlogit("k ~ w", t).fit(disp=False), "k ~ w", "multinomial"),
    ],
)
def test_a_model_of_independent_rows_gets_its_cluster_sandwich(data, estimator, formula, family):
    expected = mb.naive(formula, data, family=family, variance="sandwich", cluster="id")
    fit = around(estimator, data)
    assert_allclose(fit.naive.bse, expected.bse, rtol=1e-6)
    assert not fit.warnings


def test_a_bare_covariance_is_tested_by_doubling_the_rows(data):
    def pair(table, **options):
        fitted = smf.ols("y ~ w", table).fit(**options)
        return fitted.params, fitted.cov_params()

    def clustered(table):
        return pair(table, cov_type="cluster", cov_kwds={"groups": table.id.factorize()[0]})

    assert "takes rows to be independent" in around(pair, data).warnings[0]
    assert not around(clustered, data).warnings


def test_a_multinomial_fit_matches_the_native_model(data):
    native = mb.simex("grade ~ w + z", data, KNOWN, family="multinomial", **SHORT)
    fitted = mb.simex(smf.mnlogit("k ~ w + z", data).fit(disp=False), KNOWN, **SHORT)
    assert fitted.params.index.tolist()[1::3] == ["2:w", "3:w"]

    def from_arrays(table):
        return sm.MNLogit(table.grade, sm.add_constant(table[["w", "z"]])).fit(disp=False)

    for fit in (fitted, arrays := around(from_arrays, data, KNOWN)):
        assert_allclose(fit.params, native.params, rtol=1e-6)
        assert_allclose(fit.cov_params(), native.cov_params(), rtol=1e-5)
    assert arrays.params.index.tolist()[1::3] == ["mid:w", "high:w"]


def test_an_ordinal_fit_matches_the_native_model(data):
    model = OrderedModel.from_formula("grade ~ w + z", data, distr="logit")
    fitted = model.fit(method="bfgs", disp=False)
    fit = mb.simex(fitted, SHARED, **SHORT)
    native = mb.simex(
        "grade ~ w + z",
        data,
        SHARED,
        family="ordinal",
        **SHORT | {"variance_extrapolation": "quadratic"},
    )
    clustered = mb.naive("grade ~ w + z", data, SHARED, family="ordinal")
    assert fit.params.index.tolist() == ["w", "z", "low/mid", "mid/high"]
    assert_allclose(fit.params[:3], native.params[:3], atol=1e-3)
    assert_allclose(fit.naive.bse[:3], clustered.bse[:3], rtol=1e-3)


def handed_over(data, error, **options):
    seen = []

    def spy(table):
        seen.append(table)
        return smf.ols("y ~ 1", table).fit()

    return around(spy, data, error, **options), seen


@pytest.mark.parametrize(
    "error",
    [
        mb.Known("w", reliability=0.8, unit="id"),
        mb.Replicates("w", ["w", "w2"]),
        mb.Misclassification("smoker", truth="true_smoker"),
    ],
)
def test_kept_rows_stay_blank_and_change_no_draw(data, error):
    gone = data.index % 5 == 0
    data = data.assign(**{name: data[name].mask(gone) for name in ("w", "w2", "smoker")})
    (dropped, without), (kept, whole) = (
        handed_over(data, error, missing=m) for m in ("drop", "keep")
    )
    assert (dropped.nobs, kept.nobs) == ((~gone).sum(), len(data))
    for ours, theirs in zip(whole, without, strict=True):
        assert ours[error.variable][gone].isna().all()
        pd.testing.assert_frame_equal(ours[~gone], theirs)


def test_a_variable_gets_its_noise_where_another_is_missing(data):
    data = data.assign(stress=data.stress.mask(data.index % 5 == 0))
    errors = [SHARED, mb.Known("stress", sd=0.1)]
    noisy = handed_over(data, errors, missing="keep")[1][1]
    assert (noisy.w != data.w).all()
    assert noisy.stress.isna().equals(data.stress.isna())
    resample = handed_over(data, errors, missing="keep", variance="bootstrap", bootstrap=2)[1][-1]
    assert resample.stress.isna().any()
    assert resample.w.nunique() == resample.id.nunique() == 120


def test_keeping_is_refused_where_it_would_mislead(data):
    data = data.assign(v=data.v.mask(data.index == 3), m=data.w2)
    pairs = [mb.Validation("w", truth="x"), mb.Validation("v", truth="m")]
    for message, call in {
        "needs estimator=": lambda: mb.simex("y ~ w", data, KNOWN, missing="keep"),
        "already lost": lambda: mb.simex(smf.ols("y ~ w", data).fit(), KNOWN, missing="keep"),
        "not available": lambda: handed_over(data, KNOWN, missing="impute"),
        "index 3 has only some": lambda: handed_over(
            data, mb.Known(["w", "v"], sd=[0.1, 0.1]), missing="keep"
        ),
        "blank on the same rows": lambda: handed_over(data, pairs, missing="keep"),
    }.items():
        with pytest.raises(mb.MebridgeError, match=message):
            call()
    assert "missing" not in mb.Analysis("simex", "y ~ w", KNOWN, missing="drop").to_dict()


def test_with_units_the_jackknife_counts_the_noise_of_few_simulations(data):
    slopes = []

    def spy(table):
        fitted = smf.ols("y ~ w", table).fit()
        slopes.append(fitted.params["w"])
        return fitted

    fit = around(spy, data)
    at_zero, at_one = fit.steps["variances by lambda"]["w"]
    noise = np.var(slopes[1:], ddof=1)
    assert fit.bse["w"] ** 2 == pytest.approx(2 * at_zero - at_one + noise / 2)
    assert 1 / fit.df["w"] == pytest.approx(1 / 119 + (1.5 * noise / fit.bse["w"] ** 2) ** 2)


@pytest.mark.parametrize("model", [smf.gee, smf.mixedlm])
def test_a_grouped_model_may_have_dropped_incomplete_rows(data, model):
    gaps = data.assign(y=data.y.mask(np.arange(len(data)) % 7 == 0))
    fits = [
        mb.simex(model("y ~ w", groups="id", data=table, missing="drop").fit(), KNOWN, **SHORT)
        for table in (gaps, gaps.dropna(subset="y"))
    ]
    assert fits[0].analysis.errors == (SHARED,)
    assert_allclose(fits[0].conf_int(), fits[1].conf_int())


def test_a_mixed_model_keeps_its_random_slopes(data):
    slopes = np.sin(pd.factorize(data.id)[0])
    data = data.assign(y=data.y + slopes * data.stress)

    def estimator(table):
        return smf.mixedlm("y ~ w + stress", table, groups="id", re_formula="~ stress").fit()

    fit = mb.simex(estimator(data), KNOWN, **SHORT)
    assert_allclose(fit.conf_int(), around(estimator, data).conf_int())


def test_identifiers_stored_as_floats_show_a_rounded_measure_to_be_shared(data):
    table = data[["y"]].assign(w=data.w.round(1), id=1.0 * pd.factorize(data.id)[0])
    fit = around(shuffled_ols, table.sample(frac=1, random_state=2), KNOWN)
    assert "unit='id'" in fit.warnings[0]
