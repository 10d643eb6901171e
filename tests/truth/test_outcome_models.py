"""The models of docs/outcome-models.md in seeded simulations.

`python -m tests.truth.test_outcome_models [STUDIES]` prints that page's tables.
"""

import re
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth.judge import (
    STUDIES,
    assert_covers,
    assert_unbiased,
    coverage,
    estimates,
    standard_error_ratio,
)

SLOPE, SCALE, SD = 0.5, 0.7, 0.4
TIMED = "Surv(time, event) ~ w + z"
FORMULAS = {
    "weibull": TIMED,
    "lognormal": TIMED,
    "loglogistic": TIMED,
    "ordinal": "y ~ w + z",
    "multinomial": "y ~ w + z",
    "conditional_logistic": "y ~ w + z + strata(set)",
    "quasibinomial": "cbind(y, 8 - y) ~ w + z",
}
METHODS = {
    "naive": mb.naive,
    "calibration": mb.regression_calibration,
    "SIMEX": partial(mb.simex, simulations=25),
}


def cohort(family, seed, n=500, slope=SLOPE, sd=SD):
    if family == "conditional_logistic":
        return matched(seed, 2, 3, n // 5, slope, sd)
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = 0.3 * z + rng.normal(size=n)
    eta, data = slope * x + 0.3 * z, pd.DataFrame({"w": x + sd * rng.normal(size=n), "z": z})
    if family == "ordinal":
        return data.assign(y=np.digitize(eta + rng.logistic(size=n), [-1, 0, 1.2]))
    if family == "multinomial":
        return data.assign(y=(np.outer([0, 1, -0.5], eta) + rng.gumbel(size=(3, n))).argmax(axis=0))
    if family == "quasibinomial":
        return data.assign(y=rng.binomial(8, rng.beta(5 * expit(eta), 5 * expit(-eta))))
    laws = {"weibull": rng.gumbel, "lognormal": rng.normal, "loglogistic": rng.logistic}
    time, end = np.exp(eta - SCALE * laws[family](size=n)), rng.uniform(0.2, 3, n)
    return data.assign(time=np.minimum(time, end), event=time < end)


def matched(seed, cases, controls, sets, slope=SLOPE, sd=SD):
    """Sets differ in the exposure twice as much as their rows do, and by no normal law.

    Given normal values among a set's controls, the logistic model shifts its cases' by the slopes.
    """
    rng, size = np.random.default_rng(seed), cases + controls
    n, y = sets * size, np.tile(np.arange(size) < cases, sets) * 1
    z = rng.normal(size=n) + (0.3 + 0.3 * slope) * y
    x = np.repeat(2 * rng.exponential(size=sets), size) + 0.3 * z + slope * y + rng.normal(size=n)
    w, second = x + sd * rng.normal(size=(2, n))
    is_seen = rng.random(n) < 0.4
    columns = {"y": y, "w": w, "z": z, "set": np.arange(n) // size}
    columns |= {"second": np.where(is_seen, second, np.nan), "x": np.where(is_seen, x, np.nan)}
    return pd.DataFrame(columns).assign(x_of_controls=lambda table: table.x.where(table.y == 0))


def term_of(family):
    return "1:w" if family == "multinomial" else "w"


def fits_of(family, method, studies, **options):
    fit, error = partial(METHODS[method], family=family, **options), mb.Known("w", sd=SD)
    return [fit(FORMULAS[family], cohort(family, k), error, seed=k) for k in range(studies)]


# A strong effect and a large error, where a calibration of the wrong kind is far out.
STRONG = {"slope": 0.8, "sd": 0.8}
DESIGNS = {"1:1": (1, 1, 1000), "1:3": (1, 3, 500), "3:5": (3, 5, 250)}
CALIBRATIONS = {
    "Known": (mb.Known("w", sd=0.8), {}),
    "Replicates, on 40%": (mb.Replicates("w", ["w", "second"]), {}),
    "Validation, on 40%": (mb.Validation("w", truth="x"), {}),
    "Validation, on 40% of controls": (mb.Validation("w", truth="x_of_controls"), {}),
    "Validation, delta method": (mb.Validation("w", truth="x"), {"variance": "delta"}),
}


def calibrated_in_sets(design, kind, studies):
    (error, options), family = CALIBRATIONS[kind], "conditional_logistic"
    fit = partial(mb.regression_calibration, FORMULAS[family], family=family, **options)
    return [fit(matched(k, *DESIGNS[design], **STRONG), error) for k in range(studies)]


def calibrated_by_hand(design, within_sets, studies):
    """From the known size, with the sets either ignored or each given a term of its own."""
    fits = []
    for seed in range(studies):
        data = matched(seed, *DESIGNS[design], **STRONG)
        means = data.groupby("set")[["w", "z"]].transform("mean") if within_sets else data.mean()
        w, z = data.w - means["w"], data.z - means["z"]
        left = w - z * (w @ z) / (z @ z)
        data["w"] -= left * STRONG["sd"] ** 2 / left.var()
        fits.append(mb.naive(FORMULAS["conditional_logistic"], data, family="conditional_logistic"))
    return fits


@pytest.mark.parametrize("family", FORMULAS)
@pytest.mark.slow
def test_calibration_removes_the_bias_that_the_naive_fit_has(family):
    fits, term = fits_of(family, "calibration", 60), term_of(family)
    assert_unbiased(fits, term, SLOPE)
    with pytest.raises(AssertionError):
        assert_unbiased([fit.naive for fit in fits], term, SLOPE)


def test_simex_corrects_the_scale_too():
    data = cohort("lognormal", 1, n=20_000, slope=1)
    fit = mb.simex(TIMED, data, mb.Known("w", sd=SD), family="lognormal", simulations=4, seed=1)
    scale, error = (
        fit.steps["log scale"].iloc[:, 0],
        fit.steps["log scale standard error"].iloc[0, 0],
    )
    assert abs(scale["value"] - np.log(SCALE)) < 3 * error
    assert scale["naive"] - np.log(SCALE) > 10 * error


@pytest.mark.parametrize("family", ["weibull", "ordinal", "multinomial"])
def test_a_strong_effect_draws_a_warning_with_about_the_real_bias(family):
    data, error = cohort(family, 1, 20_000, slope=1.5, sd=1), mb.Known("w", sd=1)
    with pytest.warns(mb.MebridgeWarning, match="strains calibration.* too low"):
        fit = mb.regression_calibration(FORMULAS[family], data, error, family=family)
    stated = float(re.findall(r"roughly ([\d.]+)", fit.warnings[0])[0])
    assert stated == pytest.approx(1.5 - fit.params[term_of(family)], rel=0.4)


@pytest.mark.parametrize("slope", [0.2, 1.5])
def test_a_multinomial_model_is_warned_with_two_error_prone_variables(slope, recwarn):
    rng = np.random.default_rng(1)
    x, v, first, second = rng.normal(size=(4, 20_000))
    level = np.argmax(slope * np.array([0 * x, x, v]) + rng.gumbel(size=(3, 20_000)), axis=0)
    data = pd.DataFrame({"y": level, "w": x + first, "u": v + second})
    errors = [mb.Known("w", sd=1), mb.Known("u", sd=1)]
    fit = mb.regression_calibration("y ~ w + u", data, errors, family="multinomial")
    stated = re.findall(r"'(\S+)' may be too low by roughly ([\d.]+)", " ".join(fit.warnings))
    assert len(stated) == len(recwarn) == (slope > 1)
    for term, size in stated:
        assert float(size) == pytest.approx(slope - fit.params[term], rel=0.4)


def test_simex_judges_its_extrapolant_by_the_error_s_share_within_sets():
    """Across all rows the error is only a ninth of the variance, which would draw no warning."""
    family, data = "conditional_logistic", matched(1, *DESIGNS["1:3"], **STRONG)
    with pytest.warns(mb.MebridgeWarning, match="extrapolant falls short"):
        METHODS["SIMEX"](FORMULAS[family], data, mb.Known("w", sd=0.8), family=family, seed=1)


def test_calibration_in_pairs_is_right_where_the_simple_ways_are_not():
    assert_unbiased(calibrated_in_sets("1:1", "Known", 40), "w", 0.8, allowance=0.01)
    assert_unbiased(calibrated_in_sets("1:1", "Validation, on 40%", 40), "w", 0.8, allowance=0.01)
    assert estimates(calibrated_by_hand("1:1", False, 10), "w").mean() < 0.6
    assert estimates(calibrated_by_hand("1:1", True, 10), "w").mean() > 1.2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "options"),
    [("calibration", {}), ("SIMEX", {}), ("SIMEX", {"variance": "asymptotic"})],
)
@pytest.mark.parametrize("family", FORMULAS)
def test_intervals_cover(family, method, options):
    fits = fits_of(family, method, STUDIES, **options)
    assert_unbiased(fits, term_of(family), SLOPE, allowance=0.01)
    assert_covers(fits, term_of(family), SLOPE)


@pytest.mark.slow
@pytest.mark.parametrize("kind", CALIBRATIONS)
@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_in_matched_sets(design, kind):
    fits = calibrated_in_sets(design, kind, STUDIES)
    assert_unbiased(fits, "w", 0.8, allowance=0.01)
    assert_covers(fits, "w", 0.8)


def _cell(fits, term, truth):
    mean, ratio = estimates(fits, term).mean(), standard_error_ratio(fits, term)
    return f"{mean:.3f}, {ratio:.2f}, {coverage(fits, term, truth):.1%}"


def main(studies):
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    for family in FORMULAS:
        found = [fits_of(family, "calibration", studies), fits_of(family, "SIMEX", studies)]
        warned = np.mean([bool(fit.warnings) for fits in found for fit in fits])
        found.insert(0, [fit.naive for fit in found[0]])
        cells = " | ".join(_cell(fits, term_of(family), SLOPE) for fits in found)
        print(f"| `{family}` | {cells} | {warned:.1%} |", flush=True)
    for kind in CALIBRATIONS:
        cells = (_cell(calibrated_in_sets(design, kind, studies), "w", 0.8) for design in DESIGNS)
        print(f"| {kind} | {' | '.join(cells)} |", flush=True)
    for name, within_sets in (("the sets ignored", False), ("a term for each set", True)):
        found = (estimates(calibrated_by_hand(each, within_sets, 50), "w") for each in DESIGNS)
        print(f"| {name} | {' | '.join(f'{each.mean():.2f}' for each in found)} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else STUDIES)
