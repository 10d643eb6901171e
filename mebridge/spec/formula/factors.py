"""A factor's levels, their labels and their order (docs/formulas.md#factors)."""

from itertools import pairwise

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.formula.constants import Settings, evaluate_finite, fixed, shown
from mebridge.spec.formula.encodings import Intervals, Levels
from mebridge.spec.formula.terms import Variable
from mebridge.spec.table import Table, number_label

_Labels = dict[float, str]
_MOST_DIGITS = 17
_TRUTH_LABELS = {
    label: alike for alike in (("1", "TRUE", "True"), ("0", "FALSE", "False")) for label in alike
}


def learn_levels(variable: Variable, table: Table) -> Levels:
    """From these rows, and in the order that the variable's calls ask for."""
    expression, calls = variable.expression, [Settings(call, table) for call in variable.calls]
    values, intervals = evaluate_finite(expression, table), None
    names = ("False", "True") if expression.is_logical else table.levels.get(expression.name)
    if calls and calls[0].call.op == "cut":
        intervals = learn_intervals(calls[0])
        names = _interval_names(calls.pop(0), intervals)
        intervals.check(values, variable.label, table, "the data")
        values = intervals(values)
    seen = [float(value) for value in np.unique(values)]
    labels = {value: names[int(value)] if names else number_label(value) for value in seen}
    if len(labels) < 2:
        raise MebridgeError(
            f"{variable.label!r} has only the level {quoted(labels.values())} in the rows used. "
            "Remove it from the formula."
        )
    for settings in calls:
        labels = _reordered(labels, settings, is_text=bool(names))
    is_raw = expression.op == "column" and intervals is None
    return Levels(labels, None if is_raw else fixed(expression, table), intervals)


def _reordered(labels: _Labels, settings: Settings, is_text: bool) -> _Labels:
    if "ref" in settings:
        is_position = settings.given["ref"].op != "text"
        position = settings.whole("ref", 1, most=len(labels)) - 1 if is_position else None
        return _first(labels, settings, "ref", position)
    if "contrast" in settings:
        return _treatment(labels, settings, is_text)
    order = (
        _named_levels(settings, "levels", labels) if "levels" in settings else list(labels.values())
    )
    if len(set(order)) < len(order):
        raise settings.refuse("a level is repeated. Give each once.")
    if left_out := [label for label in labels.values() if label not in order]:
        raise settings.refuse(
            f"the levels leave out {quoted(left_out)}, which the data have. Add them, or drop "
            "those rows."
        )
    codes = {label: code for code, label in labels.items()}
    names = _given_labels(settings, len(order)) or order
    return {codes[level]: name for level, name in zip(order, names, strict=True) if level in codes}


def _treatment(labels: _Labels, settings: Settings, is_text: bool) -> _Labels:
    if settings.given["contrast"].op != "Treatment":
        raise settings.refuse('only treatment contrasts are served. Write Treatment("level").')
    settings = Settings(settings.given["contrast"], settings.table)
    if "reference" not in settings:
        return labels
    position = None
    is_number = settings.given["reference"].op != "text"
    if is_number and (is_text or settings.labels("reference")[0] not in labels.values()):
        position = settings.whole("reference", -len(labels), most=len(labels) - 1)
    return _first(labels, settings, "reference", position)


def _first(labels: _Labels, settings: Settings, argument: str, position: int | None) -> _Labels:
    names = list(labels.values())
    if position is None:
        if (name := _named_levels(settings, argument, labels)[0]) not in names:
            raise settings.refuse(
                f"{name!r} is not a level in the rows used. Choose from {quoted(names)}."
            )
        position = names.index(name)
    return {list(labels)[position]: names[position]} | labels


def _named_levels(settings: Settings, argument: str, labels: _Labels) -> list[str]:
    """R's TRUE is a comparison's level True, and a True/False column's level 1."""
    own = {each: label for label in labels.values() for each in _TRUTH_LABELS.get(label, ())}
    return [x if x in labels.values() else own.get(x, x) for x in settings.labels(argument)]


def _given_labels(settings: Settings, count: int) -> list[str]:
    if "labels" not in settings:
        return []
    if settings.is_flag("labels"):
        raise settings.refuse(
            "labels must be text, one for each level. Leave it out for a coefficient for each "
            "level. R's labels=FALSE fits one trend instead: for that, add up comparisons with "
            "the inner breaks, as in I(1 + (x > 10) + (x > 20))."
        )
    if len(set(names := settings.labels("labels"))) != count or len(names) != count:
        raise settings.refuse(f"there must be {count} different labels, one for each level.")
    return names


def learn_intervals(settings: Settings) -> Intervals:
    """Of a call of ``cut``."""
    values = settings.x
    breaks = np.sort(settings.numbers("breaks", may_be_infinite=True))
    if len(breaks) == 1:
        breaks = np.linspace(values.min(), values.max(), settings.whole("breaks", 2) + 1)
        breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    if (breaks[1:] == breaks[:-1]).any():
        raise settings.refuse(
            f"the breaks {shown(breaks)} are not all different, as when many values are tied. "
            "Use fewer intervals, or give the breaks as numbers."
        )
    right, closed = settings.flag("right", True), settings.flag("include.lowest", False)
    return Intervals(tuple(breaks.tolist()), right, closed)


def _interval_names(settings: Settings, intervals: Intervals) -> tuple[str, ...]:
    right = intervals.right
    for digits in range(settings.whole("dig.lab", 1, 3, _MOST_DIGITS), _MOST_DIGITS + 1):
        ends = [f"{each + 0.0:.{digits}g}".replace("inf", "Inf") for each in intervals.breaks]
        if len(set(ends)) == len(ends):
            break
    names = [f"({a},{b}]" if right else f"[{a},{b})" for a, b in pairwise(ends)]
    if intervals.include_lowest:
        outer = 0 if right else -1
        names[outer] = f"[{names[outer][1:-1]}]"
    return tuple(_given_labels(settings, len(names)) or names)
