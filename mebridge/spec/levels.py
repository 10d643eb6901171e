"""An outcome that is one of several levels (docs/outcome-models.md)."""

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.spec.analysis import Analysis
from mebridge.spec.family import MOST_LEVELS
from mebridge.spec.table import Table, number_label, read_columns


def with_stated_order(analysis: Analysis, frame: pd.DataFrame) -> Analysis:
    """A table keeps no note that its levels are ordered, so the analysis records their order."""
    name = analysis._parsed.response.name
    if not analysis._model.is_ordered or analysis.family.levels or name not in frame:
        return analysis
    if not getattr(getattr(frame[name], "dtype", None), "ordered", False):
        return analysis
    return analysis.replace(outcome_levels=read_columns(frame, [name]).levels[name])


def read_levels(analysis: Analysis, values: Floats, used: Table) -> tuple[Floats, tuple[str, ...]]:
    """Each row's position among the levels, and the levels."""
    model, response = analysis._model, analysis._parsed.response
    label, declared = response.label, used.levels.get(response.name)
    distinct, which = np.unique(values, return_inverse=True)
    if len(distinct) > MOST_LEVELS:
        raise MebridgeError(
            f"The outcome {label!r} has {len(distinct):,} levels, and the {model.name} family "
            f"takes at most {MOST_LEVELS}. Merge levels, or choose a family for measurements."
        )
    seen = [declared[int(each)] if declared else number_label(each) for each in distinct]
    if declared and model.is_ordered and not analysis.family.levels:
        raise MebridgeError(
            f"The levels of {label!r}, {quoted(seen)}, have no stated order. List them from lowest "
            "to highest in outcome_levels= (--outcome-levels), or make the column an ordered "
            "categorical. If they have no order, use family='multinomial'."
        )
    levels = analysis.family.levels or declared or tuple(seen)
    if unlisted := [k for k, each in enumerate(seen) if each not in levels]:
        raise MebridgeError(
            f"{label!r} is {seen[unlisted[0]]!r} in {used.first(which == unlisted[0])}, but its "
            f"levels are given as {quoted(levels)}. List that one too, or recode those rows."
        )
    if empty := [each for each in levels if each not in seen]:
        raise MebridgeError(
            f"The level {quoted(empty)} of {label!r} has no rows among those used, so nothing can "
            "be estimated for it. List only the other levels in outcome_levels= (--outcome-levels)."
        )
    if 1 < len(levels) < model.fewest_levels:
        raise MebridgeError(
            f"The {model.name} family needs {model.fewest_levels} or more levels, but {label!r} "
            f"has only {quoted(levels)}. For two, use family='binomial'."
        )
    return np.array([float(levels.index(each)) for each in seen])[which], levels
