"""The shipped mappings, against stand-ins written here. The authors' scripts are not available."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import load_fixtures

STAND_IN = Path(__file__).with_name("own_miec.R")
CALIBDATA = "function(calibration) list(centre = calibration$mean, products = calibration$sscp)"


def simulated(n, seed):
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    y = 0.5 * x + (g == "b") + rng.normal(size=n)
    w = 1 + 0.8 * x + 0.15 * rng.normal(size=n)
    return pd.DataFrame({"x": x, "w": w, "g": g, "y": y, "other": x + rng.normal(size=n)})


@pytest.mark.r
def test_the_mi_ec_mapping_shows_a_correct_script_equivalent():
    script = mb.RScript.mi_ec(STAND_IN, calibdata=CALIBDATA)
    data, table = simulated(120, 1), simulated(200, 2)[["x", "w"]]
    options = {"outcomes": "other", "draws": 6, "imputations": 2, "seed": 1}
    fit = mb.mi_ec("y ~ g + w", data, mb.Validation("w", truth="x", data=table), **options)
    agreement = mb.verify(fit, engine=script, mode="statistical")
    agreement.raise_if_failed()
    assert "pooled them" in " ".join(agreement.b.provenance.notes)
    authors = agreement.table.query("quantity == 'estimates'").r_code
    assert set(authors) == {f"{agreement.b.provenance.reference} and mebridge"}

    centred = (table - table.mean()).to_numpy()
    summary = mb.CalibrationSummary("w", n=200, mean=list(table.mean()), sscp=centred.T @ centred)
    from_summary = mb.mi_ec("y ~ g + w", data, summary, engine=script, **options)
    mb.compare(from_summary, agreement.b).raise_if_failed()
    with pytest.raises(mb.REngineError, match="proper=False"):
        mb.mi_ec("y ~ g + w", data, summary, engine=script, proper=False)


def completed(method, *steps):
    """The template with its marked steps filled in, as a user would."""
    remaining = iter(steps)
    return re.sub(
        r'stop\("complete step.*"\)', lambda _: next(remaining), mb.RScript.template(method)
    )


@pytest.mark.r
def test_the_changelm_template_once_completed(tmp_path):
    (tmp_path / "own.R").write_text("""
    own_change <- function(x, change, error_variance) {
      e <- c(numeric(ncol(x) - 1), error_variance)
      bread <- solve(crossprod(x) - nrow(x) * diag(e))
      beta <- drop(bread %*% (crossprod(x, change) + nrow(x) * e))
      scores <- x * drop(change - x %*% beta) + rep(e * (1 + beta), each = nrow(x))
      list(beta = beta, V = bread %*% crossprod(scores) %*% bread)
    }""")
    mapping = completed(
        "changelm", "own_change(x, change, error_variance)", "result$beta", "result$V"
    )
    data = simulated(100, 3).rename(columns={"w": "before", "y": "after"})
    fit = mb.changelm("after ~ g", data, mb.Known("before", sd=0.15))
    mb.verify(fit, engine=mb.RScript(tmp_path / "own.R", mapping)).raise_if_failed()


@pytest.mark.r
def test_the_recs_template_stops_until_completed():
    fit = mb.recs("y ~ w + g", simulated(100, 4), mb.Known("w", sd=0.15))
    with pytest.raises(mb.REngineError, match="complete step 1"):
        mb.verify(fit, engine=mb.RScript(STAND_IN, mb.RScript.template("recs")))
    mapping = completed("recs", "lm(y ~ 0 + x)", "coef(result)", "vcov(result)")
    uncorrected = mb.verify(fit, engine=mb.RScript(STAND_IN, mapping)).b
    pd.testing.assert_series_equal(uncorrected.params, fit.naive.params, rtol=1e-9)


@pytest.mark.r
def test_a_script_serves_every_method():
    mapping = "function(a) list(estimate = sapply(a$terms, nchar), se = nchar(a$terms))"
    script = mb.RScript(STAND_IN, mapping)
    for fixture in {each.fields["method"]: each for each in load_fixtures()}.values():
        fit = run_study(fixture.study, script)
        assert fit.params.to_dict() == {term: len(term) for term in fit.params.index}
        assert fit.nobs == len(fixture.study.rows)
        assert "(supplied, live)" in str(fit.summary())


def test_an_unknown_template_is_refused():
    with pytest.raises(mb.MebridgeError, match="Did you mean 'changelm'"):
        mb.RScript.template("change_lm")
