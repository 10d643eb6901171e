"""The analysis and the answers in a ``mecor`` object."""

from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.audit.saved import language, least_squares
from mebridge.audit.saved.columns import Columns, Variable
from mebridge.audit.saved.language import arguments, function_of, name_of, text_of
from mebridge.audit.saved.models import rows_step
from mebridge.audit.saved.recovered import (
    Data,
    Recovered,
    Request,
    coefficients_of,
    data_needed,
    other_data,
    unstatable,
)
from mebridge.io.r_files.values import RValue
from mebridge.native.shared.model import digest
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription, Known, Markers, Validation

_FORMALS = {
    "MeasError": ("substitute", "reference", "replicate", "differential"),
    "MeasErrorExt": ("substitute", "model"),
    "MeasErrorRandom": ("substitute", "variance"),
}
_VARIANTS: dict[str, dict[str, Any]] = {
    "regression calibration": {},
    "validation regression calibration": {"variant": "validation", "own_intercept": False},
}
_OPERATORS = ("+", "-", "*", ":", "/", "(")


def read_mecor(fit: RValue, request: Request) -> Recovered:
    call, corrected, naive = fit.attribute("call"), fit["corfit"], fit["uncorfit"]
    formula = _held(call["formula"], "formula", request)
    if function_of(formula) != "~":
        raise unstatable(f"the formula {text_of(formula)!r}", "Write it out in the call of mecor.")
    if function_of(formula.data[1]) in _FORMALS:
        raise unstatable("mecor's correction for error in the outcome")
    if (method := "".join(corrected["method"].texts())) not in _VARIANTS:
        raise unstatable(f"mecor's {method or 'method'}, which is another estimator than its own")
    warnings: list[str] = []
    variables = list({text_of(x): x for x in _variables(formula.data[2], warnings)}.values())
    (measured,) = (each for each in variables if function_of(each) in _FORMALS)
    given = arguments(measured, _FORMALS[function_of(measured)])
    calls = [given["substitute"], *(each for each in variables if each is not measured)]

    names, values = coefficients_of(naive["coefficients"])
    design = least_squares.design_matrix(naive)
    assert design is not None
    if not (data := request.data or Data.of(request.look_up(call["data"]))):
        raise data_needed("A mecor object does not hold its data")
    if len(data.table) != len(design):
        raise other_data(f"they have {len(data.table):,} rows, where R had {len(design):,}")
    kept = np.ones(len(design), dtype=bool)
    columns = Columns(data.table.reset_index(drop=True), kept, name_of(call["data"]), True)
    outcome = columns.number(Variable(formula.data[1], text_of(formula.data[1])))
    variable = columns.column(Variable(calls[0], text_of(calls[0])))
    # A measure such as log(w) is corrected as a column of its own.
    columns.raw = columns.raw.assign(**{variable: columns.table()[variable]})
    calls[0] = RValue("symbol", variable)
    terms = [
        _term(columns, Variable(each, name), column, warnings)
        for each, name, column in zip(calls, names[1:], design.T[1:], strict=True)
    ]
    error = _error(variable, given, columns, request, calls, warnings)

    settings = _VARIANTS[method]
    is_delta = not settings and bool(corrected["vcov"])
    if request.variance not in (None, "model", "delta" if is_delta else "model"):
        raise MebridgeError(f"This object holds no variance {request.variance!r}. Leave it out.")
    is_delta &= request.variance != "model"
    covariance = corrected["vcov" if is_delta or settings else "zerovar_vcov"].numbers()
    df, y = (
        naive["df.residual"].number(),
        naive["fitted.values"].numbers() + naive["residuals"].numbers(),
    )
    steps = [
        rows_step(kept, kept),
        digest("design matrix", design, names),
        digest("outcome", y.reshape(-1, 1), ["outcome"]),
        Step.of("naive estimates", "estimates", values, names),
    ]
    if corrected["matrix"]:  # Its first row has the slope, then the intercept, then the covariates.
        slope, intercept, *others = corrected["matrix"].numbers()[0]
        calibration = [intercept, slope, *others]
        steps.append(Step.of("calibration coefficients", "closed", calibration, names[1:2], names))
    naive_covariance = least_squares.unscaled_covariance(naive) * least_squares.residual_variance(
        naive
    )
    notes = [
        "The naive covariance was worked out from the object's QR decomposition and residuals."
    ]
    notes += ["The object's bootstrap is not compared."] if corrected["boot"] else []
    return Recovered(
        "mecor",
        {
            "method": "regression_calibration",
            "formula": f"{outcome} ~ {' + '.join(terms)}",
            "error": error,
            "variance": "delta" if is_delta else "model",
            **settings,
        },
        columns.table(),
        columns.names,
        kept,
        Estimate.of(names, corrected["coef"].numbers(), covariance, np.inf if is_delta else df),
        steps,
        Estimate.of(names, values, naive_covariance, df),
        notes,
        list(dict.fromkeys(warnings)),
        ["degrees of freedom"],
    )


def _held(value: RValue, what: str, request: Request) -> RValue:
    if found := request.look_up(value):
        return found
    raise MebridgeError(
        f"The object holds only the name of its {what}, {name_of(value)!r}. Save both, as in "
        f"save(fit, {name_of(value)}, file = 'fit.RData'), and give that file."
    )


def _variables(side: RValue, warnings: list[str]) -> list[RValue]:
    """mecor makes one column of each variable, whatever joins them."""
    if (name := function_of(side)) == "offset":
        raise unstatable(f"{text_of(side)!r}, which mecor fits as a covariate")
    if name not in _OPERATORS:
        return [side] if side.kind in ("call", "symbol") else []
    if name not in ("+", "("):
        warnings.append(
            f"mecor ignores the {name!r} in its formula, and adds the variables up with an "
            "intercept. That is the model compared here."
        )
    return [variable for each in side.data[1:] for variable in _variables(each, warnings)]


def _term(columns: Columns, variable: Variable, fitted: Floats, warnings: list[str]) -> str:
    values = columns.values(variable)
    if language.holds_numbers(values) and language.relevelled(variable.call) is variable.call:
        return columns.term(variable)
    # Each level takes the code that R gave its first row. The design's digest checks the rest.
    rows = pd.factorize(values, use_na_sentinel=False)[0]
    codes = np.rint(fitted[np.unique(rows, return_index=True)[1]])
    if len(codes) > 2:
        warnings.append(
            f"mecor fitted the factor {variable.label!r} as one number, its level's code. That is "
            "the model compared here, but it is unlikely to be the one meant: give mecor a 0/1 "
            "column for each level."
        )
    name = f"as.integer({variable.label})"
    columns.raw = columns.raw.assign(**{name: np.where(values.isna(), np.nan, codes[rows])})
    return columns.term(variable._replace(call=RValue("symbol", name)))


def _error(
    variable: str,
    given: dict[str, RValue],
    columns: Columns,
    request: Request,
    calls: list[RValue],
    warnings: list[str],
) -> ErrorDescription:
    if "variance" in given:
        return Known(variable, variance=_constant(given["variance"], request))
    if "model" in given:
        return _external(variable, _held(given["model"], "calibration model", request), calls)
    if reference := given.get("reference"):
        return Validation(variable, truth=columns.column(Variable(reference, text_of(reference))))
    listed = given["replicate"]
    parts = listed.data[1:] if function_of(listed) == "cbind" else [listed]
    markers = pd.DataFrame({text_of(x): columns.values(Variable(x, text_of(x))) for x in parts})
    is_partial = markers.isna().any(axis=1) & markers.notna().any(axis=1)
    if is_partial.any():
        warnings.append(
            f"mecor ignores the replicates of the {is_partial.sum():,} rows that have only some of "
            "them, so they are blanked for Python too."
        )
    return Markers(variable, [columns.add(x, markers[x].mask(is_partial)) for x in markers])


def _constant(value: RValue, request: Request) -> float:
    if not (expression := language.as_expression(value)):
        raise unstatable(
            f"the error variance {text_of(value)!r}, whose value the object does not hold",
            "Write the number in the call, or name it and save it in a workspace with the fit.",
        )
    known = {
        name: _held(RValue("symbol", name), "error variance", request).numbers()
        for name in expression.columns
    }
    return float(expression.evaluate(known).item())


def _external(variable: str, model: RValue, calls: list[RValue]) -> Validation:
    if model.classes != ["lm"] or not (data := Data.of(model["model"])):
        raise unstatable(
            "an external calibration without its data",
            "Fit it with lm(), give it a name, and save it in a workspace with the fit.",
        )
    truth, *predictors = data.table
    wanted = [name_of(each) for each in calls]
    if (
        predictors[1:] != wanted[1:]
        or model["coefficients"].names[1:] != predictors
        or model["offset"]
        or model["weights"]
    ):
        raise unstatable(
            "an external calibration on anything but the model's own plain numeric columns"
        )
    return Validation(
        variable, truth=truth, data=data.table.rename(columns={predictors[0]: variable})
    )
