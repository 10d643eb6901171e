"""Fieller's and percentile intervals, against direct computations and through every output."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mebridge as mb
from mebridge.cli.main import main
from mebridge.spec.method import methods
from tests.api.test_shared_arguments import error_for
from tests.support import evaluate_in_r

VALIDATED, KNOWN = mb.Validation("w", truth="x"), mb.Known("w", sd=0.5)
USELESS = mb.Instruments("w", ["u_sd"])
RESAMPLED = {"variance": "bootstrap", "interval": "percentile", "seed": 1}


def fieller(method, formula, data, error, **options):
    return method(formula, data, error, interval="fieller", **options)


@pytest.mark.parametrize("alpha", [0.05, 0.3])
def test_the_limits_are_where_the_test_of_the_ratio_rejects(cohort, alpha):
    """With an external table the parts are independent, and statsmodels gives both variances."""
    external = cohort.dropna(subset="x").head(25)
    error = mb.Validation("w", truth="x", data=external)
    fit = fieller(mb.regression_calibration, "y ~ w + z", cohort, error)
    top = smf.ols("y ~ w + z", cohort).fit(cov_type="HC0")
    bottom = smf.ols("x ~ w + z", external).fit(cov_type="HC3")
    limits = fit.conf_int(alpha).loc["w"].to_numpy()
    gaps = top.params["w"] - limits * bottom.params["w"]
    statistics = gaps / np.hypot(top.bse["w"], limits * bottom.bse["w"])
    np.testing.assert_allclose(statistics, stats.t.isf([alpha / 2, 1 - alpha / 2], fit.df["w"]))


def test_with_one_instrument_it_is_the_test_of_anderson_and_rubin(cohort):
    fit = fieller(mb.instrumental, "y ~ w + z", cohort, mb.Instruments("w", ["u"]))
    for limit in fit.conf_int().loc["w"]:
        test = smf.ols(f"I(y - {limit} * w) ~ u + z", cohort).fit(cov_type="HC0")
        assert abs(test.tvalues["u"]) == pytest.approx(stats.t.isf(0.025, fit.df["w"]))


@pytest.mark.parametrize(
    "error", [KNOWN, mb.Known("w", reliability=0.5), mb.Known("w", sd="u_sd")], ids=repr
)
def test_the_test_of_zero_is_the_naive_one_and_nothing_else_changes(cohort, error):
    fit = fieller(mb.method_of_moments, "y ~ w + z", cohort, error, weights="weight")
    naive = mb.naive("y ~ w + z", cohort, variance="sandwich", weights="weight")
    assert fit.tvalues["w"] == pytest.approx(naive.tvalues["w"])
    assert fit.tidy()["p.value"][1] == pytest.approx(naive.pvalues["w"])
    wald = mb.run(fit.analysis.replace(interval="wald"), cohort)
    pd.testing.assert_frame_equal(fit.cov_params(), wald.cov_params(), check_exact=True)
    assert "Fieller" in str(fit.summary())


def test_a_positive_denominator_leaves_a_half_line(cohort):
    fit = fieller(mb.method_of_moments, "y ~ w + z", cohort, mb.Known("w", sd=1.14))
    low, high = fit.conf_int().loc["w"]
    assert 0 < low < fit.params["w"]
    assert high == np.inf
    assert mb.run(fit.analysis.replace(interval="wald"), cohort).conf_int().at["w", 0] < 0


def test_unbounded_limits_are_warned_of_and_shown(cohort, tmp_path, capsys):
    fit = pickle.loads(pickle.dumps(fieller(mb.instrumental, "y ~ w + z", cohort, USELESS)))
    assert list(fit.conf_int().loc["w"]) == [-np.inf, np.inf]
    assert any("unbounded" in each for each in fit.warnings)
    assert "-inf" in str(fit.summary())
    assert {line.get_marker() for line in fit.plot("w").axes[0].lines} >= {"<", ">"}
    cohort.to_csv(path := tmp_path / "data.csv", index=False)
    flags = ["--instruments", "w=u_sd", "--interval", "fieller", "--format", "json"]
    with pytest.raises(SystemExit):
        main(["fit", "instrumental", str(path), "y ~ w + z", *flags])
    assert json.loads(capsys.readouterr().out)["conf_int"]["w"] == [None, None]


@pytest.mark.r
def test_unbounded_limits_survive_a_bundle(cohort, tmp_path):
    fit = fieller(mb.instrumental, "y ~ w + z", cohort, USELESS)
    agreement = mb.verify(fit, engine="r:bundled")
    mb.write_bundle(agreement, tmp_path / "audit.zip")
    for ending in ("html", "json", "xml"):
        mb.write_report(agreement, tmp_path / f"report.{ending}")
    assert mb.replay(tmp_path / "audit.zip").passed


@pytest.mark.r
@pytest.mark.parametrize("planted", [[1.001, 1], [1, 0]], ids=["finite end", "infinite end"])
def test_a_wrong_limit_fails_beside_an_infinite_one(cohort, planted):
    call = (mb.method_of_moments, "y ~ w + z", cohort, mb.Known("w", sd=1.14))
    fit, in_r = fieller(*call), fieller(*call, engine="r:bundled")
    assert mb.compare(fit, in_r).passed
    limits = in_r._output.estimate.limits.copy()
    limits[1] = limits[1, 0] * planted[0], np.inf if planted[1] else 1e6
    output = replace(in_r._output, estimate=replace(in_r._output.estimate, limits=limits))
    assert mb.compare(fit, replace(in_r, _output=output)).first_divergence == "intervals"


@pytest.mark.r("mecor")
def test_mecor_has_the_same_fieller_limits(cohort):
    fit = fieller(mb.regression_calibration, "y ~ w + z", cohort, VALIDATED, variance="delta")
    code = """
        MeasError <- mecor::MeasError
        fit <- mecor::mecor(y ~ MeasError(w, reference = x) + z, data)
        unname(summary(fit, fieller = TRUE)$c$ci[2, c("LCI (fieller)", "UCI (fieller)")])
    """
    # mecor rounds to six decimals.
    theirs = evaluate_in_r(code, data=fit._study.table).values
    np.testing.assert_allclose(fit.conf_int().loc["w"], theirs, atol=5e-7)


@pytest.mark.parametrize(
    "method", [k for k, each in methods().items() if "bootstrap" in each.options]
)
def test_every_bootstrap_gives_percentile_limits(cohort, method):
    formula, options = "y ~ w + z", {}
    if method == "huang_wang":
        formula, options = "event ~ w", {"family": "binomial"}
    elif method == "changelm":
        formula, cohort = "y ~ z", cohort.assign(w=cohort.w1)
    elif method == "simex":
        options = {"simulations": 2}
    data = cohort.dropna(subset=["w1", "w2", "m1"])
    fit = getattr(mb, method)(
        formula, data, error_for(method, data), bootstrap=9, **RESAMPLED, **options
    )
    ordered = np.sort(fit.steps["bootstrap estimates"][fit.params.index], axis=0)
    np.testing.assert_allclose(fit.conf_int(0.4).T, ordered[[1, 7]])
    assert any("too few for 95% percentile limits" in each for each in fit.warnings)


def test_percentile_p_values_go_with_the_limits(cohort):
    fit = mb.naive("y ~ z + u_sd + time + weight", cohort, **RESAMPLED)
    assert not fit.warnings
    assert fit.pvalues["z"] == 2 / 200
    for term, p in fit.pvalues[fit.pvalues.between(0.02, 0.98)].items():
        assert fit.conf_int(p).loc[term].prod() > 0 > fit.conf_int(p - 0.01).loc[term].prod()
    with pytest.warns(mb.MebridgeWarning, match="which need 1,999"):
        fit.conf_int(0.001)


@pytest.mark.r("boot")
def test_percentile_limits_are_those_of_boot(cohort):
    fit = mb.naive("y ~ z", cohort, **RESAMPLED)
    code = """
        run <- boot::boot(1:3, function(d, i) 0, R = 199)
        boot::boot.ci(run, type = "perc", t = values, t0 = 0)$percent[4:5]
    """
    values = fit.steps["bootstrap estimates"]["z"].to_numpy()
    np.testing.assert_allclose(fit.conf_int().loc["z"], evaluate_in_r(code, values=values).values)


@pytest.mark.parametrize(
    ("method", "formula", "error", "options", "cause"),
    [
        (mb.simex, "y ~ w", KNOWN, {"simulations": 2}, "that of simex is not"),
        (mb.regression_calibration, "y ~ w * z", KNOWN, {}, "no one denominator"),
        (mb.method_of_moments, "y ~ w + v", mb.Known(["w", "v"], sd=[0.3, 0.3]), {}, "no one"),
        (mb.regression_calibration, "y ~ w", VALIDATED, {"variant": "efficient"}, "variant="),
        (mb.regression_calibration, "y ~ w", VALIDATED, {"variant": "substudy"}, "a truth"),
        (mb.regression_calibration, "y ~ w", mb.Known("w", sd=1, kind="berkson"), {}, "Berkson"),
        (mb.instrumental, "y ~ w", mb.Instruments("w", ["u", "biased"]), {}, "several instruments"),
    ],
)
def test_what_is_no_ratio_is_refused_and_the_remedy_runs(
    cohort, method, formula, error, options, cause
):
    with pytest.raises(mb.MebridgeError, match=f"{cause}.*interval='percentile' with variance="):
        fieller(method, formula, cohort, error, **options)
    assert method(formula, cohort, error, bootstrap=3, **RESAMPLED, **options).bse["w"] > 0


def test_each_interval_needs_its_variance(cohort):
    with pytest.raises(mb.MebridgeError, match="Add variance='bootstrap'"):
        mb.naive("y ~ w", cohort, interval="percentile")
    with pytest.raises(mb.MebridgeError, match="Use variance='sandwich'"):
        fieller(mb.method_of_moments, "y ~ w", cohort, KNOWN, variance="model")


def test_a_level_with_one_validated_row_is_refused(cohort):
    cohort["rare"] = cohort.x.isna() & (cohort.z > 1)
    cohort.loc[cohort.x.first_valid_index(), "rare"] = True
    with pytest.raises(mb.MebridgeError, match="One row of the sub-study alone"):
        fieller(mb.regression_calibration, "y ~ w + rare", cohort, VALIDATED)


@pytest.mark.parametrize("method", [mb.method_of_moments, mb.regression_calibration])
def test_no_size_of_error_overturns_the_test_of_the_only_error_prone_term(cohort, method):
    call = (method, "y ~ w + z", cohort, mb.Grid("w", sd=[0.5, 0.9, 1.14]))
    result = mb.sensitivity(*call)
    with pytest.warns(mb.MebridgeWarning, match="no tipping point.*Use interval='fieller'"):
        assert result.tipping_points("w").empty
    assert any("no tipping point" in each for each in result.warnings)

    result = mb.sensitivity(*call, interval="fieller")
    assert (result.tidy().query("term == 'w'")["conf.low"] > 0).all()
    assert not any("no tipping point" in each for each in result.warnings)
    result.plot()
    points = result.tipping_points()
    assert set(points.term) == {"z"}
    for sd in points.query("crossing != 'estimate'").sd:
        fit = fieller(method, "y ~ w + z", cohort, mb.Known("w", sd=sd))
        assert fit.pvalues["z"] == pytest.approx(0.05, rel=1e-4)


def test_significance_lost_as_the_estimate_grows_draws_a_warning(cohort):
    errors = [mb.Grid("w", sd=[0.5, 0.9, 1.14]), mb.Known("z", sd=0.01)]
    result = mb.sensitivity(mb.regression_calibration, "y ~ w + z", cohort, errors)
    with pytest.warns(mb.MebridgeWarning, match="'w' loses significance only.*'percentile'"):
        assert list(result.tipping_points("w").crossing) == ["conf.low"]
