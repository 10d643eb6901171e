"""SIMEX: its options, and the checks that its assumptions allow."""

from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription, Known, Replicates, Validation
from mebridge.spec.errors.kinds import CLASSICAL, MULTIPLICATIVE, scale_note
from mebridge.spec.errors.misclassification import (
    Misclassification,
    check_levels_alike,
    levels_seen,
)
from mebridge.spec.family import OutcomeModel
from mebridge.spec.method import CONVERGENCE, CORRECTED, SAMPLING, Method, Offer
from mebridge.spec.options import Option, choice, count, finite_number, flag, is_sequence, one_of
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import robust_variances
from mebridge.spec.units import unit_columns

_EXTRAPOLANTS = ("quadratic", "linear", "rational", "loglinear")
_MOST_LAMBDAS = 100
# Stands for the model inside a user's estimator, of which nothing is known.
_NO_MODEL = "`(estimator)` ~ 1"


def _checked_lambdas(name: str, value: Any) -> tuple[float, ...]:
    lambdas = tuple(finite_number(name, each) for each in value) if is_sequence(value) else ()
    if not 0 < len(set(lambdas)) == len(lambdas) <= _MOST_LAMBDAS or min(lambdas) <= 0:
        raise MebridgeError(
            f"{name} must list 1 to {_MOST_LAMBDAS} distinct positive numbers, such as "
            "(0.5, 1, 1.5, 2). Leave out 0: the naive fit is always included."
        )
    return lambdas


def _checked_function(name: str, value: Any) -> Any:
    if not callable(value):
        raise MebridgeError(
            f"{name} must be a Python function from a table to estimates, not a "
            f"{type(value).__name__}. A fitted statsmodels model goes in place of the formula."
        )
    return value


def _checked_missing(name: str, value: Any) -> str | None:
    """The default is held as None, like no estimator, and so is in no file and no R job."""
    return None if one_of(name, value, ("drop", "keep")) == "drop" else value


class Simex(Method):
    title = "SIMEX"
    options = {
        "lambdas": Option((0.5, 1.0, 1.5, 2.0), _checked_lambdas),
        "simulations": count(100, 2, 1_000_000),
        "extrapolation": choice(*_EXTRAPOLANTS),
        "variance": choice("jackknife", "asymptotic", "stacked", "bootstrap"),
        "variance_extrapolation": choice(*_EXTRAPOLANTS),
        "empirical": flag(False),
        "estimator": Option(None, _checked_function),
        "missing": Option(None, _checked_missing),
        **SAMPLING,
        **CONVERGENCE,
    }
    error_types = (Known, Replicates, Validation, Misclassification)
    error_kinds = (CLASSICAL, MULTIPLICATIVE)
    packages = ("simex", "simexaft")
    short_name = "SIMEX"
    diagnostics = ("carried_forward", "biased_measure", "validated_levels", "weighted_jackknife")
    reviews = ("extrapolant", "small_substudy")
    offers = (
        Offer(
            30,
            "Nondifferential error; the extrapolant has the right shape",
            "Adds more error, and extrapolates back to none. It usually removes only part of "
            "the bias when the error is large.",
            plot=(
                "The extrapolation",
                "Estimates as error is added, extrapolated back to no error.",
            ),
        ),
    )

    def under_selection(self, analysis: Analysis) -> str:
        return CORRECTED

    def serves(self, model: OutcomeModel) -> bool:
        return True

    def model_formula(self, analysis: Analysis) -> str:
        return analysis.formula if analysis._estimator is None else _NO_MODEL

    def naive_analysis(self, analysis: Analysis) -> Analysis:
        return super().naive_analysis(analysis) if analysis._estimator is None else analysis

    def check(self, analysis: Analysis) -> None:
        if analysis._estimator is not None:
            _check_estimator_options(analysis)
        elif analysis.options["missing"]:
            raise MebridgeError(
                "missing='keep' hands incomplete rows to your own function, so it needs "
                "estimator=. Give one, or leave missing out."
            )
        if len(analysis.options["lambdas"]) < 2 and _extrapolants(analysis) - {
            "linear",
            "loglinear",
        }:
            raise MebridgeError(
                "One lambda fixes only a straight line. Give two or more lambdas, or make "
                "extrapolation and variance_extrapolation 'linear'."
            )
        if analysis.options["empirical"] and not _replicated(analysis):
            raise MebridgeError(
                "empirical=True draws the noise from each row's replicates, so it needs "
                "Replicates. Describe the error with that, or leave empirical out."
            )

    def check_data(self, study: Study) -> list[str]:
        if study.analysis.options["empirical"]:
            _check_replicates_on_every_row(study)
        return _check_misclassified(study) + _variance_warnings(study.analysis)

    def is_random(self, analysis: Analysis) -> bool:
        return True

    def is_closed_form(self, analysis: Analysis) -> bool:
        is_linear = analysis.family.is_linear and analysis._estimator is None
        return is_linear and "rational" not in _extrapolants(analysis)

    def describe(self, analysis: Analysis) -> str:
        options = analysis.options
        lambdas = ", ".join(f"{each:g}" for each in options["lambdas"])
        name = "MC-SIMEX" if analysis._misclassified else "SIMEX"
        name = f"Empirical {name}" if options["empirical"] else name
        return (
            f"{name}, {options['extrapolation']} extrapolation; "
            f"{options['simulations']} simulations at each lambda of {lambdas}"
        ) + scale_note(analysis.errors)

    def describe_variance(self, analysis: Analysis) -> str:
        options = analysis.options
        estimated = [error for error in analysis.errors if error._is_estimated]
        what = " and ".join(
            dict.fromkeys(
                "misclassification matrix" if e._is_categorical else "error variance"
                for e in estimated
            )
        )
        if options["variance"] == "bootstrap":
            name = f"bootstrap, {options['bootstrap']} resamples"
            if estimated:
                return f"{name}; they include the uncertainty of the estimated {what}"
        elif options["variance"] == "stacked":
            name = "stacked estimating equations"
            counted = [what] if estimated else []
            counted += ["variance behind a reliability"] * any(
                getattr(error, "reliability", None) is not None for error in analysis.errors
            )
            if counted:
                return (
                    f"{name}; they include the uncertainty of the estimated {' and '.join(counted)}"
                )
        elif options["variance"] == "jackknife":
            name = f"jackknife ({options['variance_extrapolation']} extrapolation)"
            if unit_columns(analysis.errors):
                name += ", from the estimator's covariance and the simulations' noise"
        else:
            name = "asymptotic"
            if options["empirical"] and estimated == _replicated(analysis):
                return f"{name}; they include the variation of each row's replicates"
        if estimated:
            counting = "bootstrap" if analysis._estimator else "stacked"
            return (
                f"{name}; they treat the estimated {what} as known "
                f"(variance={counting!r} includes its uncertainty)"
            )
        return f"{name}; they treat the given error size as known"


def _extrapolants(analysis: Analysis) -> set[str]:
    options = analysis.options
    for_variance = [options["variance_extrapolation"]] if options["variance"] == "jackknife" else []
    return {options["extrapolation"], *for_variance}


def _variance_warnings(analysis: Analysis) -> list[str]:
    options = analysis.options
    if options["variance"] != "jackknife":
        changed = options["variance_extrapolation"] != _EXTRAPOLANTS[0]
        return ["variance_extrapolation= has no effect without variance='jackknife'."] * changed
    if not options["empirical"]:
        return []
    better = " or ".join(map(repr, robust_variances(analysis)))
    return [
        "With empirical=True the jackknife's standard errors can be too small: it leaves out the "
        f"variation of the replicates' spread. Use variance={better}."
    ]


def _check_estimator_options(analysis: Analysis) -> None:
    if not analysis.family.is_linear or analysis.weights:
        raise MebridgeError(
            "An estimator fits its own model, so family=, link= and weights= would have no effect. "
            "Leave them out, and set them inside the estimator."
        )
    if (variance := analysis.options["variance"]) in ("asymptotic", "stacked"):
        raise MebridgeError(
            f"variance={variance!r} needs each row's score, which an estimator does not give. "
            "Use variance='jackknife' or 'bootstrap'."
        )


def _replicated(analysis: Analysis) -> list[ErrorDescription]:
    return [error for error in analysis.errors if error._replicates]


def _check_replicates_on_every_row(study: Study) -> None:
    table, errors = study.sample.table, _replicated(study.analysis)
    blanks = [np.isnan([table.values[name] for name in error._replicates]) for error in errors]
    units = [error._unit for error in errors]
    for error, blank in zip(errors, blanks, strict=True):
        first = units.index(error._unit)
        if (single := ~error._in_substudy(table)).any():
            raise MebridgeError(
                f"empirical=True needs two or more replicates of {error._variable!r} on every row, "
                f"but {table.first(single)} has one. Drop those rows, or leave empirical out to "
                "pool the error variance."
            )
        if not np.array_equal(blank, blanks[first]):
            raise MebridgeError(
                f"empirical=True needs {errors[first]._variable!r} and {error._variable!r} "
                "measured on the same occasions, to keep the correlation of their errors. Blank "
                "the unpaired replicates, or leave empirical out."
            )


def _check_misclassified(study: Study) -> list[str]:
    analysis, sample = study.analysis, study.sample
    for error in analysis._misclassified:
        seen = levels_seen(sample.table, error.variable)
        is_outcome = error.variable == analysis._parsed.response.name
        if is_outcome and list(seen) != [0, 1]:
            raise MebridgeError(
                f"A misclassified outcome must be binary, but {error.variable!r} holds "
                "proportions. Give each subject a row, with 0 or 1."
            )
        if is_outcome and analysis._is_case_control and not error._partial_columns:
            raise MebridgeError(
                f"Sampling cases and controls by the recorded {error.variable!r} changes its "
                "sensitivity and specificity, so a matrix from outside the study does not hold. "
                "Estimate it from validated rows of the study itself, with truth=."
            )
        check_levels_alike(error, sample.table_of(error), list(seen.values()))
    weights = sample.weights
    by_row = [error for error in analysis._misclassified if not error._unit]
    if not by_row or weights.max() == 1 or (weights != np.rint(weights)).any():
        return []
    return [
        "MC-SIMEX misclassifies each row as a whole. If the weights count subjects, the "
        "correction may be wrong: give each subject a row."
    ]


METHOD = Simex()
