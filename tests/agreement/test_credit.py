"""What an adapter credits to a package must not depend on this project's own numerics."""

from pathlib import Path

import pytest

import mebridge as mb
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import load_fixtures
from mebridge.rbridge.process import RProcess
from mebridge.rbridge.transport import encode
from mebridge.spec.method import methods
from tests.support import ROOT

SOURCES = sorted((ROOT / "r_reference" / "R").glob("*.R"))
SPOILED = RProcess([*SOURCES, Path(__file__).with_name("spoil.R")])
FIXTURES = {fixture.name: fixture for fixture in load_fixtures()}

POOLING = ["pool_by_rubin", "pool_by_nesting", "pool_by_reiter"]
NUMERICS = [
    *("fit_glm", "linear_maximum", "glm_maximum", "default_glm_fit"),
    *("fit_cox", "settled_coxph", "default_coxph", "least_squares"),
    *("extrapolate", "simulate_level", "jackknife_variance", "asymptotic_variance"),
    *("bootstrap_variance", "influence_covariance", "glm_sandwich", "delta_covariance"),
    *("calibrate_column", "calibration_by_moments", "calibration_variance"),
    *("moments_analysis", "moments_variance", "instrumental_variance", "joint_fit"),
    *("miec_law_of_truth", *POOLING),
]

COVARIANCE = {"standard errors", "covariance"}
MEANS = {"means by lambda", "estimates"}
ASYMPTOTIC = MEANS | COVARIANCE | {"p-values"}
JACKKNIFE = ASYMPTOTIC | {"variances by lambda"}
BOTH_FITS = {"naive estimates", "estimates"}
CALIBRATION = BOTH_FITS | {"calibration coefficients"}
TWO_STAGES = {"calibration coefficients", "estimates"} | COVARIANCE
LIKELIHOOD = {"exposure coefficients", "log-likelihood", "estimates"} | COVARIANCE
CASES = [
    ("simex", "simex/poisson-offset", JACKKNIFE),
    ("simex", "simex/linear-asymptotic", ASYMPTOTIC),
    ("simex", "simex/logistic-bootstrap", MEANS),
    ("simex", "simex/linear-rational", JACKKNIFE - {"estimates", "p-values"}),
    ("simex", "simex_misclassification/logistic", JACKKNIFE),
    ("simex", "simex_misclassification/cox-external", JACKKNIFE),
    ("simex", "cox/simex", JACKKNIFE),
    ("simex", "cox/simex-strata-entry-asymptotic", MEANS),
    ("simex", "r_defaults/simex-jackknife", JACKKNIFE),
    ("simex", "r_defaults/simex-cox", JACKKNIFE),
    ("simex", "ordinal/simex", JACKKNIFE - {"p-values"}),
    ("simexaft", "log_time/simex", {"estimates", "standard errors"}),
    ("mecor", "regression_calibration/known", CALIBRATION),
    ("mecor", "regression_calibration/external", BOTH_FITS),
    ("mecor", "regression_calibration/internal-model-variance", CALIBRATION | COVARIANCE),
    ("mecor", "regression_calibration/validation-one-intercept", BOTH_FITS | COVARIANCE),
    ("mecor", "r_defaults/delta-markers", CALIBRATION | COVARIANCE | {"intervals"}),
    ("eivtools", "method_of_moments/reliabilities-weighted", BOTH_FITS | COVARIANCE),
    ("eivtools", "method_of_moments/bootstrap", BOTH_FITS),
    ("eivtools", "changelm/variance-clustered", BOTH_FITS | COVARIANCE),
    ("eivtools", "changelm/replicates", BOTH_FITS),
    ("AER", "instrumental/interaction-clusters", {"estimates"} | COVARIANCE),
    ("AER", "instrumental/two-variables-model-variance", {"estimates"} | COVARIANCE),
    ("eivtools", "outside/corrected-score", BOTH_FITS | COVARIANCE),
    ("mecor", "outside/regression-prediction", BOTH_FITS | COVARIANCE),
    ("sandwich2stage", "outside/calibration-logistic", TWO_STAGES),
    ("sandwich2stage", "outside/calibration-linear", TWO_STAGES),
    ("TSI", "outside/mi-ec", {"imputation variances", "imputed values"}),
    ("ivtools", "outside/instrumental-poisson", {"estimates"}),
    ("chemCal", "outside/classical-calibration", {"calibrated values"}),
    ("lavaan", "maximum_likelihood/replicates", LIKELIHOOD),
    ("lavaan", "maximum_likelihood/internal", LIKELIHOOD | {"measurement coefficients"}),
]


def run_spoiled(study, package, names, monkeypatch):
    call = RProcess.call

    def diverted(_, entry, *arguments, **options):
        return call(SPOILED, "call_spoiled", encode(names), entry, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(RProcess, "call", diverted)
        return run_study(study, f"r:{package}")


def credited_to(package, study, fit):
    table = mb.compare(run_study(study, "python"), fit).table
    return set(table.quantity[table.r_code == package])


def moved(fit, spoiled):
    table = mb.compare(fit, spoiled).table
    return set(table.quantity[~(table.difference < 1e-9)])


@pytest.mark.parametrize(
    ("package", "name", "expected"),
    [
        pytest.param(*case, id=f"{case[0]}-{case[1]}", marks=pytest.mark.r(case[0]))
        for case in CASES
    ],
)
def test_what_is_credited_does_not_move(package, name, expected, monkeypatch):
    study = FIXTURES[name].study
    fit = run_study(study, f"r:{package}")
    assert credited_to(package, study, fit) == expected
    assert fit.provenance.grade == ("published" if "estimates" in expected else "bundled")
    changed = moved(fit, run_spoiled(study, package, NUMERICS, monkeypatch))
    assert not changed & expected
    assert "naive standard errors" in changed


@pytest.mark.r("lavaan")
def test_our_newton_steps_move_only_lavaan_s_last_digits_and_the_notes_say_so(monkeypatch):
    study = FIXTURES["maximum_likelihood/replicates"].study
    fit = run_study(study, "r:lavaan")
    spoiled = run_spoiled(study, "lavaan", ["lavaan_newton_step"], monkeypatch)
    assert 0 < (spoiled.params - fit.params).abs().max() < 1e-8
    assert "mebridge's own Newton steps" in " ".join(fit.provenance.notes)


@pytest.mark.r("mitools")
def test_mitools_pools_but_the_numbers_are_ours(monkeypatch):
    study = load_fixtures("multiple_imputation/")[0].study
    fit = run_study(study, "r:mitools")
    assert not credited_to("mitools", study, fit)
    assert not moved(fit, run_spoiled(study, "mitools", POOLING, monkeypatch))
    assert "estimates" in moved(fit, run_spoiled(study, "bundled", POOLING, monkeypatch))
    assert "estimates" in moved(fit, run_spoiled(study, "mitools", ["fit_glm"], monkeypatch))


@pytest.mark.r("rjags")
def test_jags_is_credited_with_nothing_since_the_prior_is_ours(cohort, monkeypatch):
    options = {"draws": 100, "warmup": 50, "chains": 2, "seed": 1, "engine": "r:rjags"}
    fit = mb.bayes("y ~ w", cohort.head(60), mb.Known("w", sd=0.5), **options)
    assert fit.provenance.grade == "bundled"
    assert "from which the prior" in " ".join(fit.provenance.notes)
    spoiled = run_spoiled(fit._study, "rjags", ["fit_glm"], monkeypatch)
    assert spoiled.steps["prior"].loc["mean", "w"] == pytest.approx(1.05 * fit.naive.params["w"])
    assert not spoiled.params.equals(fit.params)


def test_every_package_is_spoiled():
    offered = {(name, package) for name, spec in methods().items() for package in spec.packages}
    tested = {(FIXTURES[name].fields["method"], package) for package, name, _ in CASES}
    assert offered - tested == {("multiple_imputation", "mitools"), ("bayes", "rjags")}
