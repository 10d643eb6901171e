"""An analysis as the call to a published R package that its own users would write.

Only simple analyses have one. For the rest, an adapter must prepare the package's inputs.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mebridge.audit.r_source import is_plain_name, r_value, short_value
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription, Known
from mebridge.spec.formula.functions import role_of
from mebridge.spec.formula.terms import Formula
from mebridge.spec.law import uses_law
from mebridge.spec.prepared import Study

# R's names where they are not ours.
_FACTORS = ("C", "factor", "as.factor")
_ONLY_IN_PYTHON = ("np.minimum", "np.maximum", "True", "False")
_R_NAMES = {"gamma": "Gamma", "inverse_gaussian": "inverse.gaussian", "inverse_squared": "1/mu^2"}


class PlainCall(NamedTuple):
    """``lines`` of R use ``data``, and ``external`` if there is such a table."""

    package: str
    lines: list[str]


def plain_call(study: Study) -> PlainCall | None:
    analysis = study.analysis
    names = [*study.table.values, *(name for table in study.externals for name in table.values)]
    # R would choose the event of a text outcome by the order of its levels alone.
    is_simple = all(map(is_plain_name, names)) and study.uncoded is study.table
    is_simple &= all(error._kind == "classical" for error in analysis.errors)
    is_simple &= not (
        study.sample.tests_by_cluster or analysis._is_case_control or analysis._model.has_shape
    )
    is_simple &= _is_the_same_in_r(analysis._parsed)
    write = _CALLS.get(analysis.method)
    return write(study) if write and is_simple else None


def _naive(study: Study) -> PlainCall | None:
    analysis, model = study.analysis, study.analysis._model
    has_zero = analysis.weights and (study.table.values[analysis.weights] == 0).any()
    if analysis.errors or (model.is_survival and has_zero):  # R refuses a weight of zero.
        return None
    return PlainCall(model.r_fitter[0], _model(study))


def _simex(study: Study) -> PlainCall | None:
    analysis, options = study.analysis, study.analysis.options
    curves = {options["extrapolation"], options["variance_extrapolation"]}
    # The package refits to the model frame, in which a transformed column cannot be found again.
    if not (_has_plain_terms(analysis) and curves <= {"linear", "quadratic"}) or analysis.weights:
        return None
    if options["variance"] == "stacked":
        return None
    if not analysis._model.is_glm or (sizes := _simex_sizes(study)) is None:
        return None
    arguments = [
        f"naive, {short_value(analysis._error_prone)}, {sizes}",
        f"lambda = {short_value(options['lambdas'])}, B = {options['simulations']}",
        f'fitting.method = "{options["extrapolation"]}", '
        f'jackknife.estimation = "{options["variance_extrapolation"]}"',
        f"asymptotic = {r_value(options['variance'] == 'asymptotic')}",
    ]
    (model,) = _model(study, "x = TRUE")
    function = "mcsimex" if analysis._misclassified else "simex"
    call = f"simex::{function}(\n  " + ",\n  ".join(arguments) + "\n)"
    return PlainCall("simex", [f"naive <- {model}", f"set.seed({analysis.seed})", call])


def _simex_sizes(study: Study) -> str | None:
    analysis = study.analysis
    if not analysis._misclassified:
        variances = [_variance(study, analysis._error_of(v), v) for v in analysis._error_prone]
        if not all(variances):
            return None
        sds = ", ".join(short_value(float(np.sqrt(each))) for each in variances if each)
        return f"measurement.error = {sds if len(variances) == 1 else f'cbind({sds})'}"
    error, *others = analysis._misclassified
    levels = study.table.levels.get(error.variable)
    if others or len(analysis.errors) > 1 or error._is_estimated or not levels:
        return None
    if len(levels) != len(error.matrix):
        return None
    chances = short_value(error._given_matrix(levels).ravel(order="F").tolist())
    labels = f"rep(list(levels(data${error.variable})), 2)"
    return f"mc.matrix = matrix({chances}, {len(levels)}, dimnames = {labels})"


def _mecor(study: Study) -> PlainCall | None:
    analysis, (error, *others) = study.analysis, study.analysis.errors
    terms, options = _sum_of_columns(study), analysis.options
    keeps_truth = options["variant"] == "validation" and not options["own_intercept"]
    if others or terms is None or not (options["variant"] == "standard" or keeps_truth):
        return None
    if len(error._variables) > 1 or len(study.rows) < len(study.table) or uses_law(study):
        return None
    name = error._variable
    exact = [term for term in terms if term != name]
    seen = [~np.isnan(study.table.values[each]) for each in error._markers]
    if variance := _variance(study, error, name):
        measured = f"MeasErrorRandom({name}, variance = {short_value(variance)})"
    elif error._external is not None:
        calibration = f"lm({error._truth} ~ {' + '.join([name, *exact])}, external)"
        measured = f"MeasErrorExt({name}, model = calibration)"
    elif error._truth:
        measured = f"MeasError({name}, reference = {error._truth})"
    elif seen and all((each == seen[0]).all() for each in seen):
        measured = f"MeasError({name}, replicate = cbind({', '.join(error._markers)}))"
    else:
        return None
    formula = f"{analysis._parsed.response.name} ~ {' + '.join([measured, *exact])}"
    call = f"mecor({formula}, data" + (', method = "valregcal")' if keeps_truth else ")")
    before = [] if error._external is None else [f"calibration <- {calibration}"]
    return PlainCall("mecor", ["library(mecor)", *before, call])


def _eivreg(study: Study) -> PlainCall | None:
    error, *others = study.analysis.errors
    if others or not isinstance(error, Known) or _sum_of_columns(study) is None:
        return None
    names = error._variables
    if error.reliability is not None:
        sizes = (f"{n} = {short_value(r)}" for n, r in zip(names, error._sizes, strict=True))
        size = f"reliability = c({', '.join(sizes)})"
    elif len(names) == 1 and (variance := _variance(study, error, names[0])):
        labels = f'list("{names[0]}", "{names[0]}")'
        size = f"Sigma_error = matrix({short_value(variance)}, dimnames = {labels})"
    else:
        return None
    return PlainCall("eivtools", [f"eivtools::eivreg({_formula(study.analysis)}, data, {size})"])


def _ivreg(study: Study) -> PlainCall | None:
    analysis = study.analysis
    if (terms := _sum_of_columns(study)) is None:
        return None
    exact = [term for term in terms if term not in analysis._error_prone]
    instruments = " + ".join([*analysis._spec.extra_columns(analysis), *exact])
    return PlainCall("AER", [f"AER::ivreg({_formula(analysis)} | {instruments}, data = data)"])


def _model(study: Study, *further: str) -> list[str]:
    analysis, family, model = study.analysis, study.analysis.family, study.analysis._model
    arguments = [_formula(analysis), "data = data"]
    arguments += [f"weights = {analysis.weights}"] if analysis.weights else []
    if model.has_levels:
        name = analysis._parsed.response.name
        levelled = f"factor({name}, {short_value(study.sample.levels)})"
        arguments[0] = f"{levelled} ~{arguments[0].partition('~')[2]}"
    if not model.is_glm:
        package, function = model.r_fitter
        arguments += [f'ties = "{family.ties}"'] if family.ties else []
        arguments += [f'dist = "{family.name}"'] * (function == "survreg")
        method = family.link.replace("logit", "logistic")
        arguments += [f'method = "{method}"', "Hess = TRUE"] * model.is_ordered
        return [f"library({package})", f"{function}({', '.join(arguments)})"]
    if not family.is_linear:
        name, link = (_R_NAMES.get(each, each) for each in (family.name, family.link))
        arguments.insert(1, f'family = {name}("{link}")')
    return [f"{'lm' if family.is_linear else 'glm'}({', '.join([*arguments, *further])})"]


def _formula(analysis: Analysis) -> str:
    """In R's own spelling. The grammar and the plain names leave nothing else that could run."""
    text = re.sub(r"(?<![\w.])np\.(?=\w+\s*\()", "", " ".join(analysis.formula.split()))
    return re.sub(r"(?<![\w.])C\s*\(", "factor(", text).replace("**", "^")


def _is_the_same_in_r(formula: Formula) -> bool:
    """Not so for text or patsy's words, nor for a basis, which R learns before it drops rows."""
    calls = [call for variable in formula.variables for call in variable.calls]
    within = [formula.response, *formula.offsets, *(v.expression for v in formula.variables)]
    return all(call.op in _FACTORS and len(call.args) == 1 for call in calls) and all(
        node.op not in ("text", "scale")
        and role_of(node.op) != "summary"
        and node.spelling not in _ONLY_IN_PYTHON
        for expression in within
        for node in expression.walk()
    )


def _has_plain_terms(analysis: Analysis) -> bool:
    formula = analysis._parsed
    is_bare = all(variable.is_bare for variable in formula.variables)
    return is_bare and formula.response.op == "column" and not formula.offsets


def _sum_of_columns(study: Study) -> list[str] | None:
    """The predictors, if the model is an unweighted linear one in numeric columns as they stand."""
    analysis, formula = study.analysis, study.analysis._parsed
    is_sum = formula.has_intercept and all(len(term) < 2 for term in formula.terms)
    is_sum &= _has_plain_terms(analysis) and not study.design.encodings
    if not (is_sum and analysis.family.is_linear) or analysis.weights:
        return None
    return list(formula.predictor_columns)


def _variance(study: Study, error: ErrorDescription, name: str) -> float | None:
    """If it is stated, the same on every row, and unrelated to other errors."""
    given = error._given_variances(study.table, name)
    is_alone = len(error._variables) == 1 or getattr(error, "cov", None) is None
    return given if isinstance(given, float) and is_alone else None


_CALLS: dict[str, Callable[[Study], PlainCall | None]] = {
    "naive": _naive,
    "simex": _simex,
    "regression_calibration": _mecor,
    "method_of_moments": _eivreg,
    "instrumental": _ivreg,
}
