"""The outcome column: its coding, and whether the family can have produced it."""

import re
from dataclasses import replace

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats, Ints
from mebridge.spec.analysis import Analysis
from mebridge.spec.table import Table

# (no event, event). Sorted order alone would make "control" the event.
_USUAL_PAIRS = {
    ("no", "yes"),
    ("n", "y"),
    ("false", "true"),
    ("0", "1"),
    ("control", "case"),
    ("negative", "positive"),
    ("absent", "present"),
    ("alive", "dead"),
    ("alive", "died"),
    ("censored", "event"),
    ("censored", "dead"),
    ("censored", "died"),
    ("f", "t"),
    ("nein", "ja"),
    ("non", "oui"),
}
# As in a value label such as "1. Yes".
_LEADING_CODE = re.compile(r"^\d+\s*[.:=)-]?\s*(?=[^\W\d])")
_NEGATIONS = ("non", "non-", "non ", "no ", "no-", "no_", "not ", "not_")


def code_binary_outcome(table: Table, name: str, rows: Ints) -> Table:
    """The table with a text outcome as a factor of two levels, the event second."""
    column = table.values[name]
    codes = np.unique(column[rows])
    labels = [table.levels[name][int(code)] for code in codes]
    if len(labels) != 2:
        raise MebridgeError(
            f"A binomial outcome needs two levels, but {name!r} has {quoted(labels)} in the rows "
            "used. Recode it as 0 and 1."
        )
    if _plainly_the_event(labels[0], labels[1]):
        codes, labels = codes[::-1], labels[::-1]
    recoded = np.select([column == codes[0], column == codes[1]], [0.0, 1.0], np.nan)
    levels = table.levels | {name: tuple(labels)}
    return replace(table.with_columns({name: recoded}), levels=levels)


def code_text_status(table: Table, name: str) -> tuple[Table, str]:
    """The table with a Surv() status as 0 and 1, and the level that is the event."""
    column = table.values[name]
    seen = np.unique(column[~np.isnan(column)])
    labels = [table.levels[name][int(code)] for code in seen]
    for event, other in ((0, 1), (1, 0)) if len(labels) == 2 else ():
        if _plainly_the_event(labels[event], labels[other]):
            coded = np.where(np.isnan(column), np.nan, column == seen[event])
            levels = {key: each for key, each in table.levels.items() if key != name}
            return replace(table.with_columns({name: coded}), levels=levels), labels[event]
    raise MebridgeError(
        f"The status {name!r} has the levels {quoted(labels)}, so it is not plain which is the "
        "event. Recode it as 0 and 1, or yes and no. To read a file's codes instead of its value "
        "labels, use --no-labels."
    )


def _plainly_the_event(level: str, other: str) -> bool:
    level, other = (_LEADING_CODE.sub("", text.strip().casefold()) for text in (level, other))
    return (other, level) in _USUAL_PAIRS or other in [prefix + level for prefix in _NEGATIONS]


def check_outcome(analysis: Analysis, outcome: Floats, weights: Floats, used: Table) -> list[str]:
    """Refuse an outcome that the family rules out. Returns any warnings."""
    model, label = analysis._model, analysis._parsed.response.label
    if model.is_survival:
        return _weight_warnings(analysis, weights)
    if (outside := model.outside_range(outcome)).any():
        raise MebridgeError(
            f"The {model.name} family needs an outcome that is {model.outcome_range}, but "
            f"{label!r} is {outcome[outside][0]:g} in {used.first(outside)}. Recode it, or change "
            "the family."
        )
    if outcome.min() == outcome.max():
        raise MebridgeError(
            f"The outcome {label!r} is {outcome[0]:g} in every row used, so there is nothing to "
            "model. Check its coding, and which rows have missing values."
        )
    if analysis._is_case_control and not np.isin(outcome, (0, 1)).all():
        raise MebridgeError(f"design='case-control' needs {label!r} to be 0 or 1 in every row.")
    if model.has_levels:
        return _weight_warnings(analysis, weights)
    if (levels := used.levels.get(label)) and not _plainly_the_event(levels[1], levels[0]):
        return [
            f"The event is taken to be {levels[1]!r}, the second level of {label!r}. If it is "
            f"{levels[0]!r}, every sign is reversed. Code the outcome as 0 and 1 to be sure.",
            *_weight_warnings(analysis, weights),
        ]
    if not model.is_discrete:
        return []
    if _whole(outcome):
        return _weight_warnings(analysis, weights)
    if model.is_count:
        return [f"The outcome {label!r} is not a whole number in every row, as a count would be."]
    if not _whole(outcome * weights):
        return [
            f"The outcome {label!r} holds proportions that are not whole numbers of events. "
            "Give the number of trials as weights=."
        ]
    return []


def _weight_warnings(analysis: Analysis, weights: Floats) -> list[str]:
    variance = analysis.options.get("variance")
    if variance not in ("model", "jackknife", "delta") or (weights == np.rint(weights)).all():
        return []
    robust = "asymptotic" if variance == "jackknife" else "sandwich"
    return [
        f"The weights are not whole numbers, but variance={variance!r} takes them as counts of "
        f"rows. For sampling weights use variance={robust!r}."
        + (
            " R's coxph would switch to a robust variance here."
            if analysis._model.has_risk_sets
            else ""
        )
    ]


def _whole(values: Floats) -> bool:
    return bool(np.all(np.abs(values - np.rint(values)) < 1e-3))
