"""The plots that check an error model."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from mebridge._typing import Floats
from mebridge.numerics.error_residuals import from_pairs, from_replicates
from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, panels
from mebridge.spec.error_checks import ErrorData
from mebridge.spec.table import number_label

_MOST_GROUPS = 6
_SPREAD = "spread of the error"


def error_plot(data: ErrorData, p_values: pd.Series) -> Figure:
    values, is_replicated = data.values[data.informative], bool(data.error._replicates)
    residuals = from_replicates(values) if is_replicated else from_pairs(*values.T)
    drawn = ("spread depends on level", "not normal", "slope is not one")
    names = [name for name in p_values.index if name in drawn or name.endswith("by outcome")]
    figure, axes = panels([f"{name.capitalize()}?\np = {p_values[name]:.2g}" for name in names], 3)
    panel = dict(zip(names, axes, strict=True))

    level = "mean of the replicates" if is_replicated else data.columns[1]
    _trend(panel["spread depends on level"], residuals.level, residuals.spread, level, _SPREAD)
    _normal_quantiles(panel["not normal"], residuals.errors)
    if not is_replicated:
        measured, truth = values.T
        _trend(panel["slope is not one"], truth, measured, level, data.columns[0])
        ends = [truth.min(), truth.max()]
        panel["slope is not one"].plot(ends, ends, ":", color="black", label="equality")
        panel["slope is not one"].legend(frameon=False)
    if data.outcome:
        _by_outcome(panel["spread differs by outcome"], data, residuals.spread, _SPREAD)
        if not is_replicated:
            _by_outcome(panel["mean differs by outcome"], data, residuals.errors, "error")
    figure.suptitle(f"Measurement error in {data.error.variable}", parse_math=False)
    return figure


def _points(axis: Axes, x: Floats, y: Floats) -> None:
    axis.plot(x, y, ".", color=NEUTRAL, alpha=0.45, markersize=4, rasterized=len(x) > 5000)


def _label(axis: Axes, x: str, y: str) -> None:
    axis.set_xlabel(x, parse_math=False)
    axis.set_ylabel(y, parse_math=False)


def _trend(axis: Axes, x: Floats, y: Floats, x_label: str, y_label: str) -> None:
    _points(axis, x, y)
    axis.plot(*np.polynomial.Polynomial.fit(x, y, 1).linspace(2), color=CORRECTED)
    _label(axis, x_label, y_label)


def _normal_quantiles(axis: Axes, errors: Floats) -> None:
    quantiles = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    _points(axis, quantiles, np.sort(errors))
    ends = quantiles[[0, -1]]
    axis.plot(ends, errors.mean() + errors.std() * ends, color=CORRECTED)
    _label(axis, "normal quantile", "error")


def _by_outcome(axis: Axes, data: ErrorData, y: Floats, label: str) -> None:
    assert data.outcome is not None
    outcome = data.table.values[data.outcome][data.informative]
    y, outcome = y[~np.isnan(outcome)], outcome[~np.isnan(outcome)]
    groups, levels = np.unique(outcome), data.table.levels.get(data.outcome)
    if levels is None and len(groups) > _MOST_GROUPS:
        _trend(axis, outcome, y, data.outcome, label)
        return
    axis.boxplot(
        [y[outcome == group] for group in groups],
        widths=0.5,
        medianprops={"color": NAIVE},
        flierprops={"marker": ".", "markeredgecolor": NEUTRAL},
    )
    names = [levels[int(group)] if levels else number_label(group) for group in groups]
    axis.set_xticks(range(1, len(groups) + 1), names, parse_math=False)
    _label(axis, data.outcome, label)
