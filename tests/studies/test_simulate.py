"""Users' scenarios: the data are what was stated, and the figures are those of the fits."""

import json
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import mebridge as mb
from mebridge.studies.public import Scenario, simulate

BASE = Scenario(n=200, effect=0.5, reliability=0.6)
LARGE = 20_000
COX = {"family": "cox", "event_share": 0.3}
CASE_CONTROL = {"family": "binomial", "sampling": "case-control", "intercept": -4}
RELEASED = json.loads(Path(__file__).with_name("released_scenarios.json").read_text())


@pytest.mark.parametrize("name", RELEASED["scenarios"])
def test_a_released_scenario_keeps_its_numbers_and_its_checkpoints(name):
    released = RELEASED["scenarios"][name]
    scenario = Scenario(**released["fields"])
    setting = scenario._setting("1")
    assert (setting.definition, setting.stream) == (released["definition"], released["stream"])
    assert {label: each.options for label, each in setting.methods.items()} == released["options"]
    data, _ = scenario.draw(1)
    assert list(data) == list(released["first_row"])
    assert data.iloc[0].to_dict() == pytest.approx(released["first_row"], rel=1e-12)
    table = simulate(scenario, replications=3, seed=1).table
    assert list(table)[: len(RELEASED["columns"])] == RELEASED["columns"]
    rmse = {" ".join(row): value for row, value in table["rmse"].items()}
    assert rmse == pytest.approx(released["rmse"], rel=1e-9)


def test_a_checkpoint_tells_the_later_fields_apart():
    changes = [
        {"family": "binomial", "intercept": -4},
        CASE_CONTROL,
        CASE_CONTROL | {"case_share": 0.2},
        COX,
        COX | {"event_share": 0.4},
    ]
    assert len({BASE.replace(**each)._setting("1").definition for each in changes}) == len(changes)


def test_bias_and_coverage_follow_the_theory():
    result = simulate(BASE, replications=100, seed=1)
    naive, corrected = (result.table.loc["1", method, "w"] for method in BASE.methods)
    assert abs(naive["bias"] - 0.5 * (0.6 - 1)) < 3.5 * naive["bias_mcse"]
    assert naive["coverage"] < 0.2
    assert abs(corrected["bias"]) < 3.5 * corrected["bias_mcse"]
    assert abs(corrected["coverage"] - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 100)
    assert corrected["mean_se"] == pytest.approx(corrected["sd"], rel=3.5 / np.sqrt(200))
    assert corrected["rmse"] ** 2 == pytest.approx(
        corrected["bias"] ** 2 + 0.99 * corrected["sd"] ** 2
    )


@pytest.mark.parametrize("family", ["Gaussian", "Binomial", "Poisson"])
def test_the_data_follow_the_stated_model(family):
    data, _ = Scenario(
        n=LARGE,
        family=family.lower(),
        intercept=-0.4,
        effect=0.5,
        covariate_effect=-0.3,
        correlation=0.6,
        error_sd=0.7,
        error_intercept=1,
        error_slope=0.8,
        error_on_outcome=0.2,
        design="internal_validation",
        substudy=LARGE,
    ).draw(1)
    outcome = sm.GLM(data.y, sm.add_constant(data[["x", "z"]]), getattr(sm.families, family)())
    measure = sm.OLS(data.w, sm.add_constant(data[["x", "y"]])).fit()
    for fit, truth in ((outcome.fit(), [-0.4, 0.5, -0.3]), (measure, [1, 0.8, 0.2])):
        assert (abs(fit.params - truth) < 4 * fit.bse).all()
    spreads = np.sqrt(measure.scale), data.x.std(), data.z.std(), data.x.corr(data.z)
    assert spreads == pytest.approx([0.7, 1, 1, 0.6], abs=0.02)


@pytest.mark.parametrize(
    ("law", "skewness"),
    [
        ("double_exponential", 0),
        ("skew_normal", stats.skewnorm(5).stats("s")),
        ("modified_chi_square", 1.69),
    ],
)
def test_each_law_has_the_stated_variance(law, skewness):
    changes = {"design": "internal_validation", "substudy": LARGE, "error_sd": 2}
    data, _ = BASE.replace(n=LARGE, exposure_law=law, error_law=law, **changes).draw(1)
    for values in (data.x, (data.w - data.x) / 2):
        assert [values.mean(), values.std()] == pytest.approx([0, 1], abs=0.03)
        assert values.skew() == pytest.approx(skewness, abs=0.2)


@pytest.mark.parametrize(
    ("changes", "counts"),
    [
        ({"design": "replicates", "replicates": 3}, {"w1": 4000, "w2": 1000, "w3": 1000}),
        ({"design": "internal_validation"}, {"w": 4000, "x": 1000}),
        ({"design": "external_validation"}, {"w": 4000}),
        ({"design": "markers", "marker_sd": 0.5}, {"w": 4000, "m1": 1000, "m2": 1000}),
    ],
)
def test_each_design_shows_what_it_should_and_corrects(changes, counts):
    scenario = BASE.replace(n=4000, substudy=1000, **changes)
    data, error = scenario.draw(1)
    assert data.drop(columns="y").count().to_dict() == counts
    fit = mb.regression_calibration(scenario.formula, data, error)
    assert abs(fit.params["w"] - 0.5) < 3.5 * fit.bse["w"]


def test_options_reach_the_methods_and_scenarios_share_their_draws():
    methods = {"a": {"method": "simex", "simulations": 5, "extrapolation": "linear"}, "naive": {}}
    first = BASE.replace(methods=methods, name="<b>")
    second = first.replace(
        methods={"a": methods["a"] | {"extrapolation": "quadratic"}, "naive": {}}, name="other"
    )
    result = simulate([first, second], replications=3)
    bias = result.table["bias"].xs("w", level="term")
    assert bias["<b>", "naive"] == bias["other", "naive"]
    assert bias["<b>", "a"] != bias["other", "a"]
    assert simulate([first, second], replications=3, seed=result.seed).table.equals(result.table)
    assert "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("changes", "share"),
    [
        (COX, 0.3),
        (COX | {"event_share": 1, "exposure_law": "skew_normal"}, 1),
        (CASE_CONTROL, 0.5),
        (CASE_CONTROL | {"case_share": 0.2, "exposure_law": "modified_chi_square"}, 0.2),
    ],
)
def test_cox_and_case_control_data_follow_the_stated_model(changes, share):
    design = {"design": "internal_validation", "substudy": 5000}
    scenario = BASE.replace(n=5000, covariate_effect=-0.3, correlation=0.6, **design, **changes)
    data, _ = scenario.draw(1)
    assert data.y.mean() == share
    if scenario.family == "cox":
        fit = sm.PHReg(data.time, data[["x", "z"]], data.y).fit()
    else:
        fit = sm.Logit(data.y, sm.add_constant(data[["x", "z"]])).fit(disp=False)
    assert (abs(fit.params[-2:] - np.array([0.5, -0.3])) < 3.5 * fit.bse[-2:]).all()
    assert (data.w - data.x).var() == pytest.approx(1 / 0.6 - 1, rel=0.07)


@pytest.mark.parametrize("changes", [{}, COX, CASE_CONTROL])
def test_the_true_x_benchmark_is_unbiased_and_covers(changes):
    result = simulate(BASE.replace(methods="true_x", **changes), replications=100, seed=1)
    row = result.table.loc["1", "true_x", "w"]
    assert abs(row["bias"]) < 3.5 * row["bias_mcse"]
    assert abs(row["coverage"] - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / 100)
    assert ("Intercept" in result.table.index.unique("term")) == (not changes)
    assert "true_x" in repr(result)


def test_true_x_ignores_the_design_and_naive_averages_replicates():
    once = BASE.replace(n=LARGE, methods=["true_x", "naive"])
    table = simulate([once, once.replace(design="replicates")], replications=2, seed=1).table
    bias = table["bias"].xs("w", level="term")
    assert bias["1", "true_x"] == bias["2", "true_x"]
    assert [bias["1", "naive"], bias["2", "naive"]] == pytest.approx([-0.2, -0.125], abs=0.02)


def test_a_substudy_has_the_case_share_and_an_external_table_is_the_populations():
    scenario = BASE.replace(n=4000, case_share=0.25, **CASE_CONTROL)
    data, _ = scenario.replace(design="internal_validation", substudy=40).draw(1)
    assert data.dropna().y.value_counts().to_dict() == {0: 30, 1: 10}
    # With a rare outcome, the cases' normal exposure is shifted by the log odds ratio.
    assert data.groupby("y").w.mean().tolist() == pytest.approx([0, 0.5], abs=0.13)
    _, error = scenario.replace(design="external_validation", substudy=4000).draw(1)
    assert error.data["y"].mean() == pytest.approx(np.exp(-4 + 0.5**2 / 2), abs=0.008)


def test_methods_are_told_of_case_control_sampling_unless_their_options_say_otherwise():
    calibration = {"method": "regression_calibration"}
    methods = {each: calibration | {"design": each} for each in ("cohort", "case-control")}
    scenario = BASE.replace(methods=methods | {"default": calibration}, **CASE_CONTROL)
    bias = simulate(scenario, replications=2, seed=1).table["bias"].droplevel(["scenario", "term"])
    assert bias["default"] == bias["case-control"] != bias["cohort"]


def test_huang_wang_runs_with_replicates_on_every_row():
    methods = {"huang_wang": {"bootstrap": 5}}
    scenario = BASE.replace(family="binomial", design="replicates", substudy=200, methods=methods)
    assert not simulate(scenario, replications=2, seed=1).table["failed"].any()


def test_a_method_that_fails_in_every_study_leaves_the_others_their_results():
    design = {"family": "binomial", "design": "replicates", "substudy": 50}
    result = simulate(BASE.replace(methods=["naive", "huang_wang"], **design), replications=2)
    assert result.table.xs("w", level="term")["failed"].tolist() == [0, 2]
    assert "huang_wang" in result.warnings[0]


def test_power_and_width_follow_the_theory():
    result = simulate(BASE.replace(effect=0.14, methods="true_x"), replications=100, seed=1)
    row, power = result.table.loc["1", "true_x", "w"], stats.norm.cdf(0.14 * np.sqrt(200) - 1.96)
    assert abs(row["power"] - power) < 3.5 * row["power_mcse"]
    assert row["power_mcse"] == pytest.approx(np.sqrt(power * (1 - power) / 100), rel=0.07)
    assert row["median_width"] == pytest.approx(2 * 1.96 / np.sqrt(200), rel=0.04)


def test_the_printed_table_says_when_wild_estimates_drive_it():
    weak = BASE.replace(reliability=0.3, design="markers", substudy=30, marker_sd=1)
    result = simulate(weak, replications=100, seed=1)
    wild = result.table["wild"].xs("w", level="term")["1"]
    assert wild["naive"] == 0 < wild["regression_calibration"] < 15
    for shown in (repr(result), result._repr_html_()):
        assert all(column in shown for column in ("median_bias", "warned", "median_width"))
        assert shown.count("Heavy tails") == 1
        assert f"calibration in scenario 1 is wild in {wild.max()} of 100 fits" in shown
    assert result.warnings == ()


def test_failures_are_counted_and_reported():
    separated = BASE.replace(n=8, effect=3, family="binomial", methods="naive")
    with pytest.warns(mb.MebridgeWarning, match=r"naive failed in \d+ of 30"):
        result = simulate(separated, replications=30, seed=1)
    fits = result.estimates.query("term == 'w'")
    row = result.table.loc["1", "naive", "w"]
    assert 0 < row["failed"] == fits["estimate"].isna().sum() == fits["failure"].notna().sum() < 30
    assert row["bias"] == pytest.approx(np.nanmean(fits["estimate"]) - 3)
    assert "failed in" in repr(result)


def test_a_method_that_always_fails_gives_no_number():
    with pytest.warns(mb.MebridgeWarning, match="3 of 3"):
        table = simulate(BASE.replace(n=2, methods="naive"), replications=3, seed=1).table
    assert table.drop(columns=["truth", "warned", "failed", "wild"]).isna().all(axis=None)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 10.5}, "n must be a whole number"),
        ({"effect": None}, "effect must be a finite number"),
        ({"error_slope": np.nan}, "error_slope must be a finite number"),
        ({"reliability": None}, "error_sd or reliability"),
        ({"reliability": 0.5, "error_sd": 1}, "error_sd or reliability"),
        ({"reliability": 1}, "between 0 and 1"),
        ({"error_sd": 0}, "must be positive"),
        ({"error_slope": 2}, "ambiguous"),
        ({"family": "gamma"}, "family='gamma' is not available"),
        ({"family": "cox"}, "needs event_share"),
        ({"event_share": 0.5}, "event_share needs family='cox'"),
        (COX | {"event_share": 0}, "above 0 and at most 1"),
        (COX | {"event_share": 0.001}, "gives no event"),
        (COX | {"intercept": 1}, "intercept needs"),
        (COX | {"methods": ["corrected_score"]}, "cannot serve the cox family"),
        ({"sampling": "case_control"}, "Did you mean 'case-control'"),
        ({"design": "case-control"}, "Give sampling="),
        ({"sampling": "case-control"}, "needs family='binomial'"),
        ({"case_share": 0.5}, "case_share needs sampling"),
        (CASE_CONTROL | {"case_share": 1}, "between 0 and 1"),
        (CASE_CONTROL | {"case_share": 0.999}, "gives no controls"),
        (CASE_CONTROL | {"intercept": -30}, "Finding 100 cases"),
        (CASE_CONTROL | {"intercept": 30}, "Finding 100 controls"),
        (CASE_CONTROL | {"methods": "bayes"}, "bayes cannot serve design"),
        ({"sizes": 3}, "no field 'sizes'. Choose from 'n', .*'substudy'"),
        ({"sub_study": 3}, "Did you mean 'substudy'"),
        ({"error_law": "t"}, "error_law='t'"),
        ({"correlation": 0.5}, "needs a covariate_effect"),
        ({"correlation": 1, "covariate_effect": 0}, "between -1 and 1"),
        ({"family": "binomial", "residual_sd": 2}, "residual_sd needs"),
        ({"substudy": 50}, "substudy needs a design"),
        ({"design": "internal_validation"}, "needs substudy"),
        ({"design": "markers", "substudy": 50}, "needs marker_sd"),
        ({"design": "replicates", "substudy": 201}, "cannot fit"),
        ({"methods": []}, "methods is empty"),
        ({"methods": ["simx"]}, "Did you mean 'simex'"),
        ({"methods": {"simex": 50}}, "must map labels to options"),
        ({"methods": {"simex": {"seed": 1}}}, "simulation sets 'seed'"),
        ({"methods": {"simex": {"lambda": 1}}}, "no option 'lambda'"),
        ({"methods": ["mi_ec"]}, "mi_ec cannot serve Known"),
    ],
)
def test_a_bad_scenario_is_refused(changes, message):
    with pytest.raises(mb.MebridgeError, match=message):
        BASE.replace(**changes)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ([], "needs a Scenario"),
        ("guo-1", "needs a Scenario"),
        ([BASE.replace(name="a")] * 2, "same name"),
        (BASE.replace(family="poisson", intercept=50), "log scale"),
    ],
)
def test_bad_arguments_are_refused(scenario, message):
    with pytest.raises(mb.MebridgeError, match=message):
        simulate(scenario)
