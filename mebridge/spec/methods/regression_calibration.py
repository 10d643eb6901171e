"""Regression calibration: its options, and the terms it can calibrate."""

import numpy as np
from scipy.special import betainc

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.calibration_kinds import (
    check_berkson_data,
    check_kinds,
    check_multiplicative_design,
    check_multiplicative_term,
    is_berkson,
    lognormal_doubts,
)
from mebridge.spec.design import Column
from mebridge.spec.errors import Known, Markers, Replicates, Validation
from mebridge.spec.errors.base import seen_counts
from mebridge.spec.errors.kinds import KINDS, MULTIPLICATIVE, scale_note
from mebridge.spec.family import COX, GLM_FAMILIES
from mebridge.spec.method import SAMPLING, Method, variance_name
from mebridge.spec.options import choice, flag
from mebridge.spec.study import Study
from mebridge.spec.substudy import check_internal, check_substudy

NOT_VALIDATED = "not_validated"
_LEAST_ROWS_A_STRATUM = 20
_SELECTION_P_VALUE = 0.001
SUBSTUDY_VARIANTS = ("substudy", "efficient")


class RegressionCalibration(Method):
    title = "Regression calibration"
    options = {
        "variant": choice("standard", "validation", "substudy", "efficient"),
        "own_intercept": flag(True),
        "variance": choice("sandwich", "bootstrap", "model"),
        **SAMPLING,
    }
    error_types = (Known, Replicates, Validation, Markers)
    error_kinds = KINDS
    families = (*GLM_FAMILIES, COX)
    packages = ("mecor",)
    needs_external_covariates = True

    def check(self, analysis: Analysis) -> None:
        check_kinds(analysis)
        internal = all(isinstance(e, Validation) and e.data is None for e in analysis.errors)
        if analysis.options["variant"] == "validation" and not internal:
            raise MebridgeError(
                "variant='validation' uses the truth where it is seen, so it needs internal "
                "Validation for every variable. Use variant='standard'."
            )
        if analysis.options["variant"] in SUBSTUDY_VARIANTS:
            _check_substudy_variant(analysis)

    def check_data(self, study: Study) -> list[str]:
        if is_berkson(study.analysis):
            return check_berkson_data(study)
        for column in study.design.columns:
            _check_term(column, study)
        check_multiplicative_design(study)
        _check_strata(study)
        _check_controls(study)
        if study.analysis.options["variant"] == "validation":
            _check_validation_variant(study)
        if study.analysis.options["variant"] in SUBSTUDY_VARIANTS:
            return check_substudy(study)
        return _selective_replicates(study) + lognormal_doubts(study)

    def describe(self, analysis: Analysis) -> str:
        if is_berkson(analysis):
            return "Regression calibration for Berkson error"
        text = f"Regression calibration, {analysis.options['variant']} variant"
        internal = any(error._external is None for error in analysis.errors)
        text += ", calibrated on controls" if analysis._is_case_control and internal else ""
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
        text = variance_name(analysis)
        if is_berkson(analysis):
            return f"{text}; they treat the given error size as known"
        text += "; they include the uncertainty of the estimated calibration"
        if any(isinstance(error, Replicates) for error in analysis.errors):
            text += " and error variance"
        if any(isinstance(error, Known) for error in analysis.errors):
            text += ", and treat the given error size as known"
        return text


def _check_substudy_variant(analysis: Analysis) -> None:
    variant = f"variant={analysis.options['variant']!r}"
    if analysis.family.name not in GLM_FAMILIES:
        raise MebridgeError(
            f"{variant} cannot serve the {analysis.family.name} family. Use variant='standard'."
        )
    if not any(isinstance(error, Markers | Validation) for error in analysis.errors):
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
    if follow_up is None or not any(isinstance(error, Known | Replicates) for error in errors):
        return
    if follow_up.strata.max() * _LEAST_ROWS_A_STRATUM > len(study.sample):
        raise MebridgeError(
            f"The calibration has a term for each stratum, and {follow_up.strata.max() + 1:,} "
            f"strata of fewer than {_LEAST_ROWS_A_STRATUM} rows on average would make it correct "
            "too much. Use simex, or fewer strata."
        )


def _check_controls(study: Study) -> None:
    analysis = study.analysis
    by_moments = any(isinstance(error, Known | Replicates) for error in analysis.errors)
    if by_moments and analysis._is_case_control and (study.sample.outcome == 0).sum() < 2:
        raise MebridgeError(
            "A case-control study is calibrated on its controls, and there is only one. More "
            "controls are needed."
        )


def _selective_replicates(study: Study) -> list[str]:
    """Carroll's moments weight rows by their counts, so those must not depend on the covariates."""
    warnings, matrix = [], study.sample.matrix
    for error in study.analysis.errors:
        if not isinstance(error, Replicates):
            continue
        counts = seen_counts(study.sample.table, error._partial_columns)
        counts -= counts.mean()
        if not counts.any():
            continue
        centred = matrix - matrix.mean(axis=0)
        centred = centred[:, np.ptp(matrix, axis=0) > 0]
        centred /= centred.std(axis=0)
        slopes, _, rank, _ = np.linalg.lstsq(centred, counts)
        left = np.sum((counts - centred @ slopes) ** 2) / (counts @ counts)
        df = len(counts) - rank - 1
        if df > 0 and left < 0.99 and betainc(df / 2, rank / 2, left) < _SELECTION_P_VALUE:
            warnings.append(
                f"The number of replicates of {error.variable!r} depends on the covariates, which "
                "biases this calibration. Use maximum_likelihood or simex, or give each row's "
                "error variance with Known."
            )
    return warnings


def _check_term(column: Column, study: Study) -> None:
    analysis = study.analysis
    errors = [analysis._error_of(name) for name in column.uses(analysis._error_prone)]
    if any(error._kind == MULTIPLICATIVE for error in errors):
        check_multiplicative_term(column, study)
    elif not column.is_linear_in(analysis._error_prone) and (
        not all(isinstance(error, Validation) for error in errors)
        or len({study.sample.table_index(error) for error in errors}) > 1
    ):
        raise MebridgeError(
            f"Regression calibration cannot correct {column.name!r}: a function of a calibrated "
            "value is not the calibrated value of the function. Use simex, which rebuilds such "
            "terms, or give Validation data for its variables in one table. If the error is "
            "additive on the transformed scale, transform the columns first, or for a logarithm "
            "use kind='multiplicative'."
        )
    if errors and isinstance(errors[0], Validation):
        table = study.sample.table_of(errors[0])
        truths = {e.variable: e.truth for e in errors if isinstance(e, Validation)}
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
