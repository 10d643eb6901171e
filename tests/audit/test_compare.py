"""A comparison fails when it should, and names the first step that diverges."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import mebridge as mb


def fit(data, engine="python", sd=0.5, seed=1, **options):
    error = mb.Known("w", sd=sd)
    options |= {"family": "binomial", "simulations": 10, "seed": seed, "engine": engine}
    return mb.simex("event ~ w + z + group", data, error, **options)


def other_reference(data):
    return data.assign(group=pd.Categorical(data.group, ["b", "a", "c"]))


@pytest.mark.parametrize(
    ("change", "options", "step"),
    [
        (lambda d: d, {"sd": 0.500001}, "error covariance"),
        (lambda d: d.drop(index=17), {}, "rows used"),
        (lambda d: d.assign(z=d.z.mask(d.index == 17)), {}, "rows used"),
        (other_reference, {}, "terms"),
        (lambda d: d.assign(z=d.z + 1e-4 * (d.index == 17)), {}, "design matrix"),
        (lambda d: d.iloc[::-1], {}, "design matrix"),
        (lambda d: d.assign(event=d.event ^ (d.index == 17)), {}, "outcome"),
        (lambda d: d, {"link": "probit"}, "naive estimates"),
        (lambda d: d, {"seed": 2}, "means by lambda"),
        (lambda d: d, {"extrapolation": "linear"}, "estimates"),
        (lambda d: d, {"variance": "asymptotic"}, "standard errors"),
    ],
)
def test_a_change_is_caught_at_its_step(cohort, engine, change, options, step):
    agreement = mb.compare(fit(cohort), fit(change(cohort), engine, **options))
    assert (agreement.passed, bool(agreement), agreement.first_divergence) == (False, False, step)
    assert agreement.table.query("not passed").quantity.iloc[0] == step
    with pytest.raises(mb.DisagreementError, match=step):
        agreement.raise_if_failed()


def test_the_same_analysis_passes(cohort, engine):
    agreement = mb.compare(fit(cohort), fit(cohort, engine))
    assert (agreement.passed, agreement.first_divergence) == (True, None)
    assert {
        "rows used",
        "terms",
        "estimates",
        "covariance",
        "degrees of freedom",
        "intervals",
    } <= set(agreement.table.quantity)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_nan_never_passes_even_against_itself(cohort, value):
    good = fit(cohort)
    bad = dataclasses.replace(good, params=good.params.mask(good.params.index == "z", value))
    for pair in ((good, bad), (bad, good), (bad, bad)):
        assert mb.compare(*pair).first_divergence == "estimates"


@pytest.mark.parametrize("change", [np.nan, 1e-6])
def test_the_whole_covariance_is_compared(cohort, change):
    good = fit(cohort)
    covariance = good.cov_params()
    covariance.loc["w", "z"] += change
    bad = dataclasses.replace(good, _covariance=covariance)
    assert mb.compare(good, bad).first_divergence == "covariance"


def test_degrees_of_freedom_are_compared(cohort):
    good = fit(cohort)
    for df in (good.df + 1, good.df * np.inf):
        bad = dataclasses.replace(good, df=df)
        assert mb.compare(good, bad).first_divergence == "degrees of freedom"


def test_a_missing_term_or_an_empty_fit_never_passes(cohort):
    good = fit(cohort)

    def with_terms(kept):
        parts = {"params": good.params.iloc[kept], "df": good.df.iloc[kept]}
        return dataclasses.replace(good, _covariance=good._covariance.iloc[kept, kept], **parts)

    assert mb.compare(good, with_terms(slice(1, None))).first_divergence == "terms"
    empty = with_terms(slice(0))
    assert not mb.compare(empty, empty).passed


@pytest.mark.parametrize(("family", "tolerance"), [("gaussian", 1e-9), ("binomial", 1e-7)])
def test_the_tolerance_is_where_the_design_puts_it(cohort, family, tolerance):
    good = mb.naive("event ~ w", cohort, family=family)
    for factor, passes in ((0.5, True), (2, False)):
        moved = dataclasses.replace(good, params=good.params * (1 + factor * tolerance))
        assert mb.compare(good, moved).passed == passes


@pytest.mark.r
def test_verify_runs_the_other_engine(cohort):
    in_r = mb.verify(fit(cohort)).b
    assert in_r.provenance.engine == "r"
    assert mb.verify(in_r).b.provenance.engine == "python"


def test_only_fits_can_be_compared(cohort):
    with pytest.raises(mb.MebridgeError, match="Expected a fit"):
        mb.compare(fit(cohort), {"w": 1})
