"""A user's R script as an engine."""

import hashlib
import json
import pickle

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import fit_from
from mebridge.results.output import output_from_dict, output_to_dict

ERROR = mb.Known("w", sd=0.5)
# One script for most tests, since other code costs a start of R. The seed picks what it returns.
SCRIPT = """
source("helper.R")
runs <- if (exists("runs")) runs + 1 else 1
results <- function(analysis) {
  model <- fit_model(analysis)
  b <- coef(model)
  V <- vcov(model)
  switch(as.character(analysis$seed),
    "1" = list(estimate = rev(b), covariance = V, df = df.residual(model)),
    "2" = list(estimate = b, se = sqrt(base::diag(V))),
    "3" = lm(analysis$formula, analysis$data[-1, ]),
    "4" = list(estimate = b[-1], covariance = V[-1, -1]),
    "5" = { warning("mind the gap"); stopifnot(runs == 1, getOption("digits") == 7); model },
    "6" = { options(digits = 3); RNGkind("Wichmann-Hill"); model },
    "7" = list(estimate = b + rnorm(1), covariance = V),
    model
  )
}
diag <- colMeans <- names <- function(...) stop("masked")
"""
HELPER = """
fit_model <- function(analysis) {
  if (analysis$family$family == "cox") {
    return(survival::coxph(analysis$formula, analysis$data, ties = analysis$family$ties))
  }
  do.call(glm, list(analysis$formula, analysis$family, analysis$data, analysis$weights))
}
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my scripts")
    (folder / "mine.R").write_text(SCRIPT)
    (folder / "helper.R").write_text(HELPER)
    return mb.RScript(folder / "mine.R", "results")


def written(folder, text, mapping="function(analysis) lm(analysis$formula, analysis$data)"):
    (folder / "script.R").write_bytes(text if isinstance(text, bytes) else text.encode())
    return mb.RScript(folder / "script.R", mapping)


@pytest.mark.r
class TestOneScript:
    @pytest.mark.parametrize(
        "formula",
        [
            "y ~ `w; stop('é')` * g + I(z^2) + log(abs(z) + 1)",
            "I(y - z) ~ 0 + g + `w; stop('é')`:g + C(event) + offset(z / 2)",
        ],
    )
    def test_lm_names_become_terms(self, script, cohort, formula):
        data = cohort.rename(columns={"w": "w; stop('é')"})
        data["g"] = np.resize(["b", "a", "c d"], len(data))
        data["size"] = np.resize([1.0, 2.5, 0, 4], len(data))
        data.loc[3, "z"] = np.nan
        fit = mb.naive(formula, data, weights="size", variance="model")
        agreement = mb.verify(fit, engine=script)
        agreement.raise_if_failed()
        assert agreement.not_compared == ("intervals",)  # R has no t limits for a glm
        assert not any("mentions" in each for each in agreement.b.warnings)  # helper.R does
        assert list(agreement.b.params.index) == list(fit.params.index)

    def test_a_cox_formula_suits_coxph(self, script):
        formula = "Surv(entry, time, event == 1) ~ w + arm + strata(site)"
        fit = mb.naive(formula, mb.load_example("survival"), family="cox", variance="model")
        agreement = mb.verify(fit, engine=script)
        agreement.raise_if_failed()
        assert "survival" in agreement.b.provenance.packages

    def test_missing_terms_give_no_prediction(self, script, cohort):
        with pytest.raises(mb.MebridgeError, match="no prediction"):
            mb.naive("y ~ w + z", cohort, engine=script, seed=4).predict()

    def test_provenance_names_every_file(self, script, cohort):
        fit = mb.simex("y ~ w + z", cohort, ERROR, engine=script, seed=9)
        versions = fit.provenance.versions
        for name in ("mine.R", "helper.R"):
            content = (script.paths[0].parent / name).read_bytes()
            assert versions[f"script {name}"] == hashlib.sha256(content).hexdigest()
        assert versions["mapping"] == hashlib.sha256(b"results").hexdigest()
        assert (fit.provenance.grade, fit.naive.provenance.grade) == ("supplied", "bundled")
        assert not any("script" in name for name in fit.provenance.packages)
        assert "(supplied, live)" in str(pickle.loads(pickle.dumps(fit)).summary())

    def test_a_script_that_does_not_correct_disagrees(self, script, cohort):
        fit = mb.regression_calibration("y ~ w + z", cohort, mb.Replicates("w", ["w1", "w2"]))
        agreement = mb.verify(fit, engine=script)
        assert agreement.first_divergence == "estimates"
        np.testing.assert_allclose(agreement.b.params, fit.naive.params)

    @pytest.mark.parametrize(("seed", "divergence"), [(1, None), (3, "rows used"), (4, "terms")])
    def test_results_are_matched_by_name(self, script, cohort, seed, divergence):
        fit = mb.naive("y ~ w + z", cohort, variance="model", seed=seed)
        assert mb.verify(fit, engine=script).first_divergence == divergence

    def test_what_is_not_reported_is_not_made_up(self, script, cohort):
        fit = mb.naive("y ~ w + z", cohort, variance="model", seed=2)
        theirs = mb.verify(fit, engine=script).b
        assert np.isnan(theirs.cov_params().loc["w", "z"])
        with pytest.raises(mb.MebridgeError, match="standard errors only"):
            theirs.wald_test("w = z")
        stored = json.dumps(output_to_dict(theirs._output, theirs.provenance), allow_nan=False)
        agreement = mb.compare(fit, fit_from(fit._study, *output_from_dict(json.loads(stored))))
        assert agreement.passed
        assert set(agreement.table.quantity) == {"terms", "estimates", "standard errors"}
        assert set(agreement.not_compared) == {
            *("rows used", "design matrix", "outcome"),
            *("covariance", "degrees of freedom", "intervals", "p-values"),
        }

    def test_each_run_starts_clean(self, script, cohort):
        def run(seed):
            return mb.naive("y ~ w", cohort, engine=script, seed=seed)

        plain = run(6)
        assert run(5).warnings == ("R: mind the gap",)
        np.testing.assert_allclose(run(7).params - plain.params, mb.RRandom(7).rnorm(1)[0])
        assert mb.verify(mb.naive("y ~ w", cohort), engine="r:bundled").passed

    def test_an_unread_cluster_is_reported(self, script, cohort):
        data = cohort.assign(site=np.arange(len(cohort)) // 2)
        fit = mb.naive("y ~ w", data, cluster="site", variance="sandwich", engine=script)
        assert "mentions cluster" in fit.warnings[0]


@pytest.mark.r
def test_a_picked_seed_is_kept(tmp_path, cohort):
    mapping = "function(analysis) list(estimate = c(w = rnorm(1)), se = 1)"
    script = written(tmp_path, b"# M\xfcller\r\nrnorm(5)\r\n", mapping)
    fit = mb.naive("y ~ w", cohort, engine=script)
    assert fit.params["w"] == pytest.approx(mb.RRandom(fit.analysis.seed).rnorm(1)[0])


@pytest.mark.r
def test_quitting_and_hanging_are_exceptions(tmp_path, cohort, monkeypatch):
    script = written(tmp_path, "", "function(a) if (a$seed == 1) quit() else repeat {}")
    with pytest.raises(mb.REngineError, match=r"script\.R did not finish.*exited"):
        mb.naive("y ~ w", cohort, engine=script, seed=1)
    monkeypatch.setenv("MEBRIDGE_R_TIMEOUT", "0.3")
    with pytest.raises(mb.REngineError, match="no answer within"):
        mb.naive("y ~ w", cohort, engine=script, seed=2)


@pytest.mark.r
def test_one_script_cannot_disturb_another(tmp_path, cohort):
    breaks_lm = 's <- asNamespace("stats"); unlockBinding("lm.fit", s); s$lm.fit <- stop'
    script = written(tmp_path, breaks_lm, "function(a) list(estimate = c(w = 1), se = 1)")
    mb.naive("y ~ w", cohort, engine=script)
    assert mb.verify(mb.naive("y ~ w", cohort, variance="model"), engine=written(tmp_path, ""))


BAD_RESULTS = {
    "1": "must return list",
    "list(estimate = 1, se = 1)": "needs a name",
    "list(estimate = c(w = 1))": "either covariance or se",
    "list(estimate = c(w = 1), se = 1, sd = 1)": "returned 'sd'",
    "list(estimate = c(w = NaN), se = 1)": "no usable estimate or variance for 'w'",
    "list(estimate = c(w = 1), se = -1)": "no usable estimate",
    "list(estimate = c(w = 1, w = 2), se = 1:2)": "more than one",
    "list(estimate = c(w = 1, z = 2), covariance = 1:2)": "2 by 2",
    "list(estimate = c(w = 1, z = 2), covariance = matrix(1:4, 2))": "not symmetric",
    "list(estimate = c(w = 1, z = 2), se = c(z = 1, x = 1))": "names of se",
    "list(estimate = c(w = 1), se = 1, df = 0)": "df must be positive",
    "list(estimate = c(w = 1), se = 1, limits = 1:2)": "1 by 2 matrix",
    "list(estimate = c(w = 1), se = 1, limits = cbind(2, 0))": "lower limit first",
    "list(estimate = c(w = 1), se = 1, p_values = 5)": "between 0 and 1",
    "lm(y ~ w + I(2 * w), a$data)": "no usable estimate",
    "absent(1)": 'could not find function "absent"',
}


@pytest.mark.r
def test_bad_results_are_explained(tmp_path, cohort):
    script = written(tmp_path, "", f"function(a) switch(a$seed, {', '.join(BAD_RESULTS)})")
    for seed, message in enumerate(BAD_RESULTS.values(), 1):
        with pytest.raises(mb.REngineError, match=message):
            mb.naive("y ~ w", cohort, engine=script, seed=seed)


@pytest.mark.r
def test_a_syntax_error_names_its_line(tmp_path, cohort):
    with pytest.raises(mb.REngineError, match=r"script\.R:2:"):
        mb.naive("y ~ w", cohort, engine=written(tmp_path, "1\nx y"))


def test_bad_arguments_are_refused(tmp_path):
    with pytest.raises(mb.MebridgeError, match="Cannot read"):
        mb.RScript(tmp_path / "absent.R", "f")
    with pytest.raises(mb.MebridgeError, match="text of an R function"):
        written(tmp_path, "", None)
    with pytest.raises(mb.MebridgeError, match="Cannot read"):
        written(tmp_path, "", "absent_mapping.R")
    with pytest.raises(mb.MebridgeError, match="not R source text"):
        written(tmp_path, "1".encode("utf-16"))
