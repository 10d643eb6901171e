"""The exported script, run by Rscript with no Python."""

import os
import subprocess

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.audit.fixtures import load_fixtures
from mebridge.audit.plain_calls import plain_call
from mebridge.audit.public import export_r
from mebridge.audit.r_functions import _features, bundled_functions
from mebridge.audit.r_source import r_value
from mebridge.io.csv_writer import to_csv
from mebridge.rbridge.job import build_job
from mebridge.spec.method import methods
from tests.audit.bundles import (
    ODD_NAMES,
    first_fixture_of,
    fixture_named,
    recorded_fit,
    with_odd_names,
)
from tests.support import evaluate_in_r

pytestmark = pytest.mark.r


def rscript(path, **variables):
    done = subprocess.run(
        ["Rscript", "--vanilla", path.name, "out.csv"],
        cwd=path.parent,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return pd.read_csv(path.with_name("out.csv"), index_col="term")


def reaches_r_exactly(value):
    """As the worker would deliver it, bit for bit."""
    code = f"identical({r_value(value)}, sent, num.eq = FALSE)"
    return bool(evaluate_in_r(code, sent=value).values[0])


@pytest.mark.parametrize("method", methods())
def test_rscript_alone_gives_the_stored_numbers(tmp_path, method):
    stored = recorded_fit(fixture := first_fixture_of(method))
    study = fixture.study
    path = export_r(study.analysis, tmp_path / "an analysis.R", data=study.table.to_pandas())
    table = rscript(path)
    assert list(table.index) == list(stored.params.index)
    if "monte carlo errors" in stored.steps:  # Another build of JAGS may draw other chains.
        errors = stored.steps["monte carlo errors"]
        assert ((table.estimate - stored.params).abs() < 6 * errors.loc["mean"]).all()
        assert ((table["std.error"] - stored.bse).abs() < 6 * errors.loc["sd"]).all()
        return
    scale = np.fmax(stored.params.abs(), stored.bse)
    assert ((table.estimate - stored.params).abs() <= 1e-7 * scale).all()
    np.testing.assert_allclose(table["std.error"], stored.bse, rtol=1e-6)
    np.testing.assert_allclose(table.df, stored.df, rtol=1e-6)


def test_every_fixture_is_the_same_job_as_the_r_engine_gets():
    for fixture in load_fixtures():
        assert reaches_r_exactly(build_job(fixture.study, ["bundled"])), fixture.name


def test_numbers_and_text_reach_r_exactly():
    stream = np.random.default_rng(1)
    bits = np.frombuffer(stream.bytes(8 * 2000))
    edges = [5e-324, 2.2250738585072014e-308, 1.7976931348623157e308, -0.0, 0.1, np.nan, -np.inf]
    for value in (
        bits[np.isfinite(bits)],
        np.array(edges),
        np.array([np.nan, np.nan]),
        np.array([-0.0, 1e15 - 1, 3]),
        stream.normal(size=(40, 3)).round(9),
        dict.fromkeys([*ODD_NAMES, "NA", "if", "\U0001f600", "x" * 20_000], ODD_NAMES),
        {"NA": "NA", "..1": [], "`": {}, "a b": [None, True, 1e-7, [2**31 - 1]]},
    ):
        assert reaches_r_exactly(value), value


def test_names_stay_text_in_r_and_in_its_csv_whatever_the_locale(cohort, tmp_path):
    data, formula, prone = with_odd_names(cohort)
    fit = mb.regression_calibration(formula, data, mb.Known(prone, sd=0.3))
    path = export_r(fit, tmp_path / "odd.R")
    assert path.read_text().isascii()
    table = rscript(path, LC_ALL="C")
    (guarded := tmp_path / "python.csv").write_text(to_csv(fit.tidy()), encoding="utf-8")
    assert list(table.index) == list(pd.read_csv(guarded).term)
    assert not any(term.startswith("=") for term in table.index)
    np.testing.assert_allclose(table.estimate, fit.params, rtol=1e-9)


def test_a_reference_that_cannot_run_stops_the_script(cohort, tmp_path):
    analysis = mb.Analysis("simex", "y ~ w", mb.Known("w", sd=0.5))
    path = export_r(analysis, tmp_path / "a.R", data=cohort, engine="r:simex")
    path.write_text(path.read_text().replace('engine = "r:simex"', 'engine = "r:absent"'))
    with pytest.raises(AssertionError, match="absent reference does not implement"):
        rscript(path)
    with pytest.raises(mb.MebridgeError, match="Analysis with data="):
        export_r(analysis, path)


def exported(name, tmp_path):
    study = fixture_named(name).study
    return export_r(study.analysis, tmp_path / "a.R", data=study.table.to_pandas())


def test_it_opens_with_the_call_and_carries_only_what_that_uses(tmp_path):
    text = exported("simex/linear", tmp_path).read_text()
    opening = " ".join(" ".join(text.splitlines()[:12]).split())
    assert 'me_fit( "simex", y ~ w + z + group, data, me_known("w", sd = 0.5), seed = 1' in opening
    carried = {name for name in bundled_functions() if f"\n{name} <- function" in text}
    assert "bundled_simex" in carried
    assert not carried & {"fit_cox", "bundled_recs", "simex_simex", "bootstrap_variance"}


def test_what_is_left_out_by_name_exists():
    named = {name for _, names in _features(first_fixture_of("naive").study) for name in names}
    assert not named - bundled_functions().keys()


@pytest.mark.parametrize(
    "name",
    [
        "conditional_logistic/calibration-markers",
        "cox/calibration-replicates",
        "log_time/simex-asymptotic",
        "multinomial/naive-reference",
        "ordinal/naive-text",
        "error_kinds/berkson-logistic",
        "error_kinds/multiplicative-original-scale",
        "naive/negative-binomial-bootstrap",
        "recs/mean-model",
        "regression_calibration/efficient-linear",
        "regression_calibration/external",
        "selection/extremes-clustered-stacked",
        "simex_empirical/logistic",
        "simex_misclassification/cox-external",
    ],
)
def test_each_optional_feature_is_carried_where_it_is_used(name, tmp_path):
    stored = recorded_fit(fixture_named(name))
    np.testing.assert_allclose(rscript(exported(name, tmp_path)).estimate, stored.params, rtol=1e-6)


def plain_calls():
    for fixture in load_fixtures():
        if call := plain_call(fixture.study):
            needs = [] if call.package == "stats" else [call.package]
            yield pytest.param(fixture, call, id=fixture.name, marks=pytest.mark.r(*needs))


@pytest.mark.parametrize(("fixture", "call"), list(plain_calls()))
def test_a_packages_plain_call_gives_the_estimates(fixture, call):
    """To the digits that R's default stopping rule leaves.."""
    study, body = fixture.study, "\n".join(call.lines)
    code = f"m <- local({{{body}}}); all <- c(coef(m), m[['zeta']]); "
    code += "sort(if (inherits(m, 'mecor')) m$corfit$coef else all)"
    found = evaluate_in_r(code, data=study.table, external=next(iter(study.externals), None))
    stored = recorded_fit(fixture)
    np.testing.assert_allclose(found.values, np.sort(stored.params), atol=1e-3 * stored.bse.min())


def test_no_plain_call_is_offered_that_coxph_would_refuse():
    data = mb.load_example("survival")
    for least, is_offered in ((1, True), (0, False)):
        table = data.assign(n=least + np.arange(len(data)) % 3)
        fit = mb.naive("Surv(time, event) ~ w", table, family="cox", weights="n")
        assert (plain_call(fit._study) is not None) == is_offered
