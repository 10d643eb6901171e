"""Whether a formula and options suit the outcome model."""

from collections import Counter
from typing import TYPE_CHECKING

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.family import Terms, family_advice
from mebridge.spec.formula.design import MOST_COLUMNS
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.remedies import MATCHED_SETS

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis

_LARGE_GROUPS = "In other models, a factor can stand for groups that each have many rows."


def check_outcome_suits_family(analysis: "Analysis") -> None:
    formula, model = parse_formula(analysis.formula), analysis._model
    family, is_served = f"family={model.name!r}", analysis._spec.serves(model)
    if formula.is_survival and not model.is_survival:
        raise MebridgeError(
            f"A Surv() outcome needs {family_advice('is_survival')}, not the {model.name} family."
        )
    if model.is_survival and is_served and not formula.is_survival:
        late = " or Surv(start, stop, event)" if model.has_risk_sets else ""
        raise MebridgeError(
            f"{family} needs an outcome such as Surv(time, event){late}, not "
            f"{formula.response.label!r}."
        )
    if formula.is_survival and len(formula.response.args) > 2 and not model.has_risk_sets:
        raise MebridgeError(
            f"{family} cannot serve Surv(start, stop, event): it takes every row to be at risk "
            f"from time zero. For delayed entry or intervals, use {family_advice('has_risk_sets')}."
        )
    if formula.has_trials and (not model.is_binary or model.is_matched):
        raise MebridgeError(
            f"cbind(events, failures) needs family='binomial' or 'quasibinomial', not the "
            f"{model.name} family. For several outcomes, fit each in turn."
        )
    if formula.response_factor and not (model.is_binary or model.has_levels):
        raise MebridgeError(
            f"The outcome {formula.response_factor.label} is a factor, which the {model.name} "
            "family cannot fit. Use family='binomial', 'ordinal' or 'multinomial'."
        )
    if formula.strata and not model.takes_strata:
        raise MebridgeError(
            "strata() belongs to a Cox model or to matched sets. "
            + (MATCHED_SETS if model.is_binary else _LARGE_GROUPS)
        )
    if model.is_matched and is_served and not formula.strata:
        raise MebridgeError(
            f"{family} needs the matched sets, as in case ~ w + strata(set). If there are none, "
            "use family='binomial'."
        )
    if model.is_matched and (analysis.weights or formula.response.op == "cbind"):
        raise MebridgeError(
            "The exact conditional likelihood takes no weights or counts. Give each subject a "
            "row, with the outcome as 0 or 1."
        )
    if model.has_levels and formula.response.op != "column":
        raise MebridgeError(
            f"{family} needs one column as its outcome, not {formula.response.label!r}. Compute "
            "it beforehand."
        )
    if formula.offsets and not model.takes_offset:
        raise MebridgeError(
            f"{family} takes no offset(), since each level has its own linear predictor. Make it "
            "an ordinary term, or remove it."
        )


def check_r_has_a_default(analysis: "Analysis") -> None:
    model = analysis._model
    if analysis._estimator is not None or model.has_shape or not model.follows_r:
        what = "an estimator" if analysis._estimator else f"the {model.name} family"
        raise MebridgeError(
            "convergence='r' follows R's glm, coxph, clogit, polr and multinom, which do not fit "
            f"{what}. Leave it out."
        )


def check_terms_fit(terms: Terms, used: int, given: int) -> None:
    names = terms.names
    if used <= len(names):
        raise MebridgeError(
            f"Only {used} of {given} rows can be used, too few for {len(names)} coefficients. Use "
            "fewer terms, or more complete rows."
        )
    if len(names) > MOST_COLUMNS:
        raise MebridgeError(
            f"With each level's own, the model has more than {MOST_COLUMNS:,} coefficients. Merge "
            "levels of the outcome, or use fewer terms."
        )
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise MebridgeError(
            f"Two parameters would be named {quoted(repeated)}. Rename a column or a level."
        )
