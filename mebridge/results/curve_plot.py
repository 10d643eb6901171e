"""A corrected dose-response curve beside the naive one."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mebridge.results.changes import as_text
from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, fill_band, panels

if TYPE_CHECKING:
    from mebridge.results.curve import Curve


def curve_plot(
    curve: "Curve", table: pd.DataFrame, scale: str, is_ratio: bool, alpha: float
) -> Figure:
    """``table`` is the curve's tidy table, on the ``scale`` that is named."""
    fit, count = curve._fit, len(curve.values)
    lines = [("naive", "naive.", NAIVE, "--"), ("estimate", "", CORRECTED, "-")]
    lines = lines[:1] if fit.naive is fit else lines
    figure, axes = panels(list(fit._study.terms.equations), height=3.4)
    for k, axis in enumerate(axes):
        rows = table.iloc[k * count : (k + 1) * count]
        if is_ratio:
            _use_log_scale(axis, rows[[line[0] for line in lines]].to_numpy())
        if curve._change.levels:
            _draw_levels(axis, rows, lines)
        else:
            _draw_lines(axis, rows.sort_values(rows.columns[0]), lines)
        axis.axhline(int(is_ratio), color=NEUTRAL, linewidth=0.8, linestyle=":")
        axis.set_xlabel(curve.variable, parse_math=False)
    axes[0].set_ylabel(scale)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    heading = f"{curve._heading}; {100 * (1 - alpha):g}% pointwise limits"
    figure.suptitle(heading, parse_math=False, fontsize="medium")
    return figure


def _use_log_scale(axis: Axes, ratios: np.ndarray) -> None:
    axis.set_yscale("log")
    span = np.ptp(np.log10(ratios))
    steps = (1,) if span > 2 else (1, 2, 5) if span > 0.7 else (1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9)
    axis.yaxis.set_major_locator(LogLocator(subs=steps))
    axis.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.yaxis.set_minor_formatter(NullFormatter())


def _label(column: str) -> str:
    return "corrected" if column == "estimate" else column


def _draw_lines(axis: Axes, rows: pd.DataFrame, lines: list[tuple[str, str, str, str]]) -> None:
    at = rows.iloc[:, 0].astype(float)
    for column, _, colour, style in lines:
        axis.plot(at, rows[column], style, color=colour, label=_label(column))
    for _, prefix, colour, _ in lines:
        fill_band(axis, at, rows[f"{prefix}conf.low"], rows[f"{prefix}conf.high"], colour)


def _draw_levels(axis: Axes, rows: pd.DataFrame, lines: list[tuple[str, str, str, str]]) -> None:
    for shift, (column, prefix, colour, _) in enumerate(lines):
        at = np.arange(len(rows)) + 0.15 * (shift - (len(lines) - 1) / 2)
        axis.vlines(at, rows[f"{prefix}conf.low"], rows[f"{prefix}conf.high"], color=colour)
        axis.plot(at, rows[column], "o", color=colour, label=_label(column))
    axis.set_xticks(range(len(rows)), map(as_text, rows.iloc[:, 0]), parse_math=False)
