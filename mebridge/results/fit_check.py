"""How a fit's method did in studies simulated from that fit."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mebridge._pickling import stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 9


@stored
@dataclass(frozen=True, eq=False, repr=False)
class FitCheck:
    """The result of ``check_fit``. docs/check-fit.md gives the rule behind the verdict.

    Attributes
    ----------
    verdict, reason
        ``"passes"``, ``"fails"`` or ``"inconclusive"``, and why.
    table
        Bias and coverage with their Monte Carlo errors, indexed by term.
    estimates
        Every simulated study's estimates and intervals, or the reason that its fit failed.
    trusted
        What the simulation assumed, and so did not test.
    failed
        The number of studies that could not be corrected.
    """

    verdict: str
    reason: str
    table: pd.DataFrame
    estimates: pd.DataFrame
    trusted: tuple[str, ...]
    notes: tuple[str, ...]
    replications: int
    failed: int
    seed: int
    title: str

    def tidy(self) -> pd.DataFrame:
        """A row for each term. Coverage is a fraction."""
        return self.table.reset_index()

    def plot(self, terms: str | list[str] | None = None) -> "Figure":
        """Each study's 95% interval, in order of its estimate, against the truth.

        By default, for the first nine terms after the intercept.
        """
        from matplotlib.lines import Line2D

        from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, chosen_terms, panels

        unjudged = list(self.table.index[self.table["verdict"] == "not judged"])
        chosen = chosen_terms(list(self.table.index), terms, unjudged)
        chosen = chosen[: None if terms else _MOST_PANELS]
        figure, axes = panels(chosen, height=3.4)
        done = self.estimates[self.estimates["failure"].isna()]
        for axis, term in zip(axes, chosen, strict=True):
            fits, row = done[done["term"] == term].sort_values("estimate"), self.table.loc[term]
            low, high, levels = fits["conf.low"], fits["conf.high"], np.arange(len(fits))
            colours = np.where((low <= row["truth"]) & (row["truth"] <= high), CORRECTED, NAIVE)
            # A few wild intervals would otherwise squeeze the rest into a line.
            ends = [each.where(np.isfinite(each), fits["estimate"]) for each in (low, high)]
            left = min(ends[0].quantile(0.03), row["truth"])
            right = max(ends[1].quantile(0.97), row["truth"])
            edges = left - 0.15 * (right - left), right + 0.15 * (right - left)
            # An infinite end would not be drawn at all.
            starts, stops = np.nan_to_num([low, high], neginf=edges[0], posinf=edges[1])
            axis.hlines(levels, starts, stops, colors=list(colours), linewidth=0.7, alpha=0.7)
            axis.plot(fits["estimate"], levels, color="black", linewidth=1)
            axis.axvline(row["truth"], color=NEUTRAL, linestyle="--")
            if right > left:
                axis.set_xlim(*edges)
            axis.set_yticks([])
            axis.set_xlabel(f"bias {row['bias']:+.3g}, coverage {row['coverage']:.1%}")
        axes[0].set_ylabel("simulated studies")
        keys = [Line2D([], [], color=colour) for colour in (CORRECTED, NAIVE, "black")]
        keys.append(Line2D([], [], color=NEUTRAL, linestyle="--"))
        labels = ["covers", "misses", "estimate", "truth"]
        figure.legend(keys, labels, loc="outside lower center", ncols=4)
        figure.suptitle(f"{self.title}: {self.verdict}")
        return figure

    def _heading(self) -> str:
        return (
            f"{self.title}: {self.replications:,} studies simulated from the fit, seed {self.seed}"
        )

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns="median_bias").rename_axis(None)

    def __repr__(self) -> str:
        def filled(text: str, start: str = "") -> str:
            return textwrap.fill(text, 100, initial_indent=start, subsequent_indent="  ")

        return "\n".join(
            [
                self._heading(),
                filled(f"Verdict: {self.verdict}. {self.reason}"),
                "",
                self._shown().to_string(float_format="{:#.3g}".format),
                *map(filled, self.notes),
                "",
                "Taken on trust:",
                *(filled(each, "- ") for each in self.trusted),
            ]
        )

    def _repr_html_(self) -> str:
        return "".join(
            [
                f"<p>{escape(self._heading())}</p>",
                f"<p><strong>Verdict: {self.verdict}.</strong> {escape(self.reason)}</p>",
                self._shown().to_html(float_format="{:#.3g}".format, escape=True),
                *(f"<p>{escape(note)}</p>" for note in self.notes),
                "<p>Taken on trust:</p><ul>",
                *(f"<li>{escape(each)}</li>" for each in self.trusted),
                "</ul>",
            ]
        )
