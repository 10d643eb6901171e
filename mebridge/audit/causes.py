"""Likely causes of a disagreement. Each is named only on evidence, which its sentence gives."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.api.engines import run_study
from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.compare import compare
from mebridge.audit.confidential import ROWS_USED
from mebridge.audit.saved.recovered import OWN_RULE
from mebridge.results.fit import Fit
from mebridge.spec.analysis import LARGEST_SEED, Analysis
from mebridge.spec.errors import ErrorDescription, Known

# These only choose wording. No verdict depends on them.
_SAME_RATIO = 1e-3
_SMALL = 1e-3
_NOISE_RANGE = 20
_SOLVED_FOR = ("estimates", "standard errors", "variances", "estimate covariance")


class Cause(NamedTuple):
    name: str
    evidence: str


def likely_causes(agreement: Agreement) -> list[Cause]:
    """Empty where it cannot tell. To test a guess, it may run the Python engine again."""
    if agreement.passed:
        return []
    causes = list(_other_settings(agreement.a.analysis, agreement.b.analysis))
    guesses = [_not_as_saved, _rows, _data, _reference_level]
    if agreement.mode == "exact":
        guesses += [_sd_for_variance, _divisor, _r_defaults, _random_stream, _convergence]
        guesses += [_unreported_rows]
    guesses += [_unlike_its_analysis]
    found = next(filter(None, (guess(agreement) for guess in guesses)), None)
    return [*causes, found] if found else causes


def setting(value: object) -> str:
    """A function's repr may hold the data that it was bound to."""
    return "a Python function" if callable(value) else repr(value)


def _other_settings(a: Analysis, b: Analysis) -> Iterator[Cause]:
    first, second = a._arguments(), b._arguments()
    differing = [
        f"{name} is {setting(first.get(name))} against {setting(second.get(name))}"
        for name in first | second
        if name != "seed" and repr(first.get(name)) != repr(second.get(name))
    ]
    if differing:
        yield Cause("different settings", f"The analyses differ: {'; '.join(differing)}.")


def _not_as_saved(agreement: Agreement) -> Cause | None:
    """A saved fit is held to the data that it was fitted to, and to its own simulations."""
    first = agreement.first_divergence
    if not (agreement.a.provenance._is_saved or agreement.b.provenance._is_saved):
        return None
    if first in (ROWS_USED, "design matrix", "outcome", "calibration coefficients"):
        # Only a term is named: the rest of a digest's label could describe a confidential row.
        place = _failures(agreement, first)[0].element.partition(", ")[2]
        return Cause(
            "different data",
            f"The data differ from those that R fitted, in the {first}"
            f"{f' at {place!r}' if place else ''}. Check the values, the blanks and the order of "
            "the rows.",
        )
    if first in ("means of refits", "extrapolation", "extrapolation of variances"):
        return Cause("a changed object", "Its results do not follow from its own simulations.")
    return None


def _unlike_its_analysis(agreement: Agreement) -> Cause | None:
    other = _python_first(agreement)[1]
    if not other.provenance._is_saved or agreement.verdict == "inconclusive":
        return None
    if _had_its_own_rule(other):
        return Cause(
            "R's own start or stopping rule, or a changed object",
            "What the object records of its data agrees, but R may have stopped short of the "
            "answer. Fit again with R's defaults, or with a far smaller epsilon.",
        )
    if agreement.first_divergence in ("means by lambda", "average over lambdas"):
        return Cause(
            "other simulations",
            "The data and the naive fit agree, but the refits are not those of the error that the "
            "object states. Check its size, and whether R's call refits the same rows.",
        )
    return Cause(
        "a changed object, or different data",
        "What the object records of its data agrees, but its results do not follow from them. It "
        "was changed after the fit, or the data differ in a column of which it keeps no record, "
        "such as a reference measure or the clusters.",
    )


def _rows(agreement: Agreement) -> Cause | None:
    a, b = agreement.a, agreement.b
    if agreement.first_divergence == ROWS_USED:
        counts = f"{a.nobs:,} rows against {b.nobs:,}"
        return Cause(
            "different rows",
            f"The fits use {counts if a.nobs != b.nobs else 'as many rows, but not the same ones'}"
            ". Check which blanks and zero weights each drops.",
        )
    if agreement.first_divergence == "design matrix":
        first, second = (fit.steps["design matrix"].reindex(["mean", "rms"]) for fit in (a, b))
        first, second = first.align(second)
        if ((first - second).abs() <= 1e-9 * first.loc["rms"]).all(axis=None):
            return Cause(
                "rows in another order",
                "Every column has the same mean and spread in both fits, but not the same order.",
            )
    return None


def _data(agreement: Agreement) -> Cause | None:
    if _failures(agreement, "terms"):
        return None
    first, second = (fit._study for fit in (agreement.a, agreement.b))
    for a, b in zip((first.table, *first.externals), (second.table, *second.externals)):  # noqa: B905
        for name in sorted(a.values.keys() & b.values.keys()):
            if not np.array_equal(a.values[name], b.values[name], equal_nan=True):
                return Cause("different data", f"Column {name!r} differs between the two fits.")
    return None


def _reference_level(agreement: Agreement) -> Cause | None:
    odd = _failures(agreement, "terms")
    for one in (check.element for check in odd if check.a):
        for other in (check.element for check in odd if check.b):
            factors = [re.match(r"(.*?)\[T\.", term, re.DOTALL) for term in (one, other)]
            if factors[0] and factors[1] and factors[0][1] == factors[1][1]:
                return Cause(
                    "another reference level",
                    f"One fit has {one!r} where the other has {other!r}. "
                    "Put the factor's levels in the same order for both.",
                )
    return None


def _sd_for_variance(agreement: Agreement) -> Cause | None:
    name = "an sd given as a variance, or the reverse"
    if agreement.first_divergence == "error covariance":
        check = _failures(agreement, "error covariance")[0]
        for one, other in ((check.a, check.b), (check.b, check.a)):
            if np.isclose(one * one, other, rtol=1e-6, atol=0):
                return Cause(name, "One fit's error variance is the square of the other's.")
    # A script shows no error covariance, and sizes that vary by row hide the square.
    mine, other_fit = _python_first(agreement)
    errors = list(map(_misread, mine.analysis.errors))
    if errors != list(mine.analysis.errors) and _failures(agreement, "estimates"):
        trial = _trial(mine, error=errors)
        if trial and compare(trial, other_fit, mode="exact").largest_difference() < min(
            _SMALL, _SMALL * agreement.largest_difference()
        ):
            return Cause(
                name, "Python gives the other fit's estimates when it reads the size the other way."
            )
    return None


def _misread(error: ErrorDescription) -> ErrorDescription:
    if isinstance(error, Known):
        return replace(error, sd=error.variance, variance=error.sd)
    return error


def _divisor(agreement: Agreement) -> Cause | None:
    checks = _failures(agreement, agreement.first_divergence)
    sizes = np.abs([[check.a, check.b] for check in checks]).reshape(-1, 2)
    if not (sizes.size and np.isfinite(sizes).all() and sizes.all()):
        return None
    logs, terms = np.abs(np.log(sizes[:, 0] / sizes[:, 1])), len(agreement.a.params)
    for lost, name in ((1, "n against n − 1"), (terms, "n against n − p")):
        for count, what in _counts(agreement.a).items():
            for power, root in ((1, ""), (2, "the square root of ")):
                if count > lost + 1 and np.allclose(
                    power * logs, np.log(count / (count - lost)), rtol=_SAME_RATIO / 10, atol=0
                ):
                    return Cause(
                        name,
                        f"In {checks[0].quantity!r} the fits differ by the factor {root}"
                        f"{count:,} / {count - lost:,}, and {count:,} is {what}.",
                    )
    return None


def _counts(fit: Fit) -> dict[int, str]:
    sample, options = fit._study.sample, fit.analysis.options
    counts = {n: f"the value of {name}=" for name, n in options.items() if type(n) is int}
    counts |= {len(table): "the number of external rows" for table in sample.externals}
    for error in fit.analysis.errors:
        counts[int(error._in_substudy(sample.table).sum())] = "the size of the sub-study"
    if sample.cluster:
        counts[int(sample.clusters.max()) + 1] = "the number of clusters"
    return counts | {fit.nobs: "the number of rows"}


def _r_defaults(agreement: Agreement) -> Cause | None:
    """Where the option that does as R does by default removes the whole difference."""
    mine, other = _python_first(agreement)
    options = mine.analysis.options
    if other.provenance.engine != "r" or not other.provenance._is_foreign:
        return None
    if options.get("convergence") == "full" and not mine.analysis.family.is_linear:
        cause, change = "loose convergence", {"convergence": "r"}
    elif "variant" in options and options["variance"] != "delta":
        cause, change = "mecor's delta-method variance", {"variance": "delta"}
    else:
        return None
    if (trial := _trial(mine, **change)) is None or not compare(trial, other, mode="exact"):
        return None
    ((name, value),) = change.items()
    return Cause(cause, f"With {name}={value!r}, as in a default R run, the fits agree.")


def _unreported_rows(agreement: Agreement) -> Cause | None:
    if ROWS_USED not in agreement.not_compared:
        return None
    is_random = agreement.a.analysis._spec.is_random(agreement.a.analysis)
    return Cause(
        "not known, since the rows are not reported",
        f"The R code may have used other rows{' or other draws' if is_random else ''}. Have the "
        "mapping return the fitted object, or nobs.",
    )


def _random_stream(agreement: Agreement) -> Cause | None:
    mine, other = _python_first(agreement)
    if ROWS_USED in agreement.not_compared:  # Other rows would get other draws too.
        return None
    if mine.analysis.seed is None or not mine.analysis._spec.is_random(mine.analysis):
        return None
    if (trial := _trial(mine, seed=(mine.analysis.seed + 1) % LARGEST_SEED)) is None:
        return None
    noise, first = compare(mine, trial, mode="exact"), agreement.first_divergence
    compared = {check.quantity for check in agreement._checks}
    moved = [c.quantity for c in noise._checks if not c.passed and c.quantity in compared]
    # A count, such as that of failed refits, can be the same under two streams.
    moved = [name for name in moved if name == first or _kind(agreement, name) != "exact"]
    if first is None or first not in moved[:1]:
        return None
    ratio = agreement.largest_difference(first) / noise.largest_difference(first)
    if not 1 / _NOISE_RANGE < ratio < np.sqrt(_NOISE_RANGE):
        return None
    seeds = mine.analysis.seed, other.analysis.seed
    return Cause(
        "another random stream",
        f"The fits part at {first!r}, the first result that depends on the draws, and by about as "
        "much as another seed moves it. "
        + (
            "Check the seed, and that nothing was drawn between set.seed() and the fit. Without "
            "a seed, the comparison is statistical."
            if other.provenance._is_saved and seeds[0] == seeds[1]
            else "Check the generator and the order of draws, or compare with mode='statistical'."
            if seeds[0] == seeds[1]
            else f"Their seeds are {seeds[0]} and {seeds[1]}."
        ),
    )


def _convergence(agreement: Agreement) -> Cause | None:
    analysis = agreement.a.analysis
    largest = np.max([check.difference for check in agreement._checks])
    solved_for = _kind(agreement, str(agreement.first_divergence)) in _SOLVED_FOR
    if (other := _python_first(agreement)[1]).provenance._is_saved and not _had_its_own_rule(other):
        return None
    if analysis._spec.is_closed_form(analysis) or not (solved_for and largest < _SMALL):
        return None
    return Cause(
        "loose convergence",
        f"The fit is iterative, and no scaled difference exceeds {largest:.1e}. "
        "Tighten the optimiser's stopping rule, such as epsilon in R's glm.control().",
    )


def _had_its_own_rule(saved: Fit) -> bool:
    return any(note.startswith(OWN_RULE) for note in saved.provenance.notes)


def _failures(agreement: Agreement, quantity: str | None) -> list[Check]:
    return [c for c in agreement._checks if c.quantity == quantity and not c.passed]


def _kind(agreement: Agreement, quantity: str) -> str:
    step = agreement.a.steps._steps.get(quantity)
    return step.kind if step else quantity


def _python_first(agreement: Agreement) -> tuple[Fit, Fit]:
    a, b = agreement.a, agreement.b
    return (a, b) if a.provenance.engine == "python" else (b, a)


def _trial(fit: Fit, **changes: object) -> Fit | None:
    if fit.provenance.engine != "python":
        return None
    try:
        return run_study(replace(fit._study, analysis=fit.analysis.replace(**changes)), "python")
    except MebridgeError:
        return None
