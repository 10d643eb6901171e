"""Regression calibration: its options, and the terms it can calibrate."""

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.calibration_kinds import (
    check_berkson_data,
    check_kinds,
    is_berkson,
    original_scale_columns,
)
from mebridge.spec.errors import Known, Markers, Replicates, Validation
from mebridge.spec.errors.kinds import KINDS, MULTIPLICATIVE, scale_note
from mebridge.spec.family import OutcomeModel
from mebridge.spec.formula.design import Column, term_columns
from mebridge.spec.law import check_options, check_terms, chosen_options, is_transported, uses_law
from mebridge.spec.law.terms import is_integrable, is_linear
from mebridge.spec.matched_sets import check_calibration_in_sets
from mebridge.spec.method import CONVERGENCE, SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice, flag
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import use
from mebridge.spec.substudy import check_internal, check_substudy

NOT_VALIDATED = "not_validated"
_LEAST_ROWS_A_STRATUM = 20
_BERKSON_ASSUMPTIONS = {
    "identity": "Berkson error with mean zero, which needs no correction",
    "log": "Berkson error; normal error for the intercept",
    "probit": "Normal Berkson error",
    "logit": "Normal Berkson error; the logistic curve is near a probit",
}
_OPTIONS = {
    "risk_sets=True": "within risk sets",
    "variance_term=True": "with the variance term",
    "transport='error'": "carrying over the external error model",
}
SUBSTUDY_VARIANTS = ("substudy", "efficient")


class RegressionCalibration(Method):
    title = "Regression calibration"
    options = {
        "variant": choice("standard", "validation", "substudy", "efficient"),
        "own_intercept": flag(True),
        "variance_term": flag(False),
        "risk_sets": flag(False),
        "transport": choice("calibration", "error"),
        "variance": choice("sandwich", "bootstrap", "model", "delta"),
        **SAMPLING,
        **CONVERGENCE,
    }
    error_types = (Known, Replicates, Validation, Markers)
    error_kinds = KINDS
    packages = ("mecor", "sandwich2stage")
    needs_external_covariates = True
    diagnostics = ("calibration_strain", "recorded_units")
    reviews = ("calibration_bias", "small_substudy", "other_population", "law.shape")
    calibrates = True
    ratio_variances = ("sandwich", "bootstrap", "delta")
    offers = (
        Offer(
            20,
            "Nondifferential error; a linear calibration",
            "The usual first choice. Approximate outside linear regression, and best when the "
            "effect is moderate.",
        ),
        Offer(21, "Nondifferential error; validated rows are typical", variant="validation"),
        Offer(
            22,
            "Unbiased references; the error may be differential",
            "Uses only the sub-study, so its intervals are wide, but the error may depend on the "
            "outcome.",
            title="Regression calibration in the sub-study",
            variant="substudy",
        ),
        Offer(
            23,
            "Nondifferential error; unbiased references",
            "Also uses the outcomes in the sub-study, for narrower intervals.",
            title="Efficient regression calibration",
            variant="efficient",
        ),
    )

    def serves(self, model: OutcomeModel) -> bool:
        return True

    def takes_term(self, column: Column, analysis: Analysis) -> bool:
        errors = [analysis._error_of(name) for name in column.uses(analysis._error_prone)]
        if is_berkson(analysis):
            return column.is_linear_in(analysis._error_prone)
        is_served = is_linear if analysis._model.is_matched else is_integrable
        return all(error._truth for error in errors) or is_served(column, analysis)

    def assumption(self, offer: Offer, study: Study) -> str:
        if is_berkson(study.analysis):
            return _BERKSON_ASSUMPTIONS[study.analysis.family.link]
        if original_scale_columns(study):
            return "Nondifferential error; a lognormal true value, log-linear in the covariates"
        if uses_law(study):
            return "Nondifferential error; a normal true value, linear in the covariates"
        return offer.assumption

    def what_is_no_ratio(self, analysis: Analysis) -> str | None:
        (error,), options = analysis.errors, analysis.options
        served = ("standard", "substudy") if error._markers else ("standard",)
        if options["variant"] not in served:
            return f"variant={options['variant']!r}" + (" and a truth" if error._truth else "")
        if is_berkson(analysis):
            return "Berkson error"
        terms = [each for each in term_columns(analysis._parsed) if each.uses(error._variables)]
        if error._kind == MULTIPLICATIVE and any(t.is_linear_in(error._variables) for t in terms):
            return "multiplicative error on its original scale"
        if not error._truth and (curved := [t.name for t in terms if not is_linear(t, analysis)]):
            return f"the term {curved[0]!r}"
        return next(iter(chosen_options(analysis)), None)

    def check(self, analysis: Analysis) -> None:
        check_kinds(analysis)
        check_options(analysis)
        if analysis._model.is_matched:
            check_calibration_in_sets(analysis)
        if analysis.options["variance"] == "delta":
            _check_delta(analysis)
        internal = all(e._truth and e._external is None for e in analysis.errors)
        if analysis.options["variant"] == "validation" and not internal:
            raise MebridgeError(
                "variant='validation' uses the truth where it is seen, so it needs internal "
                "Validation for every variable. Use variant='standard'."
            )
        if analysis.options["variant"] in SUBSTUDY_VARIANTS:
            _check_substudy_variant(analysis)

    def check_data(self, study: Study) -> list[str]:
        if is_berkson(study.analysis):
            check_berkson_data(study)
            return []
        if uses_law(study):
            check_terms(study)
        else:
            _check_truths(study)
        if study.analysis.options["variance"] == "delta":
            _check_delta_terms(study)
        _check_strata(study)
        _check_controls(study)
        if study.analysis.options["variant"] == "validation":
            _check_validation_variant(study)
        if study.analysis.options["variant"] in SUBSTUDY_VARIANTS:
            return check_substudy(study)
        return []

    def describe(self, analysis: Analysis) -> str:
        if is_berkson(analysis):
            return "Regression calibration for Berkson error"
        text = f"Regression calibration, {analysis.options['variant']} variant"
        chosen = chosen_options(analysis)
        internal = any(e._external is None or is_transported(e, analysis) for e in analysis.errors)
        text += ", calibrated on controls" if analysis._is_case_control and internal else ""
        text += ", within matched sets" if analysis._model.is_matched else ""
        text += "".join(f", {words}" for name, words in _OPTIONS.items() if name in chosen)
        return text + scale_note(analysis.errors)

    def describe_variance(self, analysis: Analysis) -> str:
        options = analysis.options
        if options["variance"] == "model" and is_berkson(analysis):
            return (
                "model-based; they ignore any change that the error makes to the outcome's "
                "variance function (variance='sandwich' allows for it)"
            )
        if options["variance"] == "model":
            return (
                "model-based; they ignore the uncertainty of the calibration "
                "(variance='sandwich' includes it)"
            )
        if options["variance"] == "delta":
            return (
                "delta method, as in mecor; they include the uncertainty of the calibration, "
                "taken to be independent of the naive fit"
            )
        text = variance_name(analysis)
        if is_berkson(analysis):
            return f"{text}; they treat the given error size as known"
        text += "; they include the uncertainty of the estimated calibration"
        if any(error._replicates for error in analysis.errors):
            text += " and error variance"
        if not all(error._is_estimated for error in analysis.errors):
            text += ", and treat the given error size as known"
        return text


def _no_delta(need: str) -> MebridgeError:
    return MebridgeError(f"variance='delta' needs {need}. Use variance='sandwich' or 'bootstrap'.")


def _check_delta(analysis: Analysis) -> None:
    if analysis.options["variant"] != "standard":
        raise _no_delta("variant='standard'")
    if len(analysis.errors) > 1 or not analysis.errors[0]._has_reference:
        raise _no_delta("one variable, with Validation or Markers")
    if analysis._model.has_intercept and not analysis._parsed.has_intercept:
        raise _no_delta("an intercept")


def _check_delta_terms(study: Study) -> None:
    if len(study.design.using(study.analysis._error_prone)) > 1:
        raise _no_delta("the error-prone variable to be in only one term")


def _check_substudy_variant(analysis: Analysis) -> None:
    variant = f"variant={analysis.options['variant']!r}"
    if not analysis._model.is_glm:
        raise MebridgeError(
            f"{variant} cannot serve the {analysis.family.name} family. Use variant='standard'."
        )
    if not any(error._has_reference for error in analysis.errors):
        raise MebridgeError(
            f"{variant} needs a sub-study: Markers, or internal Validation. Use variant='standard'."
        )
    check_internal(analysis, variant)
    if (analysis.options["variant"], analysis.options["variance"]) == ("efficient", "model"):
        raise MebridgeError(
            f"{variant} weights its parts by variances that include the calibration's, so "
            "variance='model' does not apply. Use variance='sandwich' or 'bootstrap'."
        )


def _check_strata(study: Study) -> None:
    """Moments within strata spend one row's worth of variance on each stratum's mean."""
    follow_up, errors = study.sample.follow_up, study.analysis.errors
    if follow_up is None or not any(error._gives_size for error in errors):
        return
    if follow_up.strata.max() * _LEAST_ROWS_A_STRATUM > len(study.sample):
        raise MebridgeError(
            f"The calibration has a term for each stratum, and {follow_up.strata.max() + 1:,} "
            f"strata of fewer than {_LEAST_ROWS_A_STRATUM} rows on average would make it correct "
            "too much. " + use(study, "simex")
        )


def _check_controls(study: Study) -> None:
    analysis = study.analysis
    by_moments = any(error._gives_size for error in analysis.errors)
    if by_moments and analysis._is_case_control and (study.sample.outcome == 0).sum() < 2:
        raise MebridgeError(
            "A case-control study is calibrated on its controls, and there is only one. More "
            "controls are needed."
        )


def _check_truths(study: Study) -> None:
    """Each validated column is rebuilt from the true values."""
    analysis = study.analysis
    for column in study.design.columns:
        errors = [analysis._error_of(name) for name in column.uses(analysis._error_prone)]
        if not errors or not errors[0]._truth:
            continue
        table = study.sample.table_of(errors[0])
        truths = {error._variable: error._truth for error in errors if error._truth}
        rebuilt = column.evaluate(table.values | {w: table.values[x] for w, x in truths.items()})
        undefined = ~np.isfinite(rebuilt) & table.complete(truths.values())
        if undefined.any():
            raise MebridgeError(
                f"{column.name!r} is undefined at the true value in {table.first(undefined)}. "
                "Correct that value, or change the term."
            )


def _check_validation_variant(study: Study) -> None:
    first, *others = (error._in_substudy(study.sample.table) for error in study.analysis.errors)
    if any((seen != first).any() for seen in others):
        raise MebridgeError(
            "variant='validation' needs every truth to be seen on the same rows. "
            "Use variant='standard'."
        )
    if first.all():
        raise MebridgeError(
            "The truth is seen on every row, so there is nothing to calibrate. "
            "Fit the true variable with naive."
        )
    if NOT_VALIDATED in study.design.names and study.analysis.options["own_intercept"]:
        raise MebridgeError(f"{NOT_VALIDATED!r} names this variant's own term. Rename the column.")


METHOD = RegressionCalibration()
