"""A SIMEX extrapolant that falls short, and a jackknife that does not keep up with a rational one.

The curve's shape comes from the size of the error, and only its height from the simulations: a
rational curve fitted to a few of them is too noisy to judge by.
"""

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.attenuation import attenuation, has_jumps
from mebridge.diagnostics.harm import MOST_BIAS, MOST_SPREAD, terms_using, worst_term
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.results.fit import Fit
from mebridge.results.steps import Step
from mebridge.spec.classical import terms_are_linear
from mebridge.spec.remedies import robust_variances, serving


def review(fit: Fit) -> list[str]:
    means = fit.steps._plain("means by lambda")
    if means is None or list(means.columns[: len(fit.params)]) != fit.params.index.tolist():
        return []
    if fit.analysis.options["extrapolation"] == "rational":
        is_stepped = any(has_jumps(fit, name) for name in fit.analysis._noisy)
        return _jackknife_lags(fit) + (_falls_short(fit, means) if is_stepped else [])
    return _falls_short(fit, means)


def _falls_short(fit: Fit, means: Step) -> list[str]:
    options = fit.analysis.options
    points, kind = np.array([-1, 0, *options["lambdas"]]), options["extrapolation"]
    found = {name: attenuation(fit, name, points) for name in fit.analysis._error_prone}
    shapes = {name: shape for name, shape in found.items() if shape is not None}
    if not shapes:
        return []
    # A term follows its own variable's curve, and an exact term the steepest.
    curves = dict.fromkeys(fit.params.index, max(shapes.values(), key=lambda shape: shape[0]))
    for name, shape in shapes.items():
        curves |= dict.fromkeys(terms_using(fit, [name]), shape)

    def misses(*powers: int) -> Floats:
        pairs = zip(curves.values(), means.values.T, strict=False)
        ideal = np.column_stack([_ideal(curve, seen, powers) for curve, seen in pairs])
        return np.abs(ideal[0] - fit_extrapolant(kind, points[1:], ideal[1:]).at(-1))

    # Two heights are noisier than one, so a single steep curve caps what they can claim.
    shortfalls = np.minimum(misses(1, 2), misses(3)) if _is_curved(fit) else misses(1)
    if (term := worst_term(fit, shortfalls, MOST_BIAS)) is None:
        return []
    errors = shortfalls[fit.params.index.get_loc(term)] / fit.bse[term]
    return [
        f"The {kind} extrapolant falls short at this size of error: it leaves {term!r} biased by "
        f"roughly {errors:.1f} standard errors. {_remedy(fit)}"
    ]


def _is_curved(fit: Fit) -> bool:
    analysis = fit.analysis
    if analysis._estimator is not None or terms_are_linear(analysis):
        return False
    return not any(has_jumps(fit, name) for name in analysis._noisy)


def _ideal(curve: Floats, seen: Floats, powers: tuple[int, ...]) -> Floats:
    """The mix of powers of a slope's attenuation that best follows the means, from λ = -1 on.

    With normal true values, a polynomial's part of degree k fades as the power k.
    """
    changes = curve[:, None] ** np.array(powers) - 1
    return seen[0] + changes @ (np.linalg.pinv(changes[1:]) @ (seen - seen[0]))


def _remedy(fit: Fit) -> str:
    analysis = fit.analysis
    if analysis._estimator is None and not terms_are_linear(analysis):
        if serving(fit._study, "corrected_score"):
            return "Use corrected_score."
        if serving(fit._study, "regression_calibration"):
            return "Compare regression_calibration, which rests on normal true values instead."
        return "No extrapolant is exact for these terms; compare with extrapolation='rational'."
    if analysis._estimator is None and analysis.family.is_linear:
        # A few validated rows tell the error's size better than they tell a calibration.
        is_validated = any(error._truth for error in analysis.errors)
        for name in serving(
            fit._study, "corrected_score" if is_validated else "regression_calibration"
        ):
            return f"Use {name}."
    if analysis.options["variance"] != "jackknife":
        return "Use extrapolation='rational'."
    return f"Use extrapolation='rational' with variance={robust_variances(analysis)[0]!r}."


def _jackknife_lags(fit: Fit) -> list[str]:
    """Undoing an attenuation scales up the naive error, and adds that of var(W | Z)."""
    if fit.analysis.options["variance"] != "jackknife":
        return []
    for name in fit.analysis._error_prone:
        if (shape := attenuation(fit, name, np.array([-1.0]))) is None:
            continue
        measured = len(fit._study.sample.units_of(fit.analysis._error_of(name)))
        for term in terms_using(fit, [name]):
            from_spread = fit.params[term] * (shape[0] - 1) * np.sqrt(2 / measured)
            needed = np.hypot(shape[0] * fit.naive.bse[term], from_spread)
            if needed > MOST_SPREAD * fit.bse[term]:
                return [
                    f"The jackknife does not follow the rational curve: the standard error of "
                    f"{term!r} is {fit.bse[term]:.2g}, but should be about {needed:.2g} or more. "
                    f"Use variance={robust_variances(fit.analysis)[0]!r}."
                ]
    return []
