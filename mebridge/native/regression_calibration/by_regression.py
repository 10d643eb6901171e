"""Calibration from validation data or markers: regress the reference on what is observed."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.regression_calibration.in_sets import with_set_covariates
from mebridge.native.regression_calibration.predictors import Calibration, Predictors
from mebridge.native.shared.model import collinearity
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.linalg import CollinearError, orthogonalise
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import calibrating_rows


def reference_column(study: Study, sample: Sample, column: int) -> tuple[Floats, int | None]:
    """A design column rebuilt from the references, NaN where unseen, and the table it is in."""
    term, analysis = study.design.columns[column], study.analysis
    errors = [analysis._error_of(name) for name in term.uses(analysis._error_prone)]
    table = sample.table_of(errors[0])
    references = {
        error._variable: error._reference(table) for error in errors if error._has_reference
    }
    seen = ~np.isnan(list(references.values())).any(axis=0)
    rebuilt = np.where(seen, term.evaluate(table.values | references), np.nan)
    return rebuilt, sample.table_index(errors[0])


def calibrate_by_regression(
    study: Study, sample: Sample, predictors: Predictors, column: int
) -> Calibration:
    reference, source = reference_column(study, sample, column)
    seen = ~np.isnan(reference)
    everyone = predictors.matrix(sample.matrix, sample.table)
    if source is None:
        seen &= calibrating_rows(study.analysis, sample)
        substudy, root = with_set_covariates(sample, everyone, seen), np.sqrt(sample.weights[seen])
    else:
        external = sample.externals[source]
        substudy = predictors.matrix(study.design.matrix(external), external)
        root = np.ones(len(substudy))
    name, rows = study.design.names[column], len(substudy)
    kind = "controls" if source is None and study.analysis._is_case_control else "rows"
    error = study.analysis._error_of(
        study.design.columns[column].uses(study.analysis._error_prone)[0]
    )
    count = rows
    if error._unit:
        units = sample.units_of(error) if source is None else sample.units_in(source)
        count = len(np.unique(units.codes[seen]))
    if count <= (width := substudy.shape[1]):
        raise MebridgeError(
            f"Too few validation rows: the reference for {name!r} is seen on {count} "
            f"{'units' if error._unit else kind}, and a calibration on "
            f"{quoted(predictors.names)}{'' if sample.sets is None else ' within sets'} needs at "
            f"least {width + 1}. Collect more, or use fewer covariates."
        )
    try:
        q, _, r_inverse = orthogonalise(root[:, None] * substudy)
    except CollinearError as collinear:
        raise MebridgeError(
            f"In the {rows} {kind} that calibrate {name!r}, "
            f"{collinearity(collinear, predictors.names)}. "
            "Every term must vary there: merge rare levels, or remove the term."
        ) from None
    target = root * reference[seen]
    rotated = target @ q / rows
    residuals = target - q @ rotated
    r_inverse = r_inverse[: everyone.shape[1]]
    everyone_rotated = everyone @ r_inverse

    def influence(sensitivity: Floats) -> Influence:
        by_row = np.zeros((len(reference), sensitivity.shape[1]))
        by_row[seen] = (residuals[:, None] * q / rows) @ (everyone_rotated.T @ sensitivity[:, :, 0])
        return {source: by_row}

    def leverage() -> Influence:
        by_row = np.zeros(len(reference))
        by_row[seen] = np.sum(q**2, axis=1) / rows
        if error._unit:  # Its rows share one reference, and so one residual.
            by_row[:] = units.totals(by_row)
        return {source: by_row}

    values, coefficients = everyone_rotated @ rotated, r_inverse @ rotated
    variance = residuals @ residuals / (rows - len(rotated))
    covariance = variance / rows * r_inverse @ r_inverse.T
    return Calibration(
        [column], values[:, None], coefficients[:, None], influence, covariance, leverage
    )
