"""A sub-study whose rows were chosen by the error-prone measure (docs/selection.md)."""

from mebridge.numerics.selection.decision import BY_OUTCOME, BY_RECORD, Choice, is_plain
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import RANDOM, RECORDED
from mebridge.spec.method import BIASED, CORRECTED
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving
from mebridge.spec.selection import candidates, is_internal


def doubts(study: Study) -> list[str]:
    """Where the rows were so chosen, and this fit does not allow for it."""
    analysis, found = study.analysis, []
    standing = analysis._spec.under_selection(analysis)
    for error in analysis.errors:
        stated, name = error._selection, error._variables[0]
        if standing == BIASED and (stated == RECORDED or _seems_by_record(study, error)):
            found.append(
                f"The sub-study's rows differ from the others in {name!r}, and such a choice by "
                f"the record biases {analysis._spec.short_name or analysis.method}. "
                + _unharmed(study)
            )
        elif standing != CORRECTED or stated == RECORDED:
            continue
        elif stated == RANDOM and _seems_by_record(study, error):
            found.append(
                f"The validated rows differ from the others in the recorded {name!r}, though "
                "selection='random'. Unless the true value chose them, the result is biased: "
                "use selection='recorded'."
            )
        elif not stated and analysis._estimator and _seems_by_record(study, error):
            found.append(
                f"The validated rows differ from the others in the recorded {name!r}, and were "
                "taken as they are. If that value chose them, use selection='recorded'; if the "
                "outcome, a covariate or the true value did, selection='random'."
            )
    return found


def review(fit: Fit) -> list[str]:
    """Say what the engine did unasked, from its own record."""
    found = []
    for error in (each for each in fit.analysis.errors if each._is_estimated):
        step = fit.steps._plain(f"selection of {error._variables[0]}")
        answers = dict(zip(step.columns, step.values[0], strict=True)) if step else {}
        if answers.get(BY_RECORD) and not error._selection:
            found.append(_corrected(fit, error, bool(answers.get(BY_OUTCOME))))
        if answers.get(BY_RECORD) and error._is_categorical and is_internal(error):
            found += _by_covariates(fit._study, error, bool(answers.get(BY_OUTCOME)))
    return found


def is_chosen(study: Study, error: ErrorDescription) -> bool:
    return error._selection == RECORDED if error._selection else _seems_by_record(study, error)


def is_also_by_outcome(study: Study, error: ErrorDescription) -> bool:
    asked = Choice.of(*candidates(study, error)).questions(error._selection)
    return is_plain(asked, BY_OUTCOME)


def _seems_by_record(study: Study, error: ErrorDescription) -> bool:
    return is_internal(error) and Choice.of(*candidates(study, error)).by_record().is_plain


def _unharmed(study: Study) -> str:
    """Those that regress the truth on the measure come first, as they too allow a biased one."""
    names = ("multiple_imputation", "regression_calibration", "mi_ec", "corrected_score", "simex")
    found = serving(study, *(name for name in names if name != study.analysis.method))
    return f"Use {' or '.join(found[:2])}." if found else "No other method serves this analysis."


def _corrected(fit: Fit, error: ErrorDescription, by_outcome: bool) -> str:
    what, corrected = ("level", "matrix") if error._is_categorical else ("value", "error variance")
    is_known = fit.analysis.options["variance"] in ("jackknife", "asymptotic")
    return (
        f"The validated rows were plainly chosen by the recorded {what} of {error._variable!r}"
        f"{' and by the outcome' * by_outcome}, so the {corrected} was corrected for that. To "
        "confirm it, give selection='recorded'"
        + ", with variance='stacked' to count its uncertainty" * is_known
        + f"; if the true {what} chose them, selection='random'."
    )


def _by_covariates(study: Study, error: ErrorDescription, by_outcome: bool) -> list[str]:
    if study.analysis._estimator or not Choice.of(*candidates(study, error)).by_others().is_plain:
        return []
    remedy = "Analyse apart the groups that were sampled at different rates."
    if not by_outcome and error._variable != study.analysis._parsed.response.name:
        remedy = f"Use naive with {error._external_columns[1]!r} in place of {error._variable!r}."
    return [
        f"The validated rows were chosen by the covariates as well as by the recorded "
        f"{error._variable!r}, which the corrected matrix does not allow for. {remedy}"
    ]
