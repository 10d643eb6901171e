"""Multiplicative and Berkson error: served as themselves or refused, never as classical."""

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.method import methods
from tests.support import assert_agrees_with_r

MEASURES = ["dust1", "dust2", "dust3"]
KNOWN = mb.Known("dust1", sd=0.4, kind="multiplicative")
REPLICATES = mb.Replicates("dust", MEASURES, kind="multiplicative")
BERKSON = mb.Known("dose", sd=0.6, kind="berkson")
calibrate = mb.regression_calibration


@pytest.fixture
def data():
    table = mb.load_example("exposure")
    rows = np.arange(len(table))
    return table.assign(
        size=0.2 + 0.05 * (rows % 5),
        family=rows // 3,
        time=1 + (rows * 37) % 101,
        true_z=(table.z + 0.2 * np.sin(rows)).where(rows % 3 == 0),
    )


def text_of(fit):
    return " ".join(fit.summary().as_text().split())


def assert_same(fit, other):
    np.testing.assert_allclose(fit.params, other.params, rtol=1e-9)
    np.testing.assert_allclose(fit.cov_params(), other.cov_params(), rtol=1e-7)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (calibrate, {}),
        (mb.simex, {"seed": 1, "simulations": 5, "variance": "asymptotic"}),
        (mb.simex, {"seed": 1, "simulations": 5, "variance": "asymptotic", "empirical": True}),
    ],
)
def test_a_logarithm_is_corrected_as_classical_error_in_the_logarithms(data, method, options):
    logs = data.assign(**{name: np.log(data[name]) for name in MEASURES})
    assert_same(
        method("y ~ log(dust) * site + z", data, REPLICATES, **options),
        method("y ~ dust * site + z", logs, mb.Replicates("dust", MEASURES), **options),
    )


def test_the_size_is_on_the_natural_log_scale_whatever_the_base(data):
    classical = mb.Known("dust1", sd=0.4 / np.log(10))
    assert_same(
        calibrate("y ~ log10(dust1) + z", data, KNOWN),
        calibrate("y ~ dust1 + z", data.assign(dust1=np.log10(data.dust1)), classical),
    )


def test_the_original_scale_uses_carrolls_calibration_function(data):
    logs = np.log(data.dust1)
    share = 1 - 0.4**2 / logs.var()
    expected = data.dust1**share * np.exp((1 - share) * logs.mean() + share * 0.4**2 / 2)
    fit = calibrate("y ~ dust1", data, KNOWN)
    np.testing.assert_allclose(fit.params, np.polyfit(expected, data.y, 1)[::-1], rtol=1e-10)
    assert fit.steps["calibration coefficients"].loc["log(dust1)", "log(dust1)"] == pytest.approx(
        share
    )


def test_replicates_combine_as_a_geometric_mean_in_fits_and_predictions(data):
    means = data.assign(dust=np.exp(np.log(data[MEASURES]).mean(axis=1)))
    fit = calibrate("y ~ dust + z", data, REPLICATES)
    assert_same(fit.naive, mb.naive("y ~ dust + z", means))
    np.testing.assert_allclose(fit.predict(data), fit.predict(means[["dust", "z"]]))
    assert "geometric mean" in text_of(fit)
    assert list(fit.steps["replicate error covariance"]) == ["log(dust)"]


BY_ROW = mb.Known("dust1", sd="size", kind="multiplicative")
PAIR = mb.Known(["dust1", "dust2"], cov=[[0.05, 0.01], [0.01, "tiny"]], kind="multiplicative")
NOISY_Z = mb.Known("z", reliability=0.8)
BOOTSTRAP = {"variance": "bootstrap", "bootstrap": 4, "seed": 1}
FEW = {"simulations": 3, "seed": 1, "variance": "asymptotic"}
BOTH_BERKSON = mb.Known(["z", "dose"], cov=[[0.2, 0.1], [0.1, 0.3]], kind="berkson")


@pytest.mark.r
@pytest.mark.parametrize(
    ("method", "formula", "error", "options"),
    [
        (
            calibrate,
            "y ~ z + dust",
            [REPLICATES, NOISY_Z],
            {"weights": "weight", "cluster": "family"},
        ),
        (calibrate, "y ~ dust1 + log2(dust2) + site - 1", PAIR, {}),
        (calibrate, "y ~ I(1e6 * z) + dust1", BY_ROW, BOOTSTRAP),
        (calibrate, "y ~ log(dust1) + z", [KNOWN, mb.Validation("z", truth="true_z")], {}),
        (
            calibrate,
            "event ~ dust + z",
            REPLICATES,
            {"family": "binomial", "design": "case-control"},
        ),
        (calibrate, "Surv(time, event) ~ dust + strata(site)", REPLICATES, {"family": "cox"}),
        (calibrate, "count ~ dose + z", BOTH_BERKSON, {"family": "negative_binomial"}),
        (
            calibrate,
            "response ~ dose + z",
            BOTH_BERKSON,
            {"family": "binomial", "cluster": "family"},
        ),
        (calibrate, "response ~ dose", BERKSON, {"family": "binomial", **BOOTSTRAP}),
        (calibrate, "y ~ dose * z", mb.Known("dose", sd="size", kind="berkson"), {}),
        (mb.simex, "y ~ dust + I(dust^2) + z", [NOISY_Z, REPLICATES], FEW),
        (mb.simex, "y ~ dust + z", [NOISY_Z, REPLICATES], {"empirical": True, **FEW}),
        (mb.simex, "y ~ dust1 + dust2", PAIR, FEW | BOOTSTRAP),
        (mb.naive, "y ~ dust + z", REPLICATES, {}),
    ],
)
def test_the_engines_agree(data, method, formula, error, options):
    assert_agrees_with_r(method(formula, data.assign(tiny=data["size"] / 10), error, **options))


@pytest.mark.r("simex")
def test_the_simex_package_serves_a_cox_model(data):
    formula = "Surv(time, event) ~ dust1 + z"
    fit = mb.simex(formula, data, BY_ROW, family="cox", simulations=8, seed=1)
    assert_agrees_with_r(fit, "r:simex")


@pytest.mark.r("mecor")
@pytest.mark.parametrize("error", [KNOWN, BERKSON])
def test_mecor_declines(data, error):
    with pytest.raises(mb.MebridgeError, match=f"no {error.kind} error"):
        calibrate(f"y ~ {error.variable}", data, error, engine="r:mecor")


def test_an_estimator_gets_multiplicative_noise(data):
    def line(table):
        return {"slope": np.polyfit(table.dust, table.y, 1)[0]}

    options = {"simulations": 4, **BOOTSTRAP}
    own = mb.simex(None, data, REPLICATES, estimator=line, **options)
    fit = mb.simex("y ~ dust", data, REPLICATES, **options)
    assert own.params["slope"] == pytest.approx(fit.params["dust"])


def test_berkson_summaries_say_what_needs_no_correction(data):
    linear = calibrate("y ~ dose + z", data, BERKSON)
    np.testing.assert_array_equal(linear.params, linear.naive.params)
    assert "none is needed" in text_of(linear)

    counts = calibrate("count ~ dose", data, BERKSON, family="poisson")
    shift = (0.6 * counts.params["dose"]) ** 2 / 2
    np.testing.assert_allclose(counts.naive.params - counts.params, [shift, 0])
    assert "slopes need none" in text_of(counts)
    assert f"lowered by {shift:.5g}" in text_of(counts)

    logistic = calibrate("response ~ dose", data, BERKSON, family="binomial")
    factor = np.sqrt(1 + (0.58808 * 0.6 * logistic.params["dose"]) ** 2)
    np.testing.assert_allclose(logistic.params / factor, logistic.naive.params, rtol=1e-5)
    assert f"multiplied by {factor:.5g}. This is an approximation" in text_of(logistic)


def test_a_rare_outcome_draws_a_warning_about_the_logistic_approximation(data):
    with pytest.warns(mb.MebridgeWarning, match="may be too strong"):
        calibrate("rare ~ dose", data.assign(rare=data["count"] > 6), BERKSON, family="binomial")


def test_a_truth_that_is_not_lognormal_draws_a_warning_on_the_original_scale_only():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 2, 2000)
    skewed = pd.DataFrame({"y": rng.normal(x), "dust1": x * rng.lognormal(0, 0.4, len(x))})
    with pytest.warns(mb.MebridgeWarning, match="takes the true value to be lognormal"):
        calibrate("y ~ dust1", skewed, KNOWN)
    assert not calibrate("y ~ log(dust1)", skewed, KNOWN).warnings


def test_a_grid_keeps_its_kind_and_says_the_scale(data):
    grid = mb.Grid("dust1", sd=[0.2, 0.4], kind="multiplicative")
    result = mb.sensitivity(calibrate, "y ~ dust1", data, grid)
    assert_same(result.fits[0.4], calibrate("y ~ dust1", data, KNOWN))
    assert "natural log scale" in repr(result)


@pytest.mark.parametrize("error", [KNOWN, REPLICATES, BERKSON], ids=repr)
def test_every_other_method_refuses(error):
    serving = {"naive", "regression_calibration"} | ({"simex"} if error is not BERKSON else set())
    for name in methods().keys() - serving:
        family = next(iter(methods()[name].families), "gaussian")
        with pytest.raises(mb.MebridgeError, match=r"cannot serve.*Use regression_calibration"):
            mb.Analysis(name, f"y ~ {error.variable}", error, family=family)


BINARY, MARKED = {"family": "binomial"}, [KNOWN, mb.Validation("z", truth="true_z")]


@pytest.mark.parametrize(
    ("formula", "error", "options", "message"),
    [
        ("y ~ sqrt(dust1)", KNOWN, {"interval": "fieller"}, r"'sqrt\(dust1\)'"),
        ("y ~ log(dust1 + z^2)", [KNOWN, NOISY_Z], {}, r"cannot correct 'log\(dust1 \+ z"),
        ("y ~ log(dust1) + z", MARKED, {"variant": "substudy"}, "cannot serve multiplicative"),
        ("y ~ log(dust1) + z", MARKED, {"variant": "efficient"}, "cannot serve multiplicative"),
        ("y ~ dose + I(dose^2)", BERKSON, {}, r"'I\(dose ?\^ ?2\)' for Berkson"),
        ("y ~ dose + z", [BERKSON, NOISY_Z], {}, "together with the other error in 'z'"),
        ("response ~ dose * z", BERKSON, BINARY, "product 'dose:z'"),
        ("response ~ dose + offset(z)", BERKSON, BINARY, "offset"),
        ("response ~ dose", BERKSON, {"link": "cloglog", **BINARY}, "the cloglog link"),
        ("response ~ dose", BERKSON, {"design": "case-control", **BINARY}, "case-control"),
        ("response ~ dose", mb.Known("dose", sd="size", kind="berkson"), BINARY, "differs by row"),
        ("count ~ dose - 1", BERKSON, {"family": "poisson"}, "Keep the intercept"),
        ("Surv(time, event) ~ dose", BERKSON, {"family": "cox"}, "cox family"),
    ],
)
def test_calibration_refuses_by_name(data, formula, error, options, message):
    with pytest.raises(mb.MebridgeError, match=message):
        calibrate(formula, data, error, **options)


def test_an_error_larger_than_the_data_allow_is_refused(data, engine):
    for method in (calibrate, mb.simex):
        with pytest.raises(mb.MebridgeError, match=r"'log\(dust1\)'.*larger than the data allow"):
            method("y ~ dust1", data, mb.Known("dust1", sd=1, kind="multiplicative"), engine=engine)
    huge = mb.Known("dose", sd=5, kind="berkson")
    with pytest.raises(mb.MebridgeError, match="Berkson error in 'dose' is larger"):
        calibrate("response ~ dose", data, huge, family="binomial", engine=engine)


@pytest.mark.parametrize("error", [KNOWN, REPLICATES], ids=repr)
@pytest.mark.parametrize("value", [0, -1])
def test_a_value_that_is_not_positive_is_refused(data, error, value):
    data.loc[7, "dust1"] = value
    for method in (calibrate, mb.simex):
        with pytest.raises(mb.MebridgeError, match="positive values, but 'dust1'"):
            method(f"y ~ log({error.variable})", data, error)


def test_descriptions_that_mean_nothing_are_refused(data):
    with pytest.raises(mb.MebridgeError, match="no reliability"):
        mb.Known("w", reliability=0.7, kind="berkson")
    with pytest.raises(mb.MebridgeError, match="Give its size with Known"):
        mb.Replicates("w", MEASURES, kind="berkson")
    with pytest.raises(mb.MebridgeError, match="cannot be the size"):
        mb.Known("w", sd="w", kind="multiplicative")
    with pytest.raises(mb.MebridgeError, match="checks additive error"):
        mb.check_error_model(data, REPLICATES)


@pytest.mark.r
def test_the_naive_fit_in_r_drops_rows_with_a_blank_instrument(data):
    fit = mb.instrumental("y ~ dust1 + z", data, mb.Instruments("dust1", ["dust3"]))
    assert fit.naive.nobs == data.dust3.count() < len(data)
    assert_agrees_with_r(fit.naive)
