"""check_fit finds faulty corrections, passes sound ones, and claims no more than it showed."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mebridge as mb
from mebridge.studies.rehearsal.verdict import judge
from mebridge.studies.rehearsal.world import World
from tests.studies.rehearsed import (
    FAULTY,
    REPEATED,
    SOUND,
    VALIDATED,
    brute_force,
    calibrate,
    known,
    labelled,
    people,
    with_events,
)

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
# A smaller fault takes more replications to show.
NEEDED = {"sampling_weights": 60, "thirty_pairs": 60, "weak_measure": 200, "rational_jackknife": 30}


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def simulated(fit):
    return World(fit, np.random.default_rng(2)).simulate(3).data


@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_correction_fails(name, rng):
    study, term, _ = FAULTY[name]
    check = mb.check_fit(study(rng), NEEDED.get(name, 15), seed=1)
    assert check.verdict == check.table.loc[term, "verdict"] == "fails"


@pytest.mark.parametrize("name", SOUND)
def test_sound_studies_are_simulated_like_the_users(name, rng):
    study, term, _ = SOUND[name]
    fit = study(rng)
    check = mb.check_fit(fit, 12, seed=1)
    row = check.table.loc[term]
    assert (check.verdict, check.failed) == ("inconclusive", 0)
    assert "More replications" in check.reason
    assert row["truth"] == fit.params[term]
    assert abs(row["bias"]) < 4 * fit.bse[term] / np.sqrt(12)
    assert row["mean_se"] == pytest.approx(fit.bse[term], rel=0.25)


def test_a_sound_correction_passes_until_its_standard_errors_are_shrunk(rng, monkeypatch):
    fit, real = SOUND["known_size"][0](rng), mb.Fit.bse.fget
    assert mb.check_fit(fit, seed=1).verdict == "passes"
    monkeypatch.setattr(mb.Fit, "bse", property(lambda fit: 0.75 * real(fit)))
    assert mb.check_fit(fit, seed=1).verdict == "fails"


@pytest.mark.parametrize("name", ["count_interaction", "strong_hazard"])
def test_the_rehearsal_is_near_the_truth_found_by_brute_force(name):
    study, term, _ = FAULTY[name]
    bias, coverage, sd = brute_force(name, 60)
    checks = [mb.check_fit(study(np.random.default_rng(k)), 15, seed=k) for k in range(4)]
    rehearsed = pd.DataFrame(
        [check.table.loc[term, ["bias", "coverage", "sd"]] for check in checks]
    )
    # The rehearsal starts from the biased estimate, so it is near but not exact.
    assert rehearsed["bias"].mean() == pytest.approx(bias, rel=0.35)
    assert rehearsed["coverage"].mean() == pytest.approx(coverage, abs=0.25)
    assert rehearsed["sd"].mean() == pytest.approx(sd, rel=0.35)


def test_the_exposure_keeps_its_variance_and_skewness(rng):
    data = people(rng, 20_000, 0.8, x=rng.gamma(2, size=20_000) / np.sqrt(2))
    true = World(calibrate("y ~ w + z", data, known(0.8)), rng)._true["w"]
    assert true.var() == pytest.approx(1, abs=0.05)
    assert stats.skew(true) == pytest.approx(np.sqrt(2), abs=0.2)


def test_replicates_keep_their_blanks_and_their_tails(rng):
    data = people(rng, 8000, seen=5000).drop(columns="w")
    data[["w1", "w2"]] = data[["w1", "w2"]] * 0 + data[["true"]].to_numpy()
    data[["w1", "w2"]] += rng.laplace(0, 0.4, (8000, 2))
    new = simulated(calibrate("y ~ w + z", data, REPEATED))
    assert new.w2.isna().equals(data.w2.isna())
    assert new.z.equals(data.z)
    differences = (new.w1 - new.w2).dropna()
    assert differences.var() == pytest.approx(0.64, rel=0.1)
    assert stats.kurtosis(differences) == pytest.approx(1.5, abs=0.7)


def test_a_validated_measure_keeps_its_bias(rng):
    data = people(rng, 6000, seen=3000).assign(w=lambda d: 3 + 0.5 * d.w + 0.3 * d.z)
    new = simulated(calibrate("y ~ w + z", data, VALIDATED))
    assert new.x.count() == 3000
    line = mb.naive("w ~ x + z", new).params
    assert list(line) == pytest.approx([3, 0.5, 0.3], abs=0.03)


def test_errors_keep_their_correlation(rng):
    data, cov = people(rng, 6000), [[0.25, 0.15], [0.15, 0.2]]
    data[["w", "z"]] = data[["true", "z"]] + rng.multivariate_normal([0, 0], cov, 6000)
    world = World(mb.method_of_moments("y ~ w + z", data, mb.Known(["w", "z"], cov=cov)), rng)
    change = world.simulate(1).data[["w", "z"]] - world.simulate(2).data[["w", "z"]]
    assert change.cov().to_numpy() / 2 == pytest.approx(np.array(cov), abs=0.02)


def test_a_case_control_study_keeps_its_cases_and_its_substudy_of_controls(rng):
    data = with_events(rng, people(rng, 8000, seen=8000), -3).groupby("y").head(300)
    data["x"] = data.x.where((data.y == 0) & (rng.random(600) < 0.5))
    new = simulated(
        calibrate("y ~ w + z", data, VALIDATED, family="binomial", design="case-control")
    )
    assert new.y.sum() == 300
    assert not new.y.equals(data.y * 1.0)
    assert new.groupby("y").x.count().tolist() == [data.x.count(), 0]


@pytest.mark.parametrize("formula", ["y ~ g", "g ~ y"])
@pytest.mark.parametrize("external", [False, True])
def test_misclassification_is_drawn_at_the_estimated_rates(formula, external, rng):
    data = labelled(rng, 6000, 6000, right=(0.95, 0.8))
    error = mb.Misclassification("g", truth="t", data=data if external else None)
    fit = mb.naive(formula, data, error, family="binomial" if formula == "g ~ y" else "gaussian")
    study = World(fit, rng).simulate(1)
    new = study.errors[0].data if external else study.data
    right = (new.g == new.t).groupby(new.t).mean()
    assert list(right) == pytest.approx([0.95, 0.8], abs=0.03)


def test_an_outcome_that_is_an_expression_is_drawn_whole(rng):
    data = people(rng)
    plain = mb.check_fit(calibrate("y ~ w + z", data, known()), 5, seed=1)
    logged = calibrate("log(v) ~ w + z", data.assign(v=np.exp(data.y)), known())
    pd.testing.assert_frame_equal(mb.check_fit(logged, 5, seed=1).table, plain.table)


def by_outcome_and_record(rng):
    data = people(rng, 1500, seen=1500)
    chosen = (data.y > 1) | (data.w < -1)
    return calibrate("y ~ w + z", data.assign(x=data.x.where(chosen)), VALIDATED)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda rng: calibrate("y ~ w", people(rng).iloc[np.arange(600) // 3], known()), "share"),
        (lambda rng: calibrate("y ~ w + v", people(rng).eval("v = w**2"), known()), "computed"),
        (lambda rng: calibrate("eta ~ w + z", people(rng), known(0.65)), "error alone"),
        (by_outcome_and_record, "chosen by both"),
    ],
)
def test_what_it_cannot_mimic_is_inconclusive(study, words, rng):
    check = mb.check_fit(study(rng), 5, seed=1)
    assert check.verdict == "inconclusive"
    assert words in check.reason


def test_rounded_and_sorted_records_are_not_taken_as_shared(rng):
    data = people(rng).round(1).sort_values("w")
    assert "share" not in mb.check_fit(calibrate("y ~ w + z", data, known()), 5, seed=1).reason


@pytest.mark.parametrize(
    ("count", "failed", "coverage", "bias", "verdict"),
    [
        (200, 0, 0.95, 0.0, "passes"),
        (200, 0, 0.915, 0.0, "inconclusive"),
        (200, 0, 0.9, 0.0, "fails"),
        (20, 0, 1.0, 0.0, "inconclusive"),
        (200, 0, 0.99, 0.45, "inconclusive"),
        (200, 0, 0.99, 0.7, "fails"),
        (200, 20, 0.95, 0.0, "inconclusive"),
        (200, 20, 0.5, 0.0, "fails"),
        (100_000, 0, 0.94, 0.1, "passes"),
    ],
)
def test_the_verdict_follows_its_rule(count, failed, coverage, bias, verdict):
    row = {"coverage": coverage, "bias": bias, "bias_mcse": count**-0.5, "sd": 1, "mean_se": 1}
    terms = pd.DataFrame([row], ["w"])
    assert judge(terms, count, failed, [])[::2] == (verdict, {"w": verdict})
    assert judge(terms, count, failed, ["Why."]) == ("inconclusive", "Why.", {"w": "inconclusive"})


def test_failed_fits_are_counted(rng):
    data = people(rng, 300).assign(w=lambda d: d.w - d.w.min() + 0.05)
    check = mb.check_fit(mb.naive("y ~ log(w)", data, known()), 30, seed=1)
    assert 0 < check.failed == check.estimates["failure"].count() / 2 < 30
    assert f"failed in {check.failed} of" in str(check)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (lambda d: d, "needs a fit"),
        (lambda d: mb.naive("y ~ w", d), "no description"),
        (lambda d: mb.naive("y ~ w", d, mb.Instruments("w", ["w1"])), "from instrumental"),
        (lambda d: mb.naive("y ~ w", d, known(5)), "no true variation"),
        (lambda d: mb.naive("I(y**2) ~ w", d, known(), family="poisson"), "not whole numbers"),
        (
            lambda d: calibrate("y ~ w", d.assign(c=d.index // 5), known(), cluster="c"),
            "'c' depend",
        ),
        (lambda d: calibrate("y ~ w", d.assign(c=d.index // 5), known(), cluster="c").naive, "'c'"),
        (lambda d: mb.recs("y ~ w", d, VALIDATED, error_model="mem2"), "variance function"),
    ],
)
def test_refusals(study, words, rng):
    fit = study(people(rng))
    with pytest.raises(mb.MebridgeError, match=words):
        mb.check_fit(fit, 5)


def test_a_fitted_model_is_refused(rng):
    import statsmodels.formula.api as smf

    fit = mb.simex(smf.quantreg("y ~ w", people(rng, 60)).fit(), known(), simulations=2, seed=1)
    for each in (fit, fit.naive):
        with pytest.raises(mb.MebridgeError, match="a formula and a family"):
            mb.check_fit(each)


@pytest.mark.parametrize("bad", [{"replications": 1}, {"seed": "a"}, {"n_jobs": 0}])
def test_bad_arguments(bad, rng):
    with pytest.raises(mb.MebridgeError, match=next(iter(bad))):
        mb.check_fit(SOUND["known_size"][0](rng), **bad)


def test_the_seed_is_kept_and_workers_change_nothing(rng):
    fit = mb.simex("y ~ w + z", people(rng), VALIDATED, simulations=3)
    first = mb.check_fit(fit, 12)
    pd.testing.assert_frame_equal(mb.check_fit(fit, 12, first.seed, 2).estimates, first.estimates)
    assert not mb.check_fit(fit, 12, -1 - first.seed // 2).table.equals(first.table)


def test_the_result_prints_plots_and_pickles(rng):
    data = people(rng).rename(columns={"z": "<b>"})
    check = mb.check_fit(mb.naive("y ~ w + `<b>`", data, known()), 20, seed=1)
    again = pickle.loads(pickle.dumps(check))
    assert str(again) == str(check)
    assert "Verdict: fails" in str(check)
    assert "Taken on trust" in again._repr_html_()
    assert "<b>" not in again._repr_html_()
    assert list(check.tidy()["term"]) == ["Intercept", "w", "<b>"]
    assert check.tidy()["verdict"][0] == "not judged"
    (axis,) = check.plot("w").axes
    assert len(axis.collections[0].get_segments()) == 20


def test_compare_methods_shows_it_only_when_asked(rng):
    call = {"data": people(rng), "error": known(), "methods": ["method_of_moments"], "seed": 1}
    assert "coverage" not in mb.compare_methods("y ~ w + z", **call).tidy()
    result = mb.compare_methods("y ~ w + z", **call, check=20)
    alone = mb.check_fit(result.fits["naive"], 20, seed=1)
    shown = result.tidy().query("method == 'naive'")
    assert list(shown["coverage"]) == list(alone.table["coverage"])
    assert "fails" in str(pickle.loads(pickle.dumps(result)))
    call["data"]["c"] = np.arange(500) // 5
    refused = mb.compare_methods("y ~ w + z", **call, cluster="c", check=True)
    assert set(refused.not_checked) == set(refused.fits)
    assert "not checked" in str(refused)
