"""Advice that names only what would run: each candidate is put through its own method's checks."""

from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.design import term_columns
from mebridge.spec.method import candidates, methods

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis
    from mebridge.spec.prepared import Study

# With a study, the candidates are checked against its terms and data too.
Subject: TypeAlias = "Analysis | Study"

NO_METHOD = "No other method serves this analysis."
# The values of ``variance`` that cannot allow for clusters.
OF_INDEPENDENT_ROWS = ("model", "jackknife", "delta")
MATCHED_SETS = (
    "For matched sets, use family='conditional_logistic', with the sets in strata(), as in "
    "case ~ w + strata(set). Correct it with regression_calibration; simex serves it too, but "
    "may correct too little."
)
# A candidate's own refusal is discarded, so it need not look for remedies in turn.
_IS_TRIAL = ContextVar("is_trial", default=False)


def use(subject: Subject, *names: str, otherwise: str = NO_METHOD, **options: Any) -> str:
    """A sentence with those of these methods that serve; by default, of all the others."""
    found = serving(subject, *names, **options)
    return f"Use {' or '.join(found)}." if found else otherwise


def or_use(subject: Subject, *names: str, **options: Any) -> str:
    """A further sentence, with its leading space, for a message that has another remedy."""
    found = serving(subject, *names, **options)
    return f" Or use {' or '.join(found)}." if found else ""


def serving(subject: Subject, *names: str, **options: Any) -> list[str]:
    """Each method that takes this model, error and sampling, with any option that it then needs.

    ``options`` are ones that the user would keep or add, and ``errors`` replaces their own.
    """
    if _IS_TRIAL.get():
        return []
    analysis: Any = getattr(subject, "analysis", subject)
    kept = {name: analysis.options.get(name) for name in ("cluster", "design", "estimator")}
    errors = options.pop("errors", analysis.errors)
    kept = {k: v for k, v in (kept | options).items() if v not in (None, "cohort")}
    others = (each.method for each in candidates() if each.method != analysis.method)
    found = []
    for name in names or dict.fromkeys(each for each in others if methods()[each].corrects):
        variance = methods()[name].variance_for_clusters if "cluster" in kept else None
        needed = {"variance": variance} if variance and "variance" not in kept else {}
        if _runs(subject, name, errors, kept | needed):
            found.append(f"{name} with variance={variance!r}" if needed else name)
    return found


def robust_variances(analysis: "Analysis") -> list[str]:
    """The values of ``variance`` that allow for clusters and weights here, quickest first."""
    offered = () if analysis._estimator else analysis._spec.options["variance"].allowed
    return [*(each for each in offered if each in ("sandwich", "asymptotic")), "bootstrap"]


def _runs(subject: Subject, name: str, errors: Any, options: dict[str, Any]) -> bool:
    study: Any = subject if hasattr(subject, "analysis") else None
    analysis: Any = study.analysis if study else subject
    model = {"family": replace(analysis.family, convergence="full"), "weights": analysis.weights}
    token = _IS_TRIAL.set(True)
    try:
        trial = type(analysis)(name, analysis.formula, errors, seed=1, **model, **options)
        if trial._spec.needs_external_covariates and _lacks_covariates(trial):
            return False
        terms = (each for each in term_columns(trial._parsed) if each.uses(trial._error_prone))
        if not all(trial._spec.takes_term(each, trial) for each in terms):
            return False
        if study:
            trial._spec.check_data(replace(study, analysis=trial))
    except MebridgeError:
        return False
    finally:
        _IS_TRIAL.reset(token)
    return True


def _lacks_covariates(analysis: "Analysis") -> bool:
    if analysis.options.get("transport") == "error":  # An error model needs none.
        return False
    tables = [error._external for error in analysis.errors if error._external is not None]
    return any(name not in each for each in tables for name in analysis._parsed.predictor_columns)
