"""The analysis and the answers in a ``simex`` or an ``mcsimex`` object."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.audit.saved.language import function_of
from mebridge.audit.saved.likelihoods import read_polr
from mebridge.audit.saved.models import read_coxph, read_glm, read_lm
from mebridge.audit.saved.recovered import Recovered, Request, coefficients_of, unstatable
from mebridge.audit.saved.rows import spread
from mebridge.io.r_files.values import RValue
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription, Known
from mebridge.spec.errors.misclassification import Misclassification
from mebridge.spec.options import one_of

_MODELS = {("lm",): read_lm, ("glm", "lm"): read_glm, ("coxph",): read_coxph, ("polr",): read_polr}


def read_simex(fit: RValue, request: Request) -> Recovered:
    model = fit["model"]
    if not (read := _MODELS.get(tuple(model.classes))):
        raise unstatable(f"SIMEX of a model of the class {'/'.join(model.classes)!r}")
    found = read(model, request)
    if "variance" in found.arguments:
        raise unstatable("a jackknife on coxph's robust variance", "Fit with robust = FALSE.")
    variables = fit["SIMEXvariable"].texts()
    for name in variables:
        if name not in found.table or name in found.rebuilt:
            raise unstatable(
                f"how noise in {name!r} reaches this model's terms, weights or subset",
                "Make it a plain column of the data, used only in terms that mebridge has.",
            )
    errors = _matrices(fit, found) if "mcsimex" in fit.classes else [_sizes(fit, found)]
    method = _extrapolant(fit["extrapolation"])
    names, values = coefficients_of(fit["coefficients"])
    if fit["zeta"]:
        names, values = names + fit["zeta"].names, np.append(values, fit["zeta"].numbers())
    lambdas, variance = fit["lambda"].numbers(), _variance(fit, found, request, method)
    found.arguments |= {
        "method": "simex",
        "error": errors,
        "lambdas": lambdas[1:].tolist(),
        "simulations": int(fit["B"].number()),
        "extrapolation": method,
        "variance": variance,
    }
    numbers = range(len(lambdas))
    means = fit["SIMEX.estimates"].numbers()[1:, 1:]
    steps = [
        Step.of("naive estimates", "estimates", found.estimate.values, found.estimate.terms),
        Step.of("means by lambda", "estimates", means, names, numbers),
    ]
    if variance == "jackknife":
        found.arguments["variance_extrapolation"] = _extrapolant(fit["extrapolation.variance"])
        variances = fit["variance.jackknife.lambda"].numbers()[1:, 1 :: len(names) + 1]
        steps.append(Step.of("variances by lambda", "variances", variances, names, numbers))
    _use_seed(found, request)
    if "seed" in found.omits:
        refitted = [found.estimate.values, *_means_of_refits(fit, names)]
        steps.append(Step.of("means of refits", "estimates", refitted, names, numbers))
    df = found.steps[0].values[0, 0] - len(names)
    return replace(
        found,
        package="simex",
        estimate=Estimate.of(names, values, fit[f"variance.{variance}"].numbers(), df),
        naive=found.estimate,
        steps=found.steps + steps,
        omits=list(dict.fromkeys([*found.omits, "degrees of freedom"])),
    )


def _use_seed(found: Recovered, request: Request) -> None:
    has_idle_rows = found.steps[0].values[0, 0] < found.kept.sum()
    if request.seed is not None and not has_idle_rows:
        found.arguments["seed"] = request.seed
        return
    found.omits.append("seed")
    if request.seed is not None:
        found.warnings.append(
            "The seed is of no use: simex draws noise for rows of weight zero, and mebridge drops "
            "them first. The comparison is statistical. For an exact one, drop those rows in R."
        )


def _means_of_refits(fit: RValue, names: list[str]) -> Floats:
    means = []
    for name in names:
        refits = [column.numbers() for _, column in fit["theta"][name].items()]
        if {len(each) for each in refits} != {fit["B"].number()}:
            raise ValueError("it does not hold B refits for each lambda")
        means.append([each.mean() for each in refits])
    return np.transpose(means)


def _sizes(fit: RValue, found: Recovered) -> Known:
    variables, sizes = fit["SIMEXvariable"].texts(), []
    for name, by_row in zip(variables, fit["measurement.error"].numbers().T, strict=True):
        if (by_row == by_row[0]).all():
            sizes.append(by_row[0])
        else:
            sizes.append(f"(error sd of {name})")
            found.table[sizes[-1]] = spread(by_row, found.kept)
    return Known(variables, sd=sizes)


def _matrices(fit: RValue, found: Recovered) -> list[ErrorDescription]:
    if fit["mc.matrix"].kind != "list":
        raise unstatable("an mc.matrix that is the name of a function", "Give the matrix itself.")
    errors: list[ErrorDescription] = []
    for name in fit["SIMEXvariable"].texts():
        matrix, levels = fit["mc.matrix"][name], fit["model"]["model"][name].attribute("levels")
        # simex finds a column by its name, but takes the rows in the order of the levels.
        if matrix.attribute("dimnames").data[1].texts() != levels.texts():
            raise unstatable(
                f"the mc.matrix of {name!r}, which simex misreads in this order",
                "Put its rows and columns in the order of levels(), and run mcsimex again.",
            )
        column = found.table[name]
        is_outcome = not isinstance(column.dtype, pd.CategoricalDtype)
        shown = [0, 1] if is_outcome else list(column.cat.categories)
        errors.append(Misclassification(name, matrix.numbers(), levels=shown))
    return errors


def _variance(fit: RValue, found: Recovered, request: Request, method: str) -> str:
    held = [name for name in ("jackknife", "asymptotic") if fit[f"variance.{name}"]]
    if not held:
        raise MebridgeError(
            "It holds no variance, so it makes no fit. Run simex with its default "
            "jackknife.estimation."
        )
    variance = held[0] if request.variance is None else one_of("variance", request.variance, held)
    if len(held) == 2:
        (other,) = set(held) - {variance}
        found.notes.append(
            f"The object's {other} variance is not compared; variance={other!r} takes that one."
        )
    family = found.arguments["family"]
    obstacles = {
        f"the {family.link} link": family.link != family.model.links[0],
        "weights": "weights" in found.arguments,
        "this extrapolant": method == "loglinear",
    }
    for part, is_present in obstacles.items():
        if variance == "asymptotic" and is_present:
            raise unstatable(
                f"simex's asymptotic variance, which with {part} is not the estimator's own",
                "Compare the jackknife variance.",
            )
    return variance


def _extrapolant(regression: RValue) -> str:
    """From the regression that fitted it, since refit() leaves ``fitting.method`` as it was."""
    if "lm" not in regression.classes:
        raise unstatable(
            "the 'nonlinear' or 'log2' extrapolant, which simex fits only roughly, by nls()",
            "Use the quadratic or the linear one, for the estimates and for the jackknife.",
        )
    if len(regression["coefficients"].numbers()) == 3:
        return "quadratic"
    return "loglinear" if function_of(regression["terms"].data[1]) == "I" else "linear"
