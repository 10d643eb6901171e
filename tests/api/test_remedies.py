"""Advice is safe to follow: whatever a message names then runs on the same analysis."""

import re
from itertools import product

import numpy as np
import pytest

import mebridge as mb
from mebridge.diagnostics import prepare
from mebridge.spec import remedies
from mebridge.spec.method import methods
from scripts.warning_settings import cohort, matched

DATA = cohort(np.random.default_rng(1), 150, 0.3, family="binomial", validated=80)
DATA = DATA.assign(id=np.arange(150) // 2, a=1 + DATA.g)
KNOWN = mb.Known("w", sd=0.3)
ERRORS = [
    KNOWN,
    mb.Replicates("w", ["w1", "w2"]),
    mb.Validation("w", truth="x"),
    mb.Validation("w", truth="x", data=DATA[["w", "x"]].dropna()),
    mb.CalibrationSummary.from_data("w", truth="x", data=DATA.dropna()),
    mb.Markers("w", ["w1", "w2"]),
]
MODELS = [
    {"formula": "y ~ w + z"},
    {"formula": "y ~ w + z + I(w**2)", "family": "binomial"},
    {"formula": "y ~ w*z", "family": "binomial", "link": "cloglog"},
    {"formula": "y ~ w + z", "family": "quasipoisson"},
    {"formula": "Surv(time, y) ~ w + z", "family": "cox"},
    {"formula": "y ~ w + z", "cluster": "id"},
    {"formula": "y ~ w + z", "family": "binomial", "design": "case-control"},
    {"formula": "y ~ w + z", "weights": "a"},
]
NAMED = re.compile(rf"(?:[Uu]se| or) ({'|'.join(methods())})\b(?: with variance='(\w+)')?")


def refusal(method, **arguments):
    try:
        prepare(mb.Analysis(method, **arguments), DATA)
    except mb.MebridgeError as error:
        return str(error)
    return ""


def dead_ends():
    """How many methods the refusals name, and those of them that refuse in turn."""
    tried, found = {}, []
    for (i, error), (j, model), method in product(enumerate(ERRORS), enumerate(MODELS), methods()):
        message = refusal(method, error=error, **model)
        for name, variance in NAMED.findall(message):
            if (key := (i, j, name, variance)) not in tried:
                tried[key] = refusal(
                    name, error=error, **model, **{"variance": variance} if variance else {}
                )
            if tried[key]:
                found.append((message, tried[key]))
    return len(tried), found


def test_every_method_that_a_refusal_names_takes_the_analysis():
    named, found = dead_ends()
    assert named > 100
    assert found == []


def test_advice_that_is_not_checked_is_caught(monkeypatch):
    monkeypatch.setattr(remedies, "_runs", lambda *_: True)
    message = refusal("bayes", error=KNOWN, **MODELS[4])
    assert any(refusal(name, error=KNOWN, **MODELS[4]) for name, _ in NAMED.findall(message))


def test_a_cox_model_is_not_sent_to_maximum_likelihood():
    data = DATA.assign(w2=DATA.w2.where(DATA.z > 0))
    arguments = ("Surv(time, y) ~ w + z", data, ERRORS[1])
    warning = mb.regression_calibration(*arguments, family="cox").warnings[-1]
    assert warning.endswith("Or use simex.")
    assert mb.simex(*arguments, family="cox", simulations=5, seed=1).nobs == 150


def test_an_estimator_is_not_sent_to_the_asymptotic_variance():
    def overconfident(table):
        added = np.var(table.w - DATA.w[table.index].to_numpy())
        return {"w": table.w.mean()}, [[1e-6 + 10 * added]]

    arguments = {"data": DATA, "error": KNOWN, "estimator": overconfident, "seed": 1}
    with pytest.raises(mb.MebridgeError, match=r"negative.*or variance='bootstrap'\.$"):
        mb.simex(None, **arguments, simulations=10)
    assert mb.simex(None, **arguments, simulations=3, variance="bootstrap", bootstrap=5).nobs == 150


@pytest.mark.parametrize("term", ["sin(w)", "round(w)"])
def test_computing_a_column_is_not_advised_for_an_error_prone_variable(term):
    assert "taken as exact, and go uncorrected" in refusal(
        "simex", formula=f"y ~ {term}", error=KNOWN
    )
    assert not refusal("simex", formula="y ~ w + I(w**2)", error=KNOWN)


def test_the_advice_for_strata_gives_the_conditional_logistic_fit():
    from statsmodels.discrete.conditional_models import ConditionalLogit

    message = refusal("simex", formula="y ~ w + strata(id)", error=KNOWN, family="binomial")
    assert "family='conditional_logistic'" in message
    assert "factor" not in message
    data = matched(np.random.default_rng(1))
    fit = mb.simex("y ~ w + strata(set)", data, KNOWN, family="conditional_logistic", seed=1)
    conditional = ConditionalLogit(data.y, data[["w"]], groups=data.set).fit(method="newton")
    assert fit.naive.params["w"] == pytest.approx(conditional.params["w"], rel=1e-6)


@pytest.mark.parametrize("reliability", ["r", np.full(150, 0.8)])
def test_a_reliability_for_each_row_points_to_a_column_of_sds(reliability):
    with pytest.raises(mb.MebridgeError, match="sd='column'"):
        mb.Known("w", reliability=reliability)
    assert not refusal("simex", formula="y ~ w", error=mb.Known("w", sd="time"))
