"""Mistakes planted in the Python engine are caught, against R's recordings, at the right step.

Each rewrites one expression of the real code. If that expression is reworded, reword it here.
"""

import inspect
import textwrap
from importlib import import_module

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import run_study
from mebridge.audit.causes import likely_causes
from tests.audit.bundles import fixture_named

SD, N_1 = "an sd given as a variance, or the reverse", "n against n − 1"
STREAM, LOOSE = "another random stream", "loose convergence"


# The mistake: fixture, module, right code, wrong code, first divergence, cause named.
MISTAKES = {
    "an sd is not squared": (
        "simex/linear", "native.shared.error_covariance",
        "read(size) ** 2", "read(size)", "error covariance", SD,
    ),
    "a variance divides by n": (
        "regression_calibration/reliability", "native.shared.error_covariance",
        "(weights if units is None else units.totals(weights))", "0", "error covariance", N_1,
    ),
    "the reliability is squared, as if it were a correlation": (
        "regression_calibration/reliability", "native.shared.error_covariance",
        "1 - float(size)", "1 - float(size) ** 2", "error covariance", None,
    ),
    "replicates lose no degree of freedom to their mean": (
        "regression_calibration/replicates-logistic", "native.shared.error_covariance",
        "shared - 1.0", "shared * 1.0", "replicate error covariance", None,
    ),
    "the mean of replicates is given one replicate's error": (
        "method_of_moments/replicates-interaction", "native.shared.error_covariance",
        "shared / counts", "shared / shared", "error covariance", None,
    ),
    "NumPy's normals stand in for R's": (
        "simex/linear", "numerics.rrandom.RRandom._normals",
        None, lambda _, n: np.random.default_rng(n).normal(size=n), "means by lambda", STREAM,
    ),
    "the bootstrap's covariance divides by B": (
        "classical_calibration/logistic-bootstrap", "native.shared.bootstrap",
        "rowvar=False", "rowvar=False, ddof=0", "standard errors", N_1,
    ),
    "the cluster factor is forgotten": (
        "cox/naive-weighted-clusters", "native.shared.sandwich",
        "len(main) / (len(main) - 1)", "1", "standard errors", N_1,
    ),
    "the jackknife adds the spread that it should subtract": (
        "simex/linear", "native.simex.simulation",
        "- self.spread()", "+ self.spread()", "variances by lambda", None,
    ),
    "the calibration is regressed the wrong way round": (
        "regression_prediction/model", "native.shared.substitution",
        "(1, 0) if inverse else (0, 1)", "(1, 0)", "calibration line", None,
    ),
    "a chi-square has n − 1 degrees of freedom, not n − 2": (
        "mi_ec/summary", "native.mi_ec.imputation",
        "line.n - 2", "line.n - 1", "imputation variances", None,
    ),
    "Rubin's rule lacks its 1 / m": (
        "multiple_imputation/validation", "numerics.pooling",
        "(1 + 1 / m) / (m - 1)", "1 / (m - 1)", "standard errors", None,
    ),
    "the small-sample degrees of freedom are left out": (
        "multiple_imputation/markers-linear", "numerics.pooling",
        "np.isinf(df_complete)", "True", "degrees of freedom", None,
    ),
    "the reconstruction lacks its square root": (
        "moment_reconstruction/known", "native.moment_reconstruction",
        "np.sqrt(self.true / self.observed)", "self.true / self.observed",
        "reconstructed values", None,
    ),
    "the follow-up's slope is reported as the change's": (
        "changelm/reliability", "native.shared.moments",
        "less.get(column.name, 0)", "0", "estimates", None,
    ),
    "the second stage's own standard errors are reported": (
        "instrumental/two-variables-model-variance", "native.instrumental",
        "= _model_covariance(model, first, unexplained)", "= model.covariance",
        "standard errors", None,
    ),
    "the likelihood's covariance leaves out the other parameters": (
        "maximum_likelihood/known-model-variance", "native.maximum_likelihood",
        'bread[:, model.blocks["outcome"]] @',
        'model.to_coefficients @ _inverse_information('
        'at_maximum.hessian[model.blocks["outcome"], model.blocks["outcome"]])[0] @',
        "standard errors", None,
    ),
    "the lognormal mean lacks its half": (
        "corrected_score/poisson", "numerics.corrected_score",
        "beta @ spread / 2", "beta @ spread", "corrected estimates", None,
    ),
    "the error's variance is used as its sd in the integrals": (
        "recs/defaults", "native.recs.equations",
        "np.sqrt(covariance) if", "covariance if", "penalty", None,
    ),
    "the double exponential's rule is not scaled to variance 1": (
        "recs/linear-double-exponential", "native.recs.equations",
        "shifts = points @", "shifts = np.sqrt(2) * points @", "estimates", None,
    ),
    "the sandwich leaves out the score's correction": (
        "recs/poisson-replicates", "native.recs.equations.Solution.own_influence",
        None, property(lambda fit: fit.at_root.uncorrected @ fit.bread), "standard errors", None,
    ),
    "Breslow's ties stand in for Efron's": (
        "cox/naive", "numerics.families.cox",
        'self.ties == "efron"', "False", "estimates", None,
    ),
    "the optimiser stops early": (
        "naive/probit-sandwich", "numerics.glm.fit._SETTLED_STEP", None, 1e-1, "estimates", LOOSE,
    ),
}  # fmt: skip


def functions_of(module):
    own = [v for v in vars(module).values() if getattr(v, "__module__", None) == module.__name__]
    own += [v for each in own if inspect.isclass(each) for v in vars(each).values()]
    functions = dict.fromkeys(filter(inspect.isfunction, own))  # A class may have two names.
    return [f for f in functions if f.__code__.co_filename == module.__file__]


def plant(monkeypatch, place, right, wrong):
    """Rewrite an expression in a module's code, or with no ``right`` replace an attribute."""
    if right is None:
        return monkeypatch.setattr(f"mebridge.{place}", wrong)
    module = import_module(f"mebridge.{place}")
    found = [each for each in functions_of(module) if right in inspect.getsource(each)]
    assert found, f"{place} no longer has {right!r}"
    for function in found:
        source, scope = textwrap.dedent(inspect.getsource(function)).replace(right, wrong), {}
        exec(f"from __future__ import annotations\n{source}", vars(module), scope)
        monkeypatch.setattr(function, "__code__", scope[function.__name__].__code__)


def causes(agreement):
    return [cause.name for cause in likely_causes(agreement)]


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_is_caught_at_its_step(monkeypatch, mistake):
    name, place, right, wrong, step, cause = MISTAKES[mistake]
    fixture = fixture_named(name)
    in_r = fixture.recorded_fits()["bundled"]
    assert mb.compare(run_study(fixture.study, "python"), in_r).passed
    with monkeypatch.context() as patch:
        plant(patch, place, right, wrong)
        ported = run_study(fixture.study, "python")
    agreement = mb.compare(ported, in_r)
    assert agreement.first_divergence == step
    assert causes(agreement) == ([cause] if cause else [])


@pytest.mark.parametrize(
    ("change", "step", "cause"),
    [
        (lambda data: data.dropna(), "rows used", "different rows"),
        (lambda data: data.sort_values("y"), "design matrix", "rows in another order"),
        (lambda data: data.assign(z=data.z.round(2)), "design matrix", "different data"),
        (
            lambda data: data.assign(
                group=data.group.astype("category").cat.set_categories([*"cab"])
            ),
            "terms",
            "another reference level",
        ),
    ],
)
def test_a_mistake_in_preparing_the_data_is_named(cohort, change, step, cause):
    fixture = fixture_named("simex/linear")
    ported = mb.run(fixture.study.analysis, change(cohort))
    agreement = mb.compare(ported, fixture.recorded_fits()["bundled"])
    assert (agreement.first_divergence, causes(agreement)) == (step, [cause])


MOMENTS = """corrected <- function(data, variance) {
  x <- cbind(Intercept = 1, w = data$w)
  b <- solve(crossprod(x) - nrow(x) * diag(c(0, variance)), crossprod(x, data$y))[, 1]
  list(estimate = b, covariance = matrix(c(1, 0, 0, 1), 2, dimnames = list(names(b), names(b))))
}"""


@pytest.mark.r
def test_a_script_that_shows_no_steps_is_diagnosed_by_trying_the_other_reading(cohort, tmp_path):
    (path := tmp_path / "moments.R").write_text(MOMENTS)
    script = mb.RScript(path, "function(analysis) corrected(analysis$data, 0.5)")
    fit = mb.method_of_moments("y ~ w", cohort, mb.Known("w", sd=0.5))
    assert causes(mb.verify(fit, engine=script)) == [SD]
