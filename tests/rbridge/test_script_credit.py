"""A user's script is compared on what it returned, and on nothing else."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mebridge as mb

pytestmark = pytest.mark.r
SCRIPT = mb.RScript(Path(__file__).with_name("returned_models.R"), "run")
SIMEX = {"lambdas": [1, 2], "simulations": 5, "convergence": "r"}
DATA_STEPS = {"rows used", "design matrix", "outcome"}
NAIVE_FIT = {"naive estimates", "naive standard errors"}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    x, z, noise, error = rng.normal(size=(4, 1615))
    event = rng.random(1615) < 1 / (1 + np.exp(1 - x - z / 2))
    columns = {"y": x + z / 20 + noise, "event": event, "w": x + error / 2, "z": z}
    return pd.DataFrame(columns).assign(x=np.where(np.arange(1615) < 300, x, np.nan))


def simex(data, seed, **options):
    error = mb.Known("w", sd=0.5)
    fit = mb.simex("event ~ w + z", data, error, family="binomial", seed=seed, **SIMEX, **options)
    return mb.verify(fit, engine=SCRIPT)


def compared(agreement):
    assert "mebridge" not in set(agreement.table.r_code)
    return set(agreement.table.quantity)


@pytest.mark.r("simex")
@pytest.mark.parametrize("variance", ["jackknife", "asymptotic"])
def test_a_simex_object_gives_all_that_it_holds(data, variance):
    agreement = simex(data, 1, variance=variance)
    agreement.raise_if_failed()
    assert DATA_STEPS | NAIVE_FIT | {"means by lambda", "p-values"} <= compared(agreement)
    assert ("variances by lambda" in compared(agreement)) == (variance == "jackknife")
    assert {"error covariance", "degrees of freedom", "intervals"} <= set(agreement.not_compared)


@pytest.mark.parametrize("seed", [pytest.param(2, marks=pytest.mark.r("simex")), 3])
def test_a_script_on_1612_rows_diverges_at_the_rows(data, seed):
    agreement = simex(data, seed)
    assert agreement.first_divergence == "rows used"
    assert agreement.b.steps["rows used"].loc["value", "used"] == 1612
    assert "own R code chose the rows" in " ".join(agreement.b.provenance.notes)
    assert "another random stream" not in str(agreement)


def test_a_bare_list_says_nothing_of_the_rows(data):
    agreement = simex(data, 4)
    assert agreement.first_divergence == "estimates"
    assert set(agreement.not_compared) >= DATA_STEPS | NAIVE_FIT
    assert compared(agreement) == {"terms", "estimates", "standard errors", "covariance"}
    assert "another random stream" not in str(agreement)


@pytest.mark.parametrize(
    ("seed", "divergence"), [(5, None), (6, "intervals"), (7, None), (8, "design matrix")]
)
def test_limits_p_values_and_columns_are_the_scripts_own(data, seed, divergence):
    agreement = mb.verify(mb.naive("y ~ w + z", data, variance="model", seed=seed), engine=SCRIPT)
    assert agreement.first_divergence == divergence
    assert {"intervals", "p-values"} <= compared(agreement)


@pytest.mark.parametrize(("seed", "divergence"), [(9, "outcome"), (10, None)])
def test_a_glm_gives_its_outcome(data, seed, divergence):
    options = {"family": "binomial", "variance": "model", "convergence": "r", "seed": seed}
    agreement = mb.verify(mb.naive("event ~ w + z", data, **options), engine=SCRIPT)
    assert (agreement.first_divergence, agreement.not_compared) == (divergence, ())


@pytest.mark.r("mecor")
def test_a_mecor_object_gives_the_variance_asked_for(data):
    def verified(variance):
        error, options = mb.Validation("w", "x"), {"variance": variance, "seed": 11}
        fit = mb.regression_calibration("y ~ w + z", data, error, **options)
        return mb.verify(fit, engine=SCRIPT)

    for variance in ("delta", "model"):
        agreement = verified(variance)
        agreement.raise_if_failed()
        assert compared(agreement) >= DATA_STEPS | NAIVE_FIT
        assert ("intervals" in compared(agreement)) == (variance == "delta")
    with pytest.raises(mb.REngineError, match="It holds 'delta', 'model'"):
        verified("sandwich")


@pytest.mark.parametrize(("seed", "left"), [(12, ()), (13, ("design matrix", "outcome"))])
def test_coxph_gives_its_data_only_if_it_kept_them(seed, left):
    formula = "Surv(entry, time, event) ~ w + arm + offset(0.3 * z) + strata(site)"
    options = {"weights": "weight", "variance": "model", "convergence": "r", "seed": seed}
    fit = mb.naive(formula, mb.load_example("survival"), family="cox", **options)
    agreement = mb.verify(fit, engine=SCRIPT)
    agreement.raise_if_failed()
    assert agreement.not_compared == left


@pytest.mark.r("simex")
def test_cox_simex_and_mcsimex_objects():
    survival, screening = mb.load_example("survival"), mb.load_example("screening")
    known = mb.Known("w", sd=0.5)
    swaps = mb.Misclassification("smoker", levels=["no", "yes"], matrix=[[0.9, 0.2], [0.1, 0.8]])
    for fit in (
        mb.simex("Surv(time, event) ~ w + z", survival, known, family="cox", seed=14, **SIMEX),
        mb.simex("disease ~ smoker + z", screening, swaps, family="binomial", seed=15, **SIMEX),
    ):
        agreement = mb.verify(fit, engine=SCRIPT)
        agreement.raise_if_failed()
        assert compared(agreement) >= DATA_STEPS | NAIVE_FIT | {"variances by lambda", "p-values"}


@pytest.mark.parametrize(
    "result", ["m", "list(estimate = coef(m), se = sqrt(diag(vcov(m))))"], ids=["model", "list"]
)
def test_whatever_a_script_leaves_out_its_bundle_replays(data, tmp_path, result):
    mapping = f"function(analysis) {{ m <- lm(analysis$formula, analysis$data); {result} }}"
    script = mb.RScript(SCRIPT.paths, mapping)
    agreement = mb.verify(mb.naive("y ~ w + z", data), engine=script)
    replay = mb.replay(mb.write_bundle(agreement, tmp_path / "audit.zip"), use_r=False)
    replay.raise_if_failed()
    assert replay.agreement.not_compared == agreement.not_compared
    assert ("p-values" in agreement.not_compared) == (result != "m")


def test_a_fit_says_which_of_its_parts_are_not_the_scripts(data):
    notes = " ".join(simex(data, 4).b.provenance.notes)
    assert "did not report its rows" in notes
    assert "gave no naive fit" in notes
    script = mb.RScript(SCRIPT.paths, "function(analysis) lm(analysis$formula, analysis$data)")
    whole = mb.naive("y ~ w + z", data, engine=script)
    assert not any("its rows" in note or "naive fit" in note for note in whole.provenance.notes)
