"""Each strained setting warns when it misses, its sound twin does not, and its remedy runs."""

from functools import partial

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import fit_from
from mebridge.diagnostics import prepare, reviewed
from mebridge.results.output import output_from_dict, output_to_dict
from scripts.warning_settings import (
    LINEAR,
    READ,
    REPEATED,
    SETTINGS,
    VALIDATED,
    calibrate,
    call,
    cohort,
    covers,
    fits,
    recalled,
    says,
    simex,
    visits,
)

# Too few to measure coverage, which scripts/measure_warnings.py does.
STUDIES, TWINS = 6, 3


def rng():
    return np.random.default_rng(1)


def doubts(formula, data, error=0.5, method="simex", **options):
    return " ".join(prepare(call(method, formula, error, **options).args[0], data).warnings)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_strained_study_warns_and_its_remedy_runs(name):
    setting = SETTINGS[name]
    done = list(fits(setting.strained, setting.fit, STUDIES))
    warned = [fit for fit in done if says(fit, setting.words)]
    missed = [fit for fit in done if not covers(fit, setting.term, setting.truth)]
    assert len(warned) >= STUDIES - 1
    assert all(fit in warned for fit in missed)
    assert setting.advice in next(text for text in warned[0].warnings if setting.words in text)
    if setting.remedy:
        (mended,) = fits(setting.strained, setting.remedy, 1)
        assert not says(mended, setting.words)


@pytest.mark.parametrize("name", SETTINGS)
def test_its_sound_twin_does_not_warn(name):
    setting = SETTINGS[name]
    warned = [says(fit, setting.words) for fit in fits(setting.sound, setting.fit, TWINS)]
    assert warned == [False] * TWINS


@pytest.mark.parametrize(
    "column",
    [
        "w ** 2",
        "abs(w - 1)",
        "exp(w)",
        "1 * (w > 0.5)",
        "w * z",
        "w * g",
        "(w - 2) * z",
        "w / time",
    ],
)
@pytest.mark.parametrize("method", ["simex", "regression_calibration", "corrected_score"])
def test_any_function_of_the_variable_is_found(column, method):
    data = cohort(rng(), 300).eval(f"v = {column}").round(4)
    data = data[data.time > 0.05]
    assert "'v' is taken as exact" in doubts("y ~ w + z + g + time + v", data, method=method)


def test_close_relatives_and_repeated_rows_are_not_functions():
    data = cohort(rng(), 400, 0.3, validated=400).eval("v = z * g")
    assert not doubts("y ~ w + x + z + g + v", data, 0.1)
    many_visits = data.loc[np.repeat(range(25), 60)]
    assert "taken as exact" not in doubts("y ~ w + z", many_visits.reset_index())


def test_a_shared_measurement_is_told_from_rounding():
    shared, apart = visits(rng()), visits(rng(), shared=False)
    assert "shared one" in doubts(LINEAR, shared.sample(frac=1, random_state=1))
    assert "unit=" in doubts(LINEAR, shared.round(1))
    assert not doubts(LINEAR, shared, cluster="id", variance="asymptotic")
    rounded = apart.round({"w": 1})
    floored, logged = apart.clip(lower=0), rounded.assign(w=np.log(rounded.w + 9))
    for data in (rounded, rounded.sort_values("w"), floored, logged):
        assert not doubts(LINEAR, data, 0.01)


def test_a_measurement_shared_more_widely_than_its_unit_still_warns():
    data = visits(rng()).assign(pair=np.arange(800) // 2)
    assert "Several units" in doubts(LINEAR, data, mb.Known("w", sd=0.5, unit="pair"))
    assert not doubts(LINEAR, data, mb.Known("w", sd=0.5, unit="id"))


@pytest.mark.parametrize("name", ["w", "g"])
def test_a_bare_estimator_is_told_the_column_of_units(name):
    def means(table):
        return np.array([table[name].mean()]), np.eye(1)

    def warns(data, **unit):
        matrix = mb.Misclassification("g", [[0.9, 0.1], [0.1, 0.9]], levels=[0, 1], **unit)
        error = matrix if name == "g" else mb.Known("w", sd=0.2, **unit)
        return says(
            mb.simex(None, data, error, estimator=means, simulations=2, seed=1), "unit='id'"
        )

    assert warns(visits(rng()))
    assert not warns(visits(rng()), unit="id")
    assert not warns(visits(rng(), shared=False).assign(id=np.arange(800) // 4))


def test_differential_records_that_chose_their_rows_are_sent_to_weights():
    data = recalled(rng(), by_outcome=0.18, by_record=0.8, n=20_000)
    assert "weights of one over the share" in doubts("y ~ w", data, READ, family="binomial")
    data["a"] = 1 / data.x.notna().groupby(data.w).transform("mean")
    assert covers(
        mb.naive("y ~ x", data, family="binomial", weights="a", variance="sandwich"), "x", 0.5
    )


def test_a_misclassified_outcome_may_differ_by_the_covariates():
    data = recalled(rng(), by_outcome=0.18)
    assert "differs by the covariates" in doubts("w ~ y", data, READ, family="binomial")


@pytest.mark.parametrize(
    ("method", "error"), [("method_of_moments", REPEATED), ("regression_calibration", VALIDATED)]
)
def test_model_based_variances_warn_of_few_pairs_too(method, error):
    data = cohort(rng(), 2000, slope=0.8, validated=25)
    data.loc[25:, "w2"] = np.nan
    assert says(call(method, LINEAR, error, variance="model")(data), "Use variance='sandwich'")
    assert not says(call(method, LINEAR, error, variance="sandwich")(data), "treated as known")


def test_few_pairs_warn_even_of_a_good_measure():
    data = SETTINGS["few pairs"].strained(rng())
    assert says(calibrate(LINEAR, VALIDATED)(data), "rests on too few rows")


def least_squares(table):
    fit = mb.naive(LINEAR, table)
    return fit.params, fit.cov_params()


def test_an_estimator_with_few_pairs_is_sent_to_the_bootstrap():
    data = SETTINGS["few pairs"].strained(rng())
    fit = partial(mb.simex, None, data, VALIDATED, simulations=3, seed=1)
    fit = partial(fit, estimator=least_squares)
    with pytest.warns(mb.MebridgeWarning, match="Use variance='bootstrap'"):
        fit()


def test_calibration_from_references_is_strained_alike():
    data = cohort(rng(), 4000, 0.8, 1.8, "binomial", validated=2000)
    data[["m1", "m2"]] = data.x.to_numpy()[:, None] + 0.3 * np.random.default_rng(2).normal(
        size=(4000, 2)
    )
    for error in (VALIDATED, REPEATED, mb.Markers("w", ["m1", "m2"])):
        assert says(calibrate(LINEAR, error, family="binomial")(data), "'w' may be too low")


def test_another_extrapolant_is_judged_afresh():
    fit = simex(LINEAR, 0.75, variance="asymptotic")(cohort(rng(), 2000, 0.75))
    assert says(fit, "quadratic extrapolant falls short")
    assert says(fit.extrapolate("linear"), "linear extrapolant falls short")
    assert not says(fit.extrapolate("rational"), "falls short")


def test_a_recorded_fit_warns_once_whether_or_not_it_held_the_warning():
    fit = simex(LINEAR, 0.75)(cohort(rng(), 2000, 0.75))
    stored = output_to_dict(fit._output, fit.provenance)
    assert len(fit.warnings) == 1
    for held in ([], list(fit.warnings)):
        again = fit_from(fit._study, *output_from_dict(stored | {"warnings": held}))
        assert again.warnings == reviewed(again).warnings == fit.warnings


@pytest.mark.r
@pytest.mark.parametrize("name", ["quadratic, linear model", "strong hazard ratio"])
def test_the_r_engine_warns_alike(name):
    setting = SETTINGS[name]
    data = setting.strained(rng())
    assert setting.fit(data, engine="r:bundled").warnings == setting.fit(data).warnings != ()
