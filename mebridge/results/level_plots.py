"""The plots that check a misclassification."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mebridge.results.plots import CORRECTED, NEUTRAL, panels
from mebridge.spec.error_checks import ErrorData
from mebridge.spec.table import number_label

_MOST_GROUPS = 6
_MOST_WRITTEN_LEVELS = 8


def level_plot(data: ErrorData, matrix: pd.DataFrame, p_values: pd.Series) -> Figure:
    titles = [f"{name.capitalize()}?\np = {p:.2g}" for name, p in p_values.items()]
    figure, (first, *axes) = panels(["Chance of each record", *titles], 3.2)
    _matrix(first, matrix)
    for axis, name in zip(axes, p_values.index, strict=True):
        (_by_outcome if name == "differs by outcome" else _validated_shares)(axis, data)
    figure.suptitle(f"Misclassification of {data.error.variable}", parse_math=False)
    return figure


def _name_levels(axis: Axes, labels: list[str], title: str) -> None:
    axis.set_xticks(range(len(labels)), labels, parse_math=False)
    axis.set_xlabel(title, parse_math=False)


def _matrix(axis: Axes, matrix: pd.DataFrame) -> None:
    axis.imshow(matrix, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    _name_levels(axis, list(matrix.columns), "true level")
    axis.set_yticks(range(len(matrix)), matrix.index, parse_math=False)
    axis.set_ylabel("recorded level")
    for (row, column), chance in (
        np.ndenumerate(matrix) if len(matrix) <= _MOST_WRITTEN_LEVELS else ()
    ):
        colour = "white" if chance > 0.6 else "black"
        axis.text(column, row, f"{chance:.2f}", ha="center", va="center", color=colour)


def _validated_shares(axis: Axes, data: ErrorData) -> None:
    recorded, true = data.positions
    shares = np.bincount(recorded, true >= 0) / np.bincount(recorded)
    axis.bar(range(len(shares)), shares, 0.6, color=CORRECTED)
    axis.axhline(float(np.mean(true >= 0)), color=NEUTRAL, linestyle=":")
    _name_levels(axis, data.labels, "recorded level")
    axis.set_ylabel("share validated")


def _by_outcome(axis: Axes, data: ErrorData) -> None:
    (recorded, true), name = data.positions, str(data.outcome)
    outcome, levels = data.table.values[name], data.table.levels.get(name)
    seen = (true >= 0) & ~np.isnan(outcome)
    values, groups = np.unique(outcome[seen], return_inverse=True)
    labels = [levels[int(value)] if levels else number_label(value) for value in values]
    if not levels and len(values) > _MOST_GROUPS:
        groups = np.searchsorted(np.quantile(outcome[seen], [1 / 3, 2 / 3]), outcome[seen])
        labels = ["low", "middle", "high"]
    shares = pd.Series((recorded == true)[seen]).groupby([true[seen], groups]).mean()
    for level, own in shares.groupby(level=0):
        axis.plot(own.index.get_level_values(1), own, "o-", label=f"truly {data.labels[level]}")
    _name_levels(axis, labels, name)
    axis.set_xlim(-0.4, len(labels) - 0.6)
    axis.set_ylabel("validated rows recorded rightly")
    if len(data.labels) <= _MOST_WRITTEN_LEVELS:
        for text in axis.legend(frameon=False).get_texts():
            text.set_parse_math(False)
