"""What a Cox analysis accepts, refuses and reports."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mebridge as mb

MODEL = "Surv(time, event) ~ w + z"


@pytest.fixture
def data():
    return mb.load_example("survival")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (MODEL, {"family": "gaussian"}, "needs family='cox'"),
        ("time ~ w", {}, r"needs an outcome such as Surv\(time, event\)"),
        ("time ~ w + strata(site)", {"family": "gaussian"}, "belongs to a Cox model"),
        ("time ~ w", {"family": "gaussian", "ties": "efron"}, "ties= is for family='cox'"),
        (MODEL, {"ties": "exact"}, "breslow"),
        (MODEL, {"link": "logit"}, "no link 'logit'"),
        (MODEL, {"design": "case-control"}, "needs a binary outcome"),
        ("Surv(time) ~ w", {}, r"Write Surv\(time, event\)"),
        ("Surv(time, 1) ~ w", {}, "a column in each place"),
        ("Surv(time, event, type=1) ~ w", {}, "no argument 'type'"),
        ("Surv(time, site == 'nowhere') ~ w", {}, "has no level"),
        ("Surv(event == 1, time) ~ w", {}, "event comes last"),
        ("Surv(event, time) ~ w", {}, "event comes last"),
        ("Surv(time, arm) ~ w", {}, "not plain which is the event"),
        ("Surv(time, event) ~ 1", {}, "needs a predictor"),
        ("Surv(time, event) ~ strata(site)", {}, "needs a predictor"),
        ("Surv(time, event) ~ w * strata(site)", {}, "term of its own"),
        ("Surv(time, event) ~ strata(site):w", {}, "term of its own"),
        ("Surv(time, event) ~ w + strata(log(z))", {}, "takes columns"),
        ("Surv(time, event) ~ w + cluster(clinic)", {}, "cluster="),
        ("time ~ Surv(time, event)", {}, "whole left side"),
        ("Surv(time - 5, event) ~ w", {}, "is negative in the row"),
        ("Surv(log(time - 1), event) ~ w", {}, "undefined or infinite"),
        ("Surv(time, entry, event) ~ w", {}, "no time at risk"),
        ("Surv(time, time + 1e-12, event) ~ w", {}, "no time at risk"),
        ("Surv(time, event == 3) ~ w", {}, "no events"),
        ("Surv(time, 2 * event) ~ w", {}, "must be coded"),
    ],
)
def test_refusals(data, formula, options, message):
    with pytest.raises(mb.MebridgeError, match=message):
        mb.naive(formula, data, **{"family": "cox"} | options)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, event) ~ w + spared", "monotone"),
        ("Surv(time, event) ~ w + I(-time) + z", "monotone"),
        ("Surv(order, event) ~ I(order / 100)", "monotone"),
        ("Surv(entry, time, event) ~ w + spared + strata(site)", "monotone"),
        ("Surv(time, event) ~ w + site + strata(site)", "constant"),
        ("Surv(time, event) ~ w + I(2 * w + 1)", "collinear"),
        ("Surv(time - 1, time, event) ~ w + I(time)", "does not vary among those at risk"),
    ],
)
def test_a_likelihood_without_a_maximum_is_refused(data, engine, formula, message):
    data["spared"] = (data.event == 0) & (data.z > 0)
    data["order"] = data.time.rank(method="first")
    with pytest.raises(mb.MebridgeError, match=message):
        mb.naive(formula, data, family="cox", engine=engine)


def test_a_stratum_must_be_exact(data):
    with pytest.raises(mb.MebridgeError, match=r"used in strata\(\)"):
        mb.simex(f"{MODEL} + strata(w)", data, mb.Known("w", sd=0.5), family="cox")


def test_the_summary_counts_events_and_names_their_code(data):
    data["status"] = data.event + 1
    fit = mb.naive("Surv(time, status) ~ w + strata(site)", data, family="cox", ties="breslow")
    tied = data[data.event == 1].duplicated(["site", "time"], keep=False).sum()
    text = str(pickle.loads(pickle.dumps(fit)))
    assert f"{data.event.sum()}, where status is 2; {tied} at tied times; 3 strata" in text
    assert "Breslow ties" in text
    assert list(fit.params.index) == ["w"]


def test_ties_survive_a_round_trip_and_reach_the_naive_fit(data):
    error = mb.Known("w", sd=0.5)
    fit = mb.simex(MODEL, data, error, family="cox", ties="breslow", simulations=5, seed=1)
    assert mb.Analysis.from_dict(fit.analysis.to_dict()).family.ties == "breslow"
    assert fit.naive.analysis.family.ties == "breslow"
    assert fit.analysis.replace(formula="time ~ w", family="gamma").family.ties is None


def test_predictions_are_relative_hazards(data):
    fit = mb.naive(f"{MODEL} + strata(site)", data, family="cox")
    new = pd.DataFrame({"w": [0, 1], "z": [0, 0]})
    assert fit.predict(new).tolist() == pytest.approx([1, np.exp(fit.params.w)])
    with pytest.raises(mb.MebridgeError, match="which='linear'"):
        fit.predict(new + 1e4)


def test_warnings(data):
    assert "sampling weights" in mb.naive(MODEL, data, family="cox", weights="weight").warnings[0]
    distant = mb.naive("Surv(time + 1e9 + 20 * clinic, event) ~ w", data, family="cox")
    assert "treated as tied" in distant.warnings[0]


def test_splitting_follow_up_changes_no_fit_but_warns_simex(data):
    early = data.assign(start=0, time=data.time / 2, event=0)
    split = pd.concat([early, data.assign(start=data.time / 2)]).sort_index(kind="stable")
    formula = "Surv(start, time, event) ~ w + z"
    whole = mb.naive(MODEL, data, family="cox")
    assert np.allclose(mb.naive(formula, split, family="cox").params, whole.params, rtol=1e-10)
    options = {"error": mb.Known("w", sd=0.5), "family": "cox", "simulations": 5, "seed": 1}
    assert "carried forward" in mb.simex(formula, split, **options).warnings[0]
    assert not mb.simex("Surv(entry, time, event) ~ w + z", data, **options).warnings
