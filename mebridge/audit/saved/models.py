"""The analysis and the answers in an ``lm``, a ``glm`` or a ``coxph`` object."""

from functools import partial
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.audit.saved import least_squares
from mebridge.audit.saved.formula import ModelFormula
from mebridge.audit.saved.language import symbols
from mebridge.audit.saved.recovered import (
    OWN_RULE,
    Recovered,
    Request,
    coefficients_of,
    other_data,
    unstatable,
)
from mebridge.io.r_files.values import RValue
from mebridge.native.shared.model import digest
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.family import DEFAULT_FAMILY, Family, resolve_family
from mebridge.spec.prepared import Study

_GLM_EPSILON = 1e-8
_STARTS = ("start", "etastart", "mustart")
COX_CONTROLS = ("init", "control", "eps", "iter", "iter.max")
# Data that pass this differ by no more than a file's rounding.
_ROUNDING = 1e-9


def read_lm(model: RValue, request: Request) -> Recovered:
    names, values = coefficients_of(model["coefficients"])
    covariance = least_squares.unscaled_covariance(model) * least_squares.residual_variance(model)
    estimate = Estimate.of(names, values, covariance, model["df.residual"].number())
    outcome = model["fitted.values"].numbers() + model["residuals"].numbers()
    family = resolve_family(DEFAULT_FAMILY)
    return _read_least_squares(model, request, family, estimate, outcome, model["weights"])


def read_glm(model: RValue, request: Request) -> Recovered:
    names, values = coefficients_of(model["coefficients"])
    family = _family(model)
    if not model["converged"].number():
        raise unstatable("a glm that did not converge", "Raise maxit, or simplify the model.")
    if model["method"].texts() != ["glm.fit"]:
        raise unstatable("a glm that was fitted by another method than glm.fit")
    covariance, df = least_squares.unscaled_covariance(model), np.inf
    if family.model.has_dispersion:
        covariance, df = (
            covariance * least_squares.residual_variance(model),
            model["df.residual"].number(),
        )
    estimate = Estimate.of(names, values, covariance, df)
    outcome = model["y"].numbers() if model["y"] else None
    found = _read_least_squares(model, request, family, estimate, outcome, model["prior.weights"])
    found.omits += ["degrees of freedom"] if np.isinf(df) else []
    found.has_own_controls = model["control"]["epsilon"].number() != _GLM_EPSILON or any(
        model["call"][name] for name in _STARTS
    )
    return found


def read_glm_nb(model: RValue, request: Request) -> Recovered:
    found = read_glm(model, request)
    found.package, found.has_own_controls = "MASS", False
    found.arguments["convergence"] = "full"
    found.notes.append(
        f"{OWN_RULE} glm.nb may stop in the sixth digit, unless it is given epsilon = 1e-12."
    )
    return found


def _family(model: RValue) -> Family:
    """Any that mebridge knows by R's name."""
    (name,), (link,) = (model["family"][part].texts() for part in ("family", "link"))
    try:
        is_estimated = "negbin" in model.classes
        return resolve_family(
            name.partition("(")[0].replace(" ", "_") if is_estimated else name, link
        )
    except MebridgeError:
        raise unstatable(f"the family {name!r} with the link {link!r}") from None


def _read_least_squares(
    model: RValue,
    request: Request,
    family: Family,
    estimate: Estimate,
    outcome: Floats | None,
    prior: RValue,
) -> Recovered:
    formula, count = ModelFormula(model, request, outcome), len(model["residuals"].data)
    weights = prior.numbers() if prior else np.ones(count)
    offset = model["offset"].numbers().ravel() if model["offset"] else np.zeros(count)
    columns = {"outcome": outcome, "weight": weights, "offset": offset}
    design = model["x"].numbers()[weights > 0] if model["x"] else least_squares.design_matrix(model)
    found = recovered("stats", model, formula, estimate, design, columns, {"family": family})
    found.notes.append(least_squares.COVARIANCE_NOTE)
    if design is None:
        predictor = (model["linear.predictors"] or model["fitted.values"]).numbers()
        found.confirm = partial(confirm_predictor, predictor[weights > 0])
    return found


def read_coxph(model: RValue, request: Request) -> Recovered:
    names, values = coefficients_of(model["coefficients"])
    if not model["y"]:
        raise unstatable("a coxph fit without its outcome", "Fit with y = TRUE, the default.")
    (ties,), outcome = model["method"].texts(), model["y"].numbers()
    try:
        settings: dict[str, Any] = {"family": resolve_family("cox", ties=ties)}
    except MebridgeError:
        raise unstatable(f"ties = {ties!r}", "Use 'efron' or 'breslow'.") from None
    formula = ModelFormula(model, request, outcome)
    settings |= robust_settings(model, formula)
    weights = model["weights"].numbers() if model["weights"] else np.ones(len(outcome))
    columns = {"outcome": outcome[:, -1], "weight": weights, "stop": outcome[:, -2]}
    columns |= {"start": outcome[:, 0]} if outcome.shape[1] == 3 else {}
    design = model["x"].numbers() if model["x"] else None
    estimate = Estimate.of(names, values, model["var"].numbers(), np.inf)
    found = recovered("survival", model, formula, estimate, design, columns, settings)
    found.omits.append("degrees of freedom")
    found.has_own_controls = any(model["call"][name] for name in COX_CONTROLS)
    found.confirm = partial(_confirm_cox, model, weights)
    return found


def robust_settings(model: RValue, formula: ModelFormula) -> dict[str, Any]:
    """For a fit from the survival package."""
    if not model["naive.var"]:
        return {}
    if not (cluster := formula.argument("cluster") or formula.argument("id")):
        return {"variance": "sandwich"}
    formula.notes.append(
        f"For G clusters, mebridge's covariance has a factor G / (G − 1) that {model.classes[0]}'s "
        "lacks. R's is shown as it is, and multiplied by that factor to be compared."
    )
    return {"variance": "sandwich", "cluster": formula.columns.column(cluster)}


def recovered(
    package: str,
    model: RValue,
    formula: ModelFormula,
    estimate: Estimate,
    design: Floats | None,
    outcome: dict[str, Any],
    settings: dict[str, Any],
) -> Recovered:
    columns, used = formula.columns, outcome["weight"] > 0
    if weights := formula.argument("weights"):
        settings["weights"] = columns.column(weights, is_optional=True)
    held = {name: values[used] for name, values in outcome.items() if values is not None}
    steps = [rows_step(columns.kept, used)]
    steps += [] if design is None else [digest("design matrix", design, estimate.terms)]
    steps.append(digest("outcome", np.column_stack(list(held.values())), list(held)))
    return Recovered(
        package,
        {"method": "naive", "formula": formula.text, "convergence": "r", **settings},
        columns.table(),
        columns.names,
        columns.kept,
        estimate,
        steps,
        notes=formula.notes + columns.notes(),
        rebuilt=columns.rebuilt | symbols(model["call"]["subset"]),
    )


def rows_step(kept: Bools, used: Bools) -> Step:
    positions = np.flatnonzero(kept)[used] + 1
    counts = [len(positions), len(kept) - len(positions), positions.sum()]
    return Step.of("rows used", "exact", counts, ("used", "dropped", "position sum"))


def confirm_predictor(predictor: Floats, study: Study, names: list[str]) -> None:
    """Where the object has no design. It does not rest on the coefficients, which are on trial."""
    sample = study.sample
    if len(sample) != len(predictor):
        return  # The comparison reports the rows.
    centred = sample.matrix - sample.matrix.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    target = predictor - sample.offset
    target -= target.mean()
    gaps = np.abs(target - centred @ np.linalg.lstsq(centred, target)[0])
    if not gaps.max() <= _ROUNDING * max(np.abs(predictor).max(), 1):
        raise other_data(
            "no coefficients give the object's linear predictor from them, least of all in "
            f"row {study.rows[gaps.argmax()] + 1:,} of those that R was given"
        )


def _confirm_cox(model: RValue, weights: Floats, study: Study, names: list[str]) -> None:
    sample = study.sample
    if len(sample) != len(weights) or sample.follow_up is None:
        return
    confirm_predictor(model["linear.predictors"].numbers(), study, names)
    # R centres a column at zero if it has only -1, 0 and 1. Its means may or may not be weighted.
    means = dict(zip(model["coefficients"].names, model["means"].numbers(), strict=True))
    for name, column in zip(names, sample.matrix.T, strict=True):
        ours = np.array([column.mean(), np.average(column, weights=weights)])
        if means[name] and np.abs(ours - means[name]).min() > _ROUNDING * np.abs(column).max():
            raise other_data(
                f"the mean of {name!r} is {ours[0]:.9g}, and R's was {means[name]:.9g}"
            )
    residuals = weights * model["residuals"].numbers()
    if np.abs(np.bincount(sample.follow_up.strata, residuals)).max() > 1e-6 * weights.max():
        raise other_data("the object's residuals do not sum to zero within each of their strata")
