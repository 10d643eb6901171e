"""The rows that calibrate, and the checks shared by methods that use an internal sub-study."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Bools
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import seen_counts
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, serving, use
from mebridge.spec.sample import Sample
from mebridge.spec.units import noun

_FEW_CLUSTERS = 20
_FEW_IN_A_GROUP = 10


def referenced(analysis: Analysis) -> list[ErrorDescription]:
    return [error for error in analysis.errors if error._has_reference]


def calibrating_rows(analysis: Analysis, sample: Sample) -> Bools:
    """In a case-control study only the controls stand for the population."""
    return sample.outcome == 0 if analysis._is_case_control else np.ones(len(sample), bool)


def substudy_rows(analysis: Analysis, sample: Sample) -> Bools:
    """The rows on which every variable with markers or a truth has a reference."""
    return np.all([error._in_substudy(sample.table) for error in referenced(analysis)], axis=0)


def check_internal(analysis: Analysis, who: str) -> None:
    if any(error._external is not None for error in analysis.errors):
        raise MebridgeError(
            f"{who} needs the outcome beside the truth, so it cannot use an external table. "
            + _for_external_table(analysis)
        )


def _for_external_table(analysis: Analysis) -> str:
    if serving(analysis, "regression_calibration"):
        return "Use regression_calibration with variant='standard'."
    return use(analysis, "mi_ec", "simex")


def check_substudy(study: Study) -> list[str]:
    """Refuse a sub-study that says nothing about the outcome. Returns any warnings."""
    analysis, sample = study.analysis, study.sample
    inside = substudy_rows(analysis, sample)
    size, counted = min((np.sum(inside & sample.counted(e)), noun(e)) for e in referenced(analysis))
    if size <= len(study.design.columns):
        columns = [name for error in referenced(analysis) for name in error._partial_columns]
        raise MebridgeError(
            f"The sub-study ({quoted(columns)}) has only {size} usable {counted}, too few "
            f"for {len(study.design.columns)} coefficients. Collect more, or use fewer terms."
        )
    warnings = _check_outcomes(study, inside)
    for error in referenced(analysis):
        repeated = seen_counts(sample.table, error._partial_columns)[inside] >= 2
        if error._markers and not repeated.any():
            raise single_markers(error._variable, "sub-study rows")
    if sample.cluster and (count := len(np.unique(sample.clusters[inside]))) < _FEW_CLUSTERS:
        if count < 2:
            raise one_cluster()
        warnings.append(
            f"The sub-study lies in only {count} clusters, so the standard errors may be too small."
        )
    return warnings


def single_markers(variable: str, rows: str) -> MebridgeError:
    return MebridgeError(
        f"None of the {rows} has two markers of {variable!r}, so their noise cannot be estimated. "
        "Repeat the marker; or if it is exact, describe it with Validation; or use "
        "regression_calibration with variant='standard', which needs only one."
    )


def one_cluster() -> MebridgeError:
    return MebridgeError(
        "The sub-study lies in one cluster, so its variance cannot be estimated. "
        "Check the column of clusters."
    )


def check_one_variable(analysis: Analysis) -> None:
    """The scope of the methods that substitute one variable, given the outcome."""
    who, family = analysis.method, analysis.family
    if not (family.is_linear or family.model.is_logistic):
        raise MebridgeError(
            f"{who} serves linear and logistic regression, not the {family.link} link. "
            + use(analysis, "regression_calibration", "simex")
        )
    if len(analysis._error_prone) > 1:
        raise MebridgeError(
            f"{who} corrects one variable, not {quoted(analysis._error_prone)}. "
            + use(analysis, "regression_calibration", "simex")
        )
    if analysis._parsed.offsets:
        raise MebridgeError(
            f"{who} cannot serve an offset. Make it a term."
            + or_use(analysis, "regression_calibration", "simex")
        )
    check_internal(analysis, who)


def check_one_term(study: Study) -> None:
    who, (variable,) = study.analysis.method, study.analysis._error_prone
    for j in study.design.using([variable]):
        column = study.design.columns[j]
        if len(column.parts) > 1 or not column.is_linear_in([variable]):
            raise MebridgeError(
                f"{who} keeps only the linear relation of {variable!r} to the outcome and "
                f"covariates, so it cannot correct {column.name!r}. If it is a product with a "
                "factor, analyse the groups apart."
                + or_use(study, "regression_calibration", "simex")
            )
    binomial = study.analysis._model.is_binary
    if binomial and not np.isin(study.sample.outcome, (0, 1)).all():
        raise MebridgeError(
            f"{who} models cases and controls apart, so the outcome must be 0 or 1 in every row. "
            "Give each person a row."
        )


def _check_outcomes(study: Study, inside: Bools) -> list[str]:
    outcome, label = study.sample.outcome[inside], study.analysis._parsed.response.label
    binomial = study.analysis._model.is_binary
    if outcome.min() == outcome.max():
        lack = {0: "no cases", 1: "no controls"}.get(outcome[0]) if binomial else None
        raise MebridgeError(
            f"The sub-study has {lack or 'only one value of the outcome'}: {label!r} is "
            f"{outcome[0]:g} on all its {len(outcome):,} rows, so it cannot relate the true value "
            "to the outcome. Enlarge it, or use regression_calibration with variant='standard'."
        )
    if not binomial or not np.isin(outcome, (0, 1)).all():
        return []
    return [
        f"The sub-study has only {count} {group}, so the estimate and its interval are unreliable."
        for group, count in (("cases", np.sum(outcome == 1)), ("controls", np.sum(outcome == 0)))
        if count < _FEW_IN_A_GROUP
    ]
