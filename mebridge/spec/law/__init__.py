"""When calibration goes by a conditional law, and what it then serves.

docs/methods/conditional-law.md defines it.
"""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.errors.kinds import BERKSON, MULTIPLICATIVE, variables_of_kind
from mebridge.spec.formula.design import Column
from mebridge.spec.law.critical import critical_values
from mebridge.spec.law.terms import (
    curved_variables,
    is_integrable,
    is_linear,
    is_straight,
    prone_parts,
)
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use
from mebridge.spec.table import Table

_SETTINGS = {"variance_term": True, "risk_sets": True, "transport": "error"}


def chosen_options(analysis: Analysis) -> list[str]:
    """Those that call for the law, as the user would write them."""
    options = analysis.options
    return [f"{name}={value!r}" for name, value in _SETTINGS.items() if options.get(name) == value]


def is_transported(error: ErrorDescription, analysis: Analysis) -> bool:
    return error._external is not None and analysis.options.get("transport") == "error"


def uses_law(study: Study) -> bool:
    analysis = study.analysis
    if "variance_term" not in analysis._spec.options or variables_of_kind(analysis.errors, BERKSON):
        return False
    return bool(chosen_options(analysis) or _unserved_column(study))


def nonlinear_columns(study: Study) -> list[Column]:
    return [each for each in study.design.columns if not is_linear(each, study.analysis)]


def needs_spread(study: Study) -> bool:
    """Whether the model uses Cᵢ as well as mᵢ."""
    return bool(study.analysis.options["variance_term"] or nonlinear_columns(study))


def shared_covariates(study: Study, table: Table) -> list[Column]:
    """Z₀: the design's exact columns that can be built in an external table."""
    return [
        column
        for column in study.design.columns
        if column.parts
        and not column.uses(study.analysis._error_prone)
        and all(name in table.values for part in column.parts for name in part.expression.columns)
    ]


def _unserved_column(study: Study) -> Column | None:
    """The first that neither a regression of its own, nor moments, nor the lognormal can serve."""
    analysis, design = study.analysis, study.design
    logged = variables_of_kind(analysis.errors, MULTIPLICATIVE)
    columns = [design.columns[j] for j in design.using(analysis._error_prone)]
    has_original = any(c.uses(logged) and c.is_linear_in(logged) for c in columns)
    forms: dict[str, str] = {}
    for column in columns:
        errors = [analysis._error_of(name) for name in column.uses(analysis._error_prone)]
        if has_original and (len(column.parts) > 1 or not errors[0]._gives_size):
            return column
        if column.uses(logged):
            part, *others = prone_parts(column, analysis)
            is_served = column.is_linear_in(analysis._error_prone) or is_straight(part, analysis)
            form = forms.setdefault(column.uses(logged)[0], part.label)
            if others or not is_served or form != part.label:
                return column
        elif not column.is_linear_in(analysis._error_prone):
            tables = {study.sample.table_index(error) for error in errors}
            if len(tables) > 1 or not all(error._truth for error in errors):
                return column
    return None


def check_options(analysis: Analysis) -> None:
    options, model = analysis.options, analysis._model
    has_external = any(error._external is not None for error in analysis.errors)
    if chosen := chosen_options(analysis):
        _check_setting(analysis, chosen[0], "Leave that option out.")
    if options["variance_term"]:
        if not (model.has_risk_sets or (model.is_glm and model.link_name == "log")):
            raise MebridgeError(
                "variance_term=True is for Cox regression and generalised linear models with the "
                f"log link, and this model is {model}. Leave that option out."
            )
        if options["convergence"] == "r":
            raise MebridgeError(
                "R has no default way to fit the variance term, so convergence='r' does not apply "
                "to variance_term=True. Leave convergence out."
            )
    if options["risk_sets"] and not model.has_risk_sets:
        raise MebridgeError(
            f"risk_sets=True is for Cox regression, and this model is {model}. Leave it out."
        )
    if options["risk_sets"] and has_external and options["transport"] != "error":
        raise MebridgeError(
            "An external table has no risk sets to calibrate in. With risk_sets=True, add "
            "transport='error', which carries its error model over to the study's own."
        )
    if options["transport"] == "error" and not has_external:
        raise MebridgeError(
            "transport='error' carries an error model over from an external table, and there is "
            "none. Give one with Validation(..., data=table), or leave transport out."
        )
    for error in analysis.errors:
        if is_transported(error, analysis) and error._selection == RECORDED:
            raise MebridgeError(
                f"transport='error' regresses {error._variable!r} on its truth, which is biased in "
                "rows that were chosen by their record. Leave transport out: the calibration "
                "holds in such rows."
            )


def _check_setting(analysis: Analysis, what: str, otherwise: str) -> None:
    options = analysis.options
    if variables_of_kind(analysis.errors, BERKSON):
        fault, remedy = "Berkson error", otherwise
    elif analysis._model.is_matched:
        fault, remedy = "matched sets, whose means cannot be estimated", otherwise
    elif options["variant"] not in ("standard", "validation"):
        fault, remedy = f"variant={options['variant']!r}", "Use variant='standard'."
    elif options["variance"] == "delta":
        fault, remedy = "variance='delta'", "Use variance='sandwich' or 'bootstrap'."
    elif analysis._interval == "fieller":
        fault, remedy = "interval='fieller'", "Use the bootstrap, with interval='percentile'."
    else:
        return
    raise MebridgeError(f"Regression calibration cannot combine {what} with {fault}. {remedy}")


def check_terms(study: Study) -> None:
    """For an analysis that uses the law."""
    analysis, curved = study.analysis, nonlinear_columns(study)
    if column := _unserved_column(study):
        _check_setting(analysis, f"the term {column.name!r}", use(study, "simex"))
    if curved and analysis.options["variance_term"]:
        raise MebridgeError(
            f"variance_term=True needs terms that are linear in the true values, and "
            f"{curved[0].name!r} is not. Leave that option out." + or_use(study, "corrected_score")
        )
    logged = variables_of_kind(analysis.errors, MULTIPLICATIVE)
    for column in curved:
        if not is_integrable(column, analysis):
            raise MebridgeError(
                f"Regression calibration cannot correct {column.name!r}. It serves any function "
                "of one error-prone variable, and its product, written with ':', with one other."
                + or_use(study, "simex")
            )
        for name in curved_variables(column, analysis):
            parts = [part for part in column.parts if name in part.expression.columns]
            try:
                critical_values(parts, name, study.sample.values, name in logged)
            except MebridgeError as refusal:
                raise MebridgeError(f"{refusal}{or_use(study, 'simex')}") from None
    if needs_spread(study):
        _check_markers(study, repr(curved[0].name) if curved else "variance_term=True")


def _check_markers(study: Study, what: str) -> None:
    for error in (each for each in study.analysis.errors if each._markers):
        shown = np.sum([study.sample.table.complete([name]) for name in error._markers], axis=0)
        if shown.max() < 2:
            raise MebridgeError(
                f"Calibrating with {what} needs the variance of the truth given "
                f"{quoted(error._variables)}, which one marker a row cannot show. Give a second "
                "marker on some rows, or Validation data."
            )
