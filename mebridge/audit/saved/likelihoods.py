"""The analysis and the answers in a ``survreg``, ``polr``, ``multinom`` or ``clogit`` object."""

from functools import partial

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.audit.saved import language
from mebridge.audit.saved.columns import Columns, Variable
from mebridge.audit.saved.formula import ModelFormula
from mebridge.audit.saved.models import (
    COX_CONTROLS,
    confirm_predictor,
    recovered,
    robust_settings,
    rows_step,
)
from mebridge.audit.saved.recovered import OWN_RULE, Recovered, Request, coefficients_of, unstatable
from mebridge.io.r_files.values import NULL, RValue
from mebridge.native.shared.model import digest
from mebridge.numerics.likelihoods.as_r import cut_point_slopes, generalised_inverse
from mebridge.numerics.likelihoods.log_time import LOG_SCALE
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.family import Family, resolve_family
from mebridge.spec.formula.parser import column_in_formula, parse_formula
from mebridge.spec.prepared import Study

_LAWS = {name: name for name in ("weibull", "lognormal", "loglogistic")}
_LAWS["loggaussian"] = "lognormal"
_FROM_HESSIAN = "The covariance is worked out from the object's Hessian, as vcov() does."
_NO_HESSIAN = (
    "The object holds no Hessian, so the standard errors shown are mebridge's own, and are not "
    "compared. To compare them, fit with Hess = TRUE."
)


def read_survreg(model: RValue, request: Request) -> Recovered:
    names, values = coefficients_of(model["coefficients"])
    law, covariance = "".join(model["dist"].texts()), model["var"].numbers()
    if law not in _LAWS:
        remedy = "It has the Weibull, the lognormal and the log-logistic."
        raise unstatable(f"the distribution {law or 'that was given as a list'!r}", remedy)
    if len(covariance) != len(names) + 1:
        raise unstatable("a survreg fit whose scale is fixed, or differs by stratum")
    if not model["y"]:
        raise unstatable("a survreg fit without its outcome", "Fit with y = TRUE, the default.")
    outcome = model["y"].numbers()
    formula = ModelFormula(_with_rows_of(model, model["y"]), request, outcome)
    weights = model["weights"].numbers() if model["weights"] else np.ones(len(outcome))
    settings = {"family": resolve_family(_LAWS[law]), "convergence": "full"}
    found = recovered(
        "survival",
        model,
        formula,
        Estimate.of(names, values, covariance[:-1, :-1], np.inf),
        model["x"].numbers() if model["x"] else None,
        {"outcome": outcome[:, -1], "weight": weights, "stop": outcome[:, 0]},
        settings | robust_settings(model, formula),
    )
    found.steps += [
        Step.of("log scale", "estimates", np.log(model["scale"].number()), [LOG_SCALE]),
        Step.of(
            "log scale standard error", "standard errors", covariance[-1, -1] ** 0.5, [LOG_SCALE]
        ),
    ]
    found.omits.append("degrees of freedom")
    found.notes.append(
        f"{OWN_RULE} survreg may stop in the seventh digit, unless it is given "
        "rel.tolerance = 1e-12."
    )
    found.confirm = partial(confirm_predictor, model["linear.predictors"].numbers())
    return found


def read_polr(model: RValue, request: Request) -> Recovered:
    (names, values), (cuts, zeta) = (coefficients_of(model[x]) for x in ("coefficients", "zeta"))
    (link,) = model["method"].texts()
    family = _levelled("ordinal", link, model)
    covariance = None
    if model["Hessian"]:
        slopes = cut_point_slopes(len(names), np.diff(zeta))
        covariance = slopes @ generalised_inverse(model["Hessian"].numbers()) @ slopes.T
    if not model["model"]:
        raise unstatable("a polr fit without its frame", "Fit with model = TRUE, the default.")
    frame, predictor = model["model"], model["lp"].numbers()
    weights = frame["(weights)"].numbers() if frame["(weights)"] else np.ones(len(predictor))
    estimate = [*names, *cuts], np.append(values, zeta), covariance
    found = _of_levels(
        "MASS", model, request, family, estimate, frame.data[0].numbers() - 1, weights
    )
    found.has_own_controls = any(model["call"][name] for name in ("start", "control"))
    found.confirm = partial(confirm_predictor, predictor[weights > 0])
    return found


def read_multinom(model: RValue, request: Request) -> Recovered:
    levels, columns = model["lev"].texts(), model["coefnames"].texts()
    if not levels or model["censored"].number() or model["call"]["summ"]:
        remedy = "Give a factor, with any counts as weights."
        raise unstatable("a multinom fit to a matrix of counts, or to summarised rows", remedy)
    if model["decay"].number() or model["terms"].attribute("offset"):
        raise unstatable("a multinom fit with weight decay or an offset")
    # The network has an unused bias for each level, and with three or more a row for the first.
    values = model["wts"].numbers().reshape(-1, len(columns) + 1)[1 - len(levels) :, 1:]
    names = [f"{level}:{column}" for level in levels[1:] for column in columns]
    chances = model["fitted.values"].numbers()
    seen = chances + model["residuals"].numbers()
    if len(levels) == 2:
        chances, seen = np.hstack([1 - chances, chances]), np.hstack([1 - seen, seen])
    covariance = generalised_inverse(model["Hessian"].numbers()) if model["Hessian"] else None
    family, weights = _levelled("multinomial", "logit", model), model["weights"].numbers().ravel()
    estimate = names, values.ravel(), covariance
    found = _of_levels("nnet", model, request, family, estimate, 1.0 * seen.argmax(axis=1), weights)
    found.has_own_controls = any(model["call"][x] for x in ("maxit", "reltol", "abstol", "Wts"))
    found.confirm = partial(_confirm_logits, chances[weights > 0])
    return found


def read_clogit(model: RValue, request: Request) -> Recovered:
    names, values = coefficients_of(model["coefficients"])
    if not model["y"]:
        raise unstatable("a clogit fit without its outcome", "Fit with y = TRUE, the default.")
    if model["naive.var"] or model["weights"]:
        raise unstatable("a clogit fit with weights or a robust variance", "Fit it without them.")
    cases = model["y"].numbers()[:, -1]
    formula = _Matched(model, request, cases)
    found = recovered(
        "survival",
        model,
        formula,
        Estimate.of(names, values, model["var"].numbers(), np.inf),
        None,
        {"weight": np.ones(len(cases))},
        {"family": resolve_family("conditional_logistic")},
    )
    strata = [each.expression.name for each in parse_formula(formula.text).strata]
    if not strata:
        raise unstatable("a clogit fit without strata()")
    by_set = pd.Series(cases).groupby([found.table[name][found.kept].to_numpy() for name in strata])
    counts, sizes = (by_set.transform(each).to_numpy() for each in ("sum", "size"))
    if model["method"].texts() != ["exact"] and counts.max() > 1:
        raise unstatable("clogit's approximation for several cases a set", "Use method = 'exact'.")
    used = (counts > 0) & (counts < sizes)
    if not used.all():
        found.notes.append(
            "R keeps the sets that have no case or no control, though they add nothing. They are "
            "left out of its rows here."
        )
    found.steps = [rows_step(found.kept, used), digest("outcome", cases[used, None], ["outcome"])]
    found.omits.append("degrees of freedom")
    found.has_own_controls = any(model["call"][name] for name in COX_CONTROLS)
    found.confirm = partial(confirm_predictor, model["linear.predictors"].numbers()[used])
    return found


def _levelled(name: str, link: str, model: RValue) -> Family:
    if model["convergence"].number():
        raise unstatable("a fit that did not converge", "Raise maxit, or rescale the columns.")
    try:
        resolve_family(name, link)
    except MebridgeError:
        raise unstatable(f"the method {link!r}") from None
    return resolve_family(name, link, levels=model["lev"].texts())


def _of_levels(
    package: str,
    model: RValue,
    request: Request,
    family: Family,
    answers: tuple[list[str], Floats, Floats | None],
    positions: Floats,
    weights: Floats,
) -> Recovered:
    """``answers`` are the names, the estimates and any covariance."""
    names, values, covariance = answers
    formula = _Levelled(_with_rows_of(model, model["fitted.values"]), request, positions)
    held = np.full((len(names),) * 2, np.nan) if covariance is None else covariance
    outcome = {"outcome": positions, "weight": weights}
    estimate = Estimate.of(names, values, held, np.inf)
    found = recovered(package, model, formula, estimate, None, outcome, {"family": family})
    found.omits += ["degrees of freedom", *["standard errors", "covariance"] * (covariance is None)]
    found.notes.append(_NO_HESSIAN if covariance is None else _FROM_HESSIAN)
    return found


def _confirm_logits(chances: Floats, study: Study, names: list[str]) -> None:
    if chances.min() > 1e-6:  # A smaller chance has lost the digits of its logit.
        for column in chances.T[1:]:
            confirm_predictor(np.log(column / chances[:, 0]), study, names)


def _with_rows_of(model: RValue, matrix: RValue) -> RValue:
    """The object with ``residuals`` that name its rows, as those of an lm do."""
    rows = RValue("double", np.zeros(len(matrix.numbers())))
    rows.attributes["names"] = (matrix.attribute("dimnames").data or [NULL])[0]
    whole = RValue("list", [rows, *model.data])
    whole.attributes = model.attributes | {
        "names": RValue("character", ["residuals", *model.names])
    }
    return whole


class _Levelled(ModelFormula):
    def _outcome(self) -> str:
        variable, levels = self._variable(0), self._model["lev"].texts()
        codes = np.maximum(self.columns.codes(variable, levels), -1)
        name = language.name_of(language.relevelled(variable.call)) or variable.label
        coded = pd.Series(pd.Categorical.from_codes(codes, levels))
        return column_in_formula(self.columns.add(name, coded))

    def _rows_alike(self, columns: Columns) -> float:
        if (values := columns.computed(self._variable(0))) is None:
            return 0
        levels = np.array(self._model["lev"].texts())
        return (language.labels(values)[columns.kept] == levels[np.array(self._coded, int)]).sum()


class _Matched(ModelFormula):
    """clogit hands coxph the outcome Surv(rep(1, n), case)."""

    @property
    def _case(self) -> Variable:
        call = self._calls[0].data[-1]
        return Variable(call, language.text_of(call), pd.Series(self._coded))

    def _outcome(self) -> str:
        values = self.columns.values(self._case).astype(float)
        name = language.name_of(self._case.call) or self._case.label
        # Surv() also takes 1 and 2.
        return column_in_formula(self.columns.add(name, values - (values.max() == 2)))

    def _rows_alike(self, columns: Columns) -> float:
        values = columns.computed(self._case)
        return 0 if values is None else (values[columns.kept] == self._coded).sum()
