"""The form, the computations and the worker, without a browser."""

import asyncio
import html
import signal
import socket
import threading
import time
import warnings
from dataclasses import replace

import pytest

import mebridge as mb
from mebridge.cli.main import main
from mebridge.gui import jobs, views, worker
from mebridge.gui.form import KNOWLEDGE, OFFERS, OUTCOMES, Form, suitable_methods
from mebridge.gui.sources import EXAMPLES, Source


def analysed(form, source="cohort", **reading):
    source = Source.of_example(source) if isinstance(source, str) else source
    return jobs.analyse(jobs.Request(jobs.Reading(source, tuple(reading.items())), form))


def repeated(result):
    exec(result.python, names := {})
    return names


@pytest.mark.parametrize("name", EXAMPLES)
def test_each_example_runs_without_a_warning_and_its_python_repeats_it(name):
    filled = EXAMPLES[name].form
    method = suitable_methods(filled["family"], filled["knowledge"])[0]
    result = analysed(Form(**filled, method=method, baseline_reliability=0.7), name)
    assert result.fit.warnings == ()
    assert mb.compare(repeated(result)["fit"], result.fit).passed
    assert "simulated" in str(views.estimates(result, ()))


def test_only_methods_that_suit_are_offered_and_each_is_offered_somewhere():
    assert suitable_methods("change", "replicates") == ("changelm",)
    assert suitable_methods("gaussian", "instruments") == ("instrumental",)
    assert suitable_methods("change", "markers") == ()
    assert "method_of_moments" not in suitable_methods("binomial", "sd")
    assert "simex" not in suitable_methods("gaussian", "markers")
    assert {m for f in OUTCOMES for k in KNOWLEDGE for m in suitable_methods(f, k)} == set(OFFERS)


def test_every_field_reaches_the_analysis_and_hidden_ones_do_not():
    form = Form("poisson", "variance", "simex", "count", "w", variance=0.2, sd=9, seed=5)
    form = replace(form, predictors=("z",), categories=("g h",), person_time="t", time="u")
    form = replace(form, weights="a", cluster="c", case_control=True)
    formula, error = "count ~ w + z + C(`g h`)", mb.Known("w", variance=0.2)
    shared = {"weights": "a", "cluster": "c", "seed": 5}
    rate = formula + " + offset(log(t))"
    expected = mb.Analysis("simex", rate, error, family="poisson", variance="asymptotic", **shared)
    assert form.analysis().to_dict() == expected.to_dict()
    expected = expected.replace(
        formula=formula, family="binomial", variance="bootstrap", design="case-control"
    )
    assert (
        replace(form, family="binomial", bootstrap=True).analysis().to_dict() == expected.to_dict()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sd": None}, "Enter the error's standard deviation"),
        ({"predictors": ("y",)}, "'y' is chosen twice"),
        ({"family": "cox"}, "Choose the follow-up time"),
        ({"knowledge": "replicates", "repeats": ("w",)}, "Choose the repeats"),
        ({"modifiers": ("z",)}, "Choose it as a predictor too"),
        ({"method": None}, "No method suits"),
        ({"seed": None}, "Enter a seed"),
    ],
)
def test_an_unfinished_form_says_what_is_missing(change, message):
    with pytest.raises(mb.MebridgeError, match=message):
        replace(Form("gaussian", "sd", "simex", "y", "w", sd=0.5), **change).analysis()


@pytest.mark.parametrize(
    ("method", "knowledge"),
    [
        ("recs", "sd"),
        ("huang_wang", "replicates"),
        ("regression_calibration (substudy)", "validation"),
    ],
)
def test_the_rarer_methods_run_and_draw(cohort, method, knowledge):
    paired = Source("a.csv", "a.csv", cohort.dropna(subset="w2").to_csv(index=False).encode())
    form = Form("binomial", knowledge, method, "event", "w", sd=0.5, truth="x", repeats=("w2",))
    result = analysed(form, paired)
    assert method in suitable_methods("binomial", knowledge)
    assert f"fit = mb.{OFFERS[method].method}(" in result.python
    assert "Odds ratios" in str(views.estimates(result, ()))
    assert jobs.draw(result)


def test_interactions_with_the_exposure():
    form = Form("gaussian", "sd", "regression_calibration", "y", "w", sd=0.5, predictors=("z",))
    result = analysed(replace(form, categories=("group",), modifiers=("z", "group")))
    assert result.fit.analysis.formula == "y ~ w + z + C(group) + w:z + w:C(group)"
    assert "w:C(group)[T.b]" in (shown := str(views.estimates(result, ())))
    assert "where the other is zero" in shown
    assert jobs.draw(result)


def test_the_bands_use_the_same_options_as_the_table():
    form = Form("change", "reliability", "changelm", "after", "before", baseline_reliability=0.83)
    result = analysed(replace(form, cluster="clinic", weights="age"), "change")
    assert mb.compare(repeated(result)["bands"].fits[0.83], result.fit).passed


def test_the_bands_carry_the_warnings_of_other_reliabilities():
    form = Form("change", "reliability", "changelm", "after", "before", baseline_reliability=0.25)
    result = analysed(replace(form, predictors=("age",)), "change")
    assert "There is no fit at reliability 0.15, 0.2." in str(views.plots(jobs.draw(result)))


def test_a_stray_text_is_refused_until_it_is_declared_missing(cohort):
    table = cohort[["y", "w", "z"]].astype(object)
    table.loc[3, "z"] = "<0.5"
    source = Source("a.csv", "a.csv", table.to_csv(index=False).encode())
    form = Form("gaussian", "sd", "method_of_moments", "y", "w", predictors=("z",), sd=0.5)
    with pytest.raises(mb.MebridgeError, match=r"<0\.5") as refused:
        analysed(form, source)
    assert "&lt;0.5" in (shown := str(views.refusal(str(refused.value))))
    assert "Missing-value codes" in shown
    result = analysed(form, source, missing=("<0.5",))
    assert result.fit.nobs == len(cohort) - 1
    assert "missing=['<0.5']" in result.python


def test_warnings_and_a_disagreement_are_shown(cohort):
    result = analysed(Form("gaussian", "sd", "method_of_moments", "y", "w", sd=0.5))
    warned = replace(result, fit=replace(result.fit, warnings=("Mind <this>.",)))
    assert "Mind &lt;this&gt;." in str(views.estimates(warned, ()))
    other = mb.method_of_moments("y ~ w", cohort, mb.Known("w", sd=0.4))
    assert "disagree. Do not use" in str(views.verdict(mb.compare(result.fit, other)))


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="Windows cannot interrupt a job")
def test_an_unwanted_job_is_interrupted_and_the_next_one_runs(monkeypatch):
    monkeypatch.setattr(worker, "_GRACE_SECONDS", 0.01)
    working, begun, finished, answers = worker.Worker(), threading.Event(), [], []

    def slow():
        begun.set()
        time.sleep(30)
        finished.append(True)

    async def page():
        unwanted = asyncio.ensure_future(working.do(slow))
        await asyncio.to_thread(begun.wait)
        unwanted.cancel()
        answers.append(await working.do(lambda: warnings.warn("Mind", mb.MebridgeWarning, 1) or 7))
        answers.append(await working.do(lambda: 1 / 0))

    thread = threading.Thread(target=asyncio.run, args=(page(),), daemon=True)
    thread.start()
    before = signal.getsignal(signal.SIGUSR1)
    try:
        working.work_while(thread.is_alive)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert not finished
    assert answers[0] == worker.Answer(7, ("Mind",))
    assert "a fault in mebridge" in answers[1].refusal


def test_the_command_explains_a_missing_extra_and_a_busy_port(monkeypatch, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(SystemExit, match="2"):
        main(["gui", "--no-browser", "--port", str(taken.getsockname()[1])])
    assert "Give another --port" in capsys.readouterr().err
    monkeypatch.setattr("mebridge.cli.gui.find_spec", lambda _: None)
    with pytest.raises(SystemExit, match="2"):
        main(["gui"])
    assert 'pip install ".[gui]"' in capsys.readouterr().err


def test_each_kind_of_outcome_has_its_own_label():
    assert len(set(OUTCOMES.values())) == len(OUTCOMES)


@pytest.mark.parametrize(
    ("family", "example", "fields", "shown", "hidden"),
    [
        ("weibull", "survival", {"outcome": "event", "time": "time"}, "Time ratios", "Intercept"),
        ("conditional_logistic", "matched", {"outcome": "case", "sets": "set"}, "90 used", "Int"),
        ("multinomial", "grades", {"outcome": "subtype"}, "compared with 'control'", "Intercept"),
        (
            "ordinal",
            "grades",
            {"outcome": "severity", "levels": "none; mild; moderate; severe"},
            "none (",
            "none|mild",
        ),
    ],
)
def test_other_outcomes_show_their_ratios_alone(family, example, fields, shown, hidden):
    source = Source("a.csv", "a.csv", mb.load_example(example).to_csv(index=False).encode())
    assert suitable_methods(family, "sd") == ("regression_calibration", "simex")
    result = analysed(
        Form(family, "sd", "regression_calibration", exposure="w", sd=0.5, **fields), source
    )
    page = html.unescape(str(views.estimates(result, ())))
    assert shown in page
    assert "measured with error" in page
    assert hidden not in page
    assert (
        ("outcome_levels" in result.toml)
        == ("outcome_levels" in result.python)
        == ("levels" in fields)
    )
    assert jobs.draw(result)
