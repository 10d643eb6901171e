"""What the plots share, and the plot that every fit has."""

from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mebridge._exceptions import MebridgeError, suggestion
from mebridge.results.fit import Fit
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.options import is_sequence

# Okabe and Ito's colours, which colour-blind readers can tell apart.
CORRECTED, NAIVE, NEUTRAL = "#0072B2", "#D55E00", "#555555"


class NotebookFigure(Figure):
    """Shows in a notebook without pyplot, whose global state a library should leave alone."""

    def _repr_png_(self) -> bytes:
        buffer = BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def terms_of(fit: Fit, terms: str | list[str] | None = None) -> list[str]:
    """Those asked for; by default, all but intercepts and cut points."""
    return chosen_terms(list(fit.params.index), terms, fit._study.terms.baselines(INTERCEPT))


def chosen_terms(
    available: list[str], terms: str | list[str] | None, baselines: Sequence[str] = ()
) -> list[str]:
    if terms is None:
        return [term for term in available if term not in (INTERCEPT, *baselines)] or available
    chosen = list(terms) if is_sequence(terms) else [str(terms)]
    for term in chosen or [""]:
        if term not in available:
            raise MebridgeError(f"The fit has no term {term!r}. {suggestion(term, available)}")
    return chosen


def panels(titles: list[str], height: float = 2.8) -> tuple[Figure, list[Axes]]:
    """A figure with one titled panel for each term, since terms have their own scales."""
    across = min(len(titles), 3)
    down = -(-len(titles) // across)
    size = (max(3.6 * across, 5.0), height * down + 0.5)
    figure = NotebookFigure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(down, across, j + 1) for j in range(len(titles))]
    for axis, title in zip(axes, titles, strict=True):
        # A dollar sign in a user's name is text, not mathematics.
        axis.set_title(title, parse_math=False)
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def draw_interval(axis: Axes, level: int, fit: Fit, term: str, colour: str) -> None:
    """A horizontal 95% interval about its estimate. An arrowhead marks an end that is infinite."""
    estimate, limits = fit.params[term], fit.conf_int().loc[term].to_numpy()
    reach = 3 * max(fit.bse[term], *np.abs(limits - estimate)[np.isfinite(limits)], 0)
    ends = np.clip(limits, estimate - reach, estimate + reach)
    axis.hlines(level, *ends, color=colour, linewidth=2)
    axis.plot(estimate, level, "o", color=colour)
    for end, limit, arrow in zip(ends, limits, "<>", strict=True):
        if np.isinf(limit):
            axis.plot(end, level, arrow, color=colour)


def fill_band(axis: Axes, at: Any, low: Any, high: Any, colour: str) -> None:
    """Infinite limits fill to the edge, so draw this once all else is on the axis."""
    bottom, top = axis.get_ylim()
    limits = np.array([low, high], dtype=float)
    if axis.get_yscale() == "log":
        limits[limits == 0] = -np.inf
    if np.isinf(limits).any():
        limits = np.nan_to_num(limits, nan=np.nan, neginf=bottom, posinf=top)
        axis.set_ylim(bottom, top)
    axis.fill_between(at, *limits, color=colour, alpha=0.12, linewidth=0)


def draw_intervals(axes: list[Axes], terms: list[str], shown: list[tuple[str, Fit, str]]) -> None:
    """In each term's panel, a line for each (label, fit, colour), from the bottom up."""
    for axis, term in zip(axes, terms, strict=True):
        for level, (_, each, colour) in enumerate(shown):
            if term in each.params:
                draw_interval(axis, level, each, term, colour)
        axis.axvline(0, color=NEUTRAL, linewidth=0.8, linestyle=":")
        axis.set_yticks(range(len(shown)), [label for label, _, _ in shown])
        axis.set_ylim(-0.6, len(shown) - 0.4)


def interval_plot(fit: Fit, terms: str | list[str] | None) -> Figure:
    chosen = terms_of(fit, terms)
    shown = [("naive", fit.naive, NAIVE)]
    if fit.naive is not fit:
        shown.insert(0, ("corrected", fit, CORRECTED))
    figure, axes = panels(chosen, height=1.7)
    draw_intervals(axes, chosen, shown)
    figure.suptitle(f"{fit.analysis._spec.title}: estimates with 95% intervals")
    return figure
