"""RECS: its options, and the combinations of them that it can serve."""

from math import prod
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.error_model import (
    MEAN_TRUTH,
    TRUTH,
    ErrorModel,
    checked_error_model,
    error_models,
)
from mebridge.spec.errors import ErrorDescription, Known, Replicates, Validation
from mebridge.spec.formula.design import Column
from mebridge.spec.mean_model import MeanModel, checked_mean_model, mean_model_of
from mebridge.spec.method import BIASED, CORRECTED, SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import Option, choice, count, finite_number, flag, one_of
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use
from mebridge.spec.units import unit_columns, without_unit

# The most outer and inner nodes along each axis, by the number of error-prone variables.
_MOST_NODES = {1: (60, 60), 2: (60, 60), 3: (8, 6), 4: (6, 4), 5: (6, 3)}
_MOST_CELLS = 2e8


def _checked_penalty(name: str, value: Any) -> str | float:
    if isinstance(value, str):
        return one_of(name, value, ("gcv", "naive"))
    if finite_number(name, value) < 0:
        raise MebridgeError(f"{name} must be 'gcv' or a number of 0 or more, not {value!r}.")
    return float(value)


def models_of(analysis: Analysis) -> dict[str, ErrorModel]:
    return error_models(analysis.options, analysis._error_prone)


def exact_names(model: ErrorModel, analysis: Analysis) -> list[str]:
    """The exact columns, the outcome among them, that a variance function reads."""
    return [n for n in model._names if n not in (TRUTH, MEAN_TRUTH, *analysis._error_prone)]


def node_counts(analysis: Analysis) -> tuple[int, int]:
    """The outer and inner nodes used along each axis."""
    outer, inner = _MOST_NODES[len(analysis._error_prone)]
    return min(analysis.options["nodes"], outer), min(analysis.options["inner_nodes"], inner)


class Recs(Method):
    title = "RECS"
    options = {
        "error_model": Option(checked_error_model("error_model", "normal"), checked_error_model),
        "mean_model": Option(None, checked_mean_model),
        "basis": count(6, 2, 12),
        "nodes": count(20, 3, 60),
        "inner_nodes": count(20, 3, 60),
        "penalty": Option("gcv", _checked_penalty),
        "check_nodes": flag(True),
        "variance": choice("sandwich", "bootstrap"),
        **SAMPLING,
    }
    error_types = (Known, Replicates, Validation)
    families = ("gaussian", "binomial", "poisson")
    diagnostics = ("recs_error_model",)
    offers = (
        Offer(
            100,
            "Normal error; the true value may have any distribution",
            "Assumes normal errors, but no distribution for the true values. Suits a large "
            "error or a strong effect, at the price of wider intervals.",
            title="Regularised corrected score (RECS)",
        ),
    )

    def under_selection(self, analysis: Analysis) -> str:
        validated = [m for v, m in models_of(analysis).items() if analysis._error_of(v)._truth]
        return BIASED if any(each.bias or each.variance for each in validated) else CORRECTED

    def extra_columns(self, analysis: Analysis) -> tuple[str, ...]:
        names = [n for model in models_of(analysis).values() for n in exact_names(model, analysis)]
        return tuple(dict.fromkeys(names))

    def extra_external_columns(
        self, analysis: Analysis, error: ErrorDescription
    ) -> tuple[str, ...]:
        (variable,) = error._variables
        return tuple(exact_names(models_of(analysis)[variable], analysis))

    def check(self, analysis: Analysis) -> None:
        family, options = analysis.family, analysis.options
        if family.link != (canonical := family.model.links[0]):
            raise MebridgeError(
                f"recs cannot serve the {family.link} link. Use {canonical}. A MeanModel, with no "
                "link=, can state another mean if that stays strictly inside the outcome's range "
                "for every true value." + or_use(analysis, "simex", "regression_calibration")
            )
        _check_sizes(analysis)
        for name, model in models_of(analysis).items():
            _check_error_model(analysis, name, model)
        if mean := mean_model_of(options):
            _check_mean_model(analysis, mean)
        is_clustered = analysis._cluster or unit_columns(analysis.errors)
        if options["penalty"] == "naive" and (is_clustered or self.is_random(analysis)):
            raise MebridgeError(
                "penalty='naive' has only a model-based variance. For clusters or a bootstrap, "
                "use naive, or give the error as Known with a variance of 0."
            )

    def takes_term(self, column: Column, analysis: Analysis) -> bool:
        return not any(part.jumps_in(analysis._error_prone) for part in column.parts)

    def check_data(self, study: Study) -> list[str]:
        analysis, warnings = study.analysis, []
        for column in study.design.columns:
            if not self.takes_term(column, analysis):
                raise MebridgeError(
                    f"RECS cannot correct {column.name!r}, since its quadrature needs a term with "
                    "no jumps. Write a smooth one, such as a spline."
                    + or_use(study, "regression_calibration", "simex")
                )
        _check_memory(study)
        counts = node_counts(analysis)
        if counts != (analysis.options["nodes"], analysis.options["inner_nodes"]):
            warnings.append(
                f"With {len(analysis._error_prone)} error-prone variables, the quadrature is "
                f"limited to nodes={counts[0]} and inner_nodes={counts[1]}."
            )
        for model in models_of(analysis).values():
            if isinstance(model.law, dict) and model.law["placed"]:
                warnings.append(
                    f"Only the shape of {model.law['name']} is used, not its loc or scale. The "
                    "error's size comes from its description, and its mean from bias=."
                )
        return warnings

    def nodes(self, analysis: Analysis) -> int:
        return prod(node_counts(analysis)) ** len(analysis._error_prone)

    def is_closed_form(self, analysis: Analysis) -> bool:
        return False

    def naive_analysis(self, analysis: Analysis) -> Analysis:
        if analysis.options["mean_model"]:
            errors = [without_unit(error) for error in analysis.errors]
            return analysis.replace(
                error=errors, penalty="naive", variance="sandwich", cluster=None
            )
        return super().naive_analysis(analysis)

    def describe(self, analysis: Analysis) -> str:
        if analysis.options["penalty"] == "naive":
            return "Naive fit, which ignores the measurement error"
        return "Regularised corrected score (RECS)"

    def describe_variance(self, analysis: Analysis) -> str:
        options = analysis.options
        if options["penalty"] == "naive":
            return "model-based"
        name = variance_name(analysis)
        if any(error._is_estimated for error in analysis.errors):
            return f"{name}; they include the uncertainty of the estimated error model"
        return f"{name}; they treat the given error model as known"


def _check_sizes(analysis: Analysis) -> None:
    if len(analysis._error_prone) > max(_MOST_NODES):
        raise MebridgeError(
            f"recs serves at most {max(_MOST_NODES)} error-prone variables, since its work grows "
            "as a power of their number. Use regression_calibration or simex."
        )
    basis, (nodes, inner) = analysis.options["basis"], node_counts(analysis)
    # With one or two variables, as many nodes as functions would leave GCV no residual.
    if nodes < basis + (len(analysis._error_prone) < 3) or 2 * inner < basis:
        raise MebridgeError(
            f"basis={basis} is too large for {nodes} nodes and {inner} inner nodes. Use more "
            "nodes than basis functions and at least half as many inner nodes, or a lower basis."
        )


def _check_error_model(analysis: Analysis, name: str, model: ErrorModel) -> None:
    error = analysis._error_of(name)
    validated = bool(error._truth)
    if not validated and (model.bias == "linear" or MEAN_TRUTH in model._names):
        raise MebridgeError(
            f"The error model of {name!r} has a bias or a mean_truth to estimate, which takes true "
            "values. Use Validation, or give the numbers, as in bias=(1.2, 0.6)."
        )
    truths = [each._truth for each in analysis.errors]
    if partial := [each for each in exact_names(model, analysis) if each in truths]:
        raise MebridgeError(
            f"The variance function uses the column {quoted(partial)}, which most rows lack. "
            f"Write {TRUTH!r} for the true value."
        )
    measures = {each for described in analysis.errors for each in described._partial_columns}
    if noisy := [each for each in exact_names(model, analysis) if each in measures]:
        raise MebridgeError(
            f"The variance function uses {quoted(noisy)}, which is itself measured with error. "
            "Use only exact columns and the outcome."
        )
    if TRUTH in model._names and name != TRUTH and TRUTH in analysis._parsed.columns:
        raise MebridgeError(
            f"In a variance function {TRUTH!r} is the true value of {name!r}, but the formula "
            "also has a column of that name. Rename the column."
        )
    if isinstance(error, Known):
        if model.parameters:
            raise MebridgeError(
                f"With Known there are no data to estimate {quoted(model.parameters)} from. "
                "Write the numbers into the variance function, or use Validation."
            )
        if error.reliability is not None and model.variance:
            raise MebridgeError(
                "A reliability fixes the error's variance, so it cannot have a variance function. "
                f"Use Known({name!r}, variance=1), which the function then multiplies."
            )
        if error.cov is not None and len(error._variables) > 1 and not model._may_correlate:
            raise MebridgeError(
                "cov= fixes the joint law only of normal errors with no variance function. "
                "Use variance= for independent errors."
            )
    elif model.variance:
        unseen = {TRUTH, *analysis._error_prone} - ({TRUTH, name} if validated else set())
        if needed := [each for each in model._names if each in unseen]:
            raise MebridgeError(
                f"The variance function of {name!r} depends on the true value of {quoted(needed)}, "
                f"which its {type(error).__name__} does not show. Remove that, or give the "
                "function's numbers and use Known with variance=1."
            )
        if not model.parameters:
            raise MebridgeError(
                f"The variance function of {name!r} has nothing to estimate. Name its unknowns "
                "in parameters=, or use Known with variance=1."
            )
    if clash := [each for each in model.parameters if each in analysis._parsed.columns]:
        raise MebridgeError(f"{quoted(clash)} is both a parameter and a column. Rename one.")


def _check_mean_model(analysis: Analysis, mean: MeanModel) -> None:
    formula = analysis._parsed
    plain = all(variable.is_bare for variable in formula.variables)
    plain &= all(len(term) <= 1 for term in formula.terms) and not formula.offsets
    if not plain or set(formula.predictor_columns) != set(mean._columns):
        raise MebridgeError(
            "With a MeanModel, the formula's right side only lists the mean's columns, joined by "
            f"+. Those are {quoted(mean._columns) or 'none'}: list just them, and give every "
            "parameter a start."
        )


def _check_memory(study: Study) -> None:
    analysis, size = study.analysis, len(study.analysis._error_prone)
    if mean := mean_model_of(analysis.options):
        if factors := [name for name in mean._columns if name in study.table.levels]:
            raise MebridgeError(
                f"A MeanModel needs numbers, but {quoted(factors)} is categorical. "
                "Make a 0/1 column for each level."
            )
        if len(study.rows) <= len(mean.start):
            raise MebridgeError("The mean has as many parameters as there are rows. Use fewer.")
    width = len(mean.start if mean else study.design.columns)
    of_sizes = [name for error in analysis.errors for name in error._required_columns]
    if of_sizes or analysis._spec.extra_columns(analysis):
        basis = analysis.options["basis"]
        width = max(width, basis**size if size < 3 else basis * size)
    cells = node_counts(analysis)[0] ** size * width
    if len(study.rows) * cells > _MOST_CELLS and _patterns(study) * cells > _MOST_CELLS:
        raise MebridgeError(
            f"RECS on {len(study.rows):,} rows with these nodes would need several gigabytes. "
            "Lower nodes= (10 is usually enough)." + or_use(study, "regression_calibration")
        )


def _patterns(study: Study) -> int:
    """How many rows differ in something other than their measurements, and so share no work."""
    analysis, sample = study.analysis, study.sample
    names = {*analysis._parsed.predictor_columns, *analysis._spec.extra_columns(analysis)}
    names |= {name for error in analysis.errors for name in error._required_columns}
    traits = [sample.values[name] for name in names - set(analysis._error_prone)]
    traits += [error._counts(sample.table) for error in analysis.errors]
    return len(np.unique(np.column_stack([sample.outcome, sample.offset, *traits]), axis=0))


METHOD = Recs()
