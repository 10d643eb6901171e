"""The outcome model on calibrated columns, and each row's influence on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.native.regression_calibration.by_moments import calibrate_by_moments
from mebridge.native.regression_calibration.by_regression import (
    calibrate_by_regression,
    reference_column,
)
from mebridge.native.regression_calibration.predictors import Calibration, Predictors
from mebridge.native.regression_calibration.ratio import slope
from mebridge.native.shared.error_covariance import ErrorCovariance, error_covariance
from mebridge.native.shared.model import digest, fit_model
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.fits import ModelFit
from mebridge.numerics.terms import Terms
from mebridge.results.steps import Step
from mebridge.spec.calibration_kinds import original_scale_columns
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.methods.regression_calibration import NOT_VALIDATED
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


@dataclass(frozen=True, eq=False)
class Corrected:
    """``is_calibrated`` marks the rows of ``matrix`` that hold predictions, not the truth."""

    model: ModelFit
    sample: Sample
    layout: Terms
    matrix: Floats
    predictors: Predictors
    calibrations: list[Calibration]
    is_calibrated: Bools
    errors: ErrorCovariance | None
    # The variable behind each term whose logarithm is what was calibrated.
    lognormal: dict[str, str]

    @property
    def terms(self) -> list[str]:
        return self.layout.names

    @property
    def coefficients(self) -> Floats:
        return self.model.coefficients

    @property
    def denominator(self) -> float:
        return slope(self)

    def influence(self) -> Influence:
        """Stacking the estimating equations comes to adding each row's influence by every route."""
        model = self.model
        total: Influence = {None: model.influence()}
        for calibration in self.calibrations:
            sensitivity = np.stack([model.sensitivity(j) for j in calibration.columns], axis=2)
            sensitivity[~self.is_calibrated] = 0
            for table, rows in calibration.influence(sensitivity).items():
                total[table] = total.get(table, 0) + rows
        return total

    def steps(self) -> list[Step]:
        if not self.calibrations:
            return []
        columns = np.concatenate([each.columns for each in self.calibrations])
        order = np.argsort(columns)
        names, predictors = [self.layout.columns[j] for j in columns[order]], self.predictors.names
        coefficients = np.hstack([each.coefficients for each in self.calibrations])[:, order]
        if self.sample.sets is not None:  # Each set has an intercept of its own.
            coefficients, predictors = coefficients[1:], predictors[1:]

        def labels(terms: list[str]) -> list[str]:
            return [f"log({self.lognormal[x]})" if x in self.lognormal else x for x in terms]

        return [
            *(self.errors.steps() if self.errors else []),
            Step.of(
                "calibration coefficients",
                "closed",
                coefficients,
                labels(names),
                labels(predictors),
            ),
            digest("calibrated values", self.matrix[:, columns[order]], names),
        ]


def correct(
    study: Study,
    sample: Sample,
    predictors: Predictors,
    naive: Floats,
    described: Sequence[ErrorDescription] | None = None,
    name: str = "the calibrated model",
) -> Corrected:
    """``naive`` coefficients start the fit. ``described`` replaces the analysis's own errors."""
    analysis, design = study.analysis, study.design
    described = analysis.errors if described is None else described
    sized = [error for error in described if error._gives_size]
    errors = error_covariance(sized, sample) if sized else None
    calibrations = (
        [calibrate_by_moments(study, sample, predictors, sized, errors)] if errors else []
    )
    referenced = [v for error in described if error not in sized for v in error._variables]
    calibrations += [
        calibrate_by_regression(study, sample, predictors, j) for j in design.using(referenced)
    ]
    matrix, terms = sample.matrix.copy(order="F"), study.terms
    for calibration in calibrations:
        matrix[:, calibration.columns] = calibration.values

    same_span = analysis.options["variant"] != "validation" and not errors
    start = _carried_over(naive, predictors, calibrations) if same_span else naive
    is_calibrated = np.ones(len(sample), dtype=bool)
    if analysis.options["variant"] == "validation":
        is_calibrated = ~analysis.errors[0]._in_substudy(sample.table)
        for j in design.using(referenced):
            matrix[~is_calibrated, j] = reference_column(study, sample, j)[0][~is_calibrated]
        if analysis.options["own_intercept"]:
            matrix = np.column_stack([matrix, is_calibrated])
            terms, start = terms.with_column(NOT_VALIDATED, start)
    model = fit_model(matrix, terms.columns, sample, analysis.family, start, name)
    original = (design.columns[j] for j in original_scale_columns(study))
    lognormal = {each.name: each.uses(analysis._error_prone)[0] for each in original}
    return Corrected(
        model, sample, terms, matrix, predictors, calibrations, is_calibrated, errors, lognormal
    )


def _carried_over(naive: Floats, predictors: Predictors, calibrations: list[Calibration]) -> Floats:
    """The coefficients that keep the naive linear predictor. Calibration by regression leaves the
    span of the columns unchanged, so they are the solution, and the fit only confirms them.
    """
    if len(predictors.names) != len(naive) or 0 in predictors.columns:
        return naive
    change = np.eye(len(naive))
    for calibration in calibrations:
        change[:, calibration.columns] = calibration.coefficients
    try:
        return np.linalg.solve(change, naive)
    except np.linalg.LinAlgError:  # The fit will name the collinear columns.
        return naive
