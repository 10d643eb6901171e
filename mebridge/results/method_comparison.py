"""Several methods' estimates of one model, as a table and a forest plot."""

import textwrap
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from mebridge._pickling import stored
from mebridge.results.fit import Fit
from mebridge.results.fit_check import FitCheck

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored
@dataclass(frozen=True, eq=False, repr=False)
class MethodComparison:
    """The result of ``compare_methods``. Each attribute is a dictionary by method.

    Attributes
    ----------
    fits
        The methods that ran, the naive fit first.
    assumptions
        The key assumption of each.
    not_run
        Why each of the others did not.
    checks, not_checked
        With ``check=``, each result of ``check_fit``, or why there is none.
    """

    fits: dict[str, Fit]
    assumptions: dict[str, str]
    not_run: dict[str, str]
    checks: dict[str, FitCheck] = field(default_factory=dict)
    not_checked: dict[str, str] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"checks": {}, "not_checked": {}} | state)  # Older pickles lack these.

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each method and term: broom's columns, the rows used, and the assumption.

        With ``check=``, also the term's bias and coverage, and the verdict on the whole fit. The
        bias is never exponentiated.
        """
        tables = {
            label: fit.tidy(exponentiate=exponentiate, alpha=alpha).assign(
                nobs=fit.nobs, assumption=self.assumptions[label]
            )
            for label, fit in self.fits.items()
        }
        for label, table in tables.items() if self.checks or self.not_checked else ():
            check = self.checks.get(label)
            for name in ("bias", "coverage"):
                table[name] = table["term"].map(check.table[name]) if check else float("nan")
            table["verdict"] = check.verdict if check else "not checked"
        return pd.concat(tables, names=["method"]).reset_index(0).reset_index(drop=True)

    def plot(self, terms: str | list[str] | None = None) -> "Figure":
        """A forest plot of 95% intervals; by default, for the terms that are printed."""
        from mebridge.results.plots import (
            CORRECTED,
            NAIVE,
            NEUTRAL,
            chosen_terms,
            draw_interval,
            panels,
        )

        naive = self.fits["naive"]
        chosen = chosen_terms(list(naive.params.index), terms or self._main_terms())
        figure, axes = panels(chosen, height=0.32 * len(self.fits) + 0.8)
        figure.set_figwidth(figure.get_figwidth() + 2)
        for position, (axis, term) in enumerate(zip(axes, chosen, strict=True)):
            for level, fit in enumerate(self.fits.values()):
                if term in fit.params:
                    colour = NAIVE if fit is naive else CORRECTED
                    draw_interval(axis, level, fit, term, colour)
            axis.axvline(naive.params[term], color=NEUTRAL, linewidth=0.8, linestyle=":")
            axis.set_yticks(range(len(self.fits)), list(self.fits))
            axis.tick_params(labelleft=position % 3 == 0)
            axis.set_ylim(len(self.fits) - 0.4, -0.6)
        figure.suptitle("Estimates with 95% intervals, by method")
        return figure

    def _main_terms(self) -> list[str]:
        """Those with error. If none has any, as with a misclassified outcome, all are biased."""
        naive = self.fits["naive"]
        design, terms = naive._study.design, naive._study.terms
        return terms.names_of(design.using(naive.analysis._error_prone)) or terms.reported

    def _shown(self) -> pd.DataFrame:
        terms = self._main_terms()
        table = self.tidy()
        table = table[table["term"].isin(terms)].sort_values(
            "term", key=lambda column: column.map(terms.index), kind="stable"
        )
        columns = ["estimate", "std.error", "conf.low", "conf.high"]
        columns += ["bias", "coverage", "verdict", "assumption"]
        return table.set_index(["term", "method"]).filter(columns)

    def _warnings(self) -> dict[str, str]:
        """Each distinct warning, with the methods that gave it."""
        sources: dict[str, list[str]] = {}
        for label, fit in self.fits.items():
            for warning in fit.warnings:
                sources.setdefault(warning, []).append(label)
        return {text: ", ".join(labels) for text, labels in sources.items()}

    def _notes(self) -> list[str]:
        notes = [f"Warning ({labels}): {text}" for text, labels in self._warnings().items()]
        if self.not_run:
            notes.append(f"Not run, for the reasons in .not_run: {', '.join(self.not_run)}.")
        if self.checks:
            notes.append(
                "Bias and coverage are in studies simulated from each fit. Each of .checks has "
                "their Monte Carlo errors, the reason for its verdict, and what it takes on trust."
            )
        if self.not_checked:
            labels = ", ".join(self.not_checked)
            notes.append(f"Not checked, for the reasons in .not_checked: {labels}.")
        analyses = [fit.analysis for fit in self.fits.values()]
        if self.checks or any(analysis._spec.is_random(analysis) for analysis in analyses):
            notes.append(
                f"To repeat the random draws, give seed={self.fits['naive'].analysis.seed}."
            )
        return notes

    def __repr__(self) -> str:
        table = self._shown().to_string(float_format="{:#.4g}".format)
        notes = [textwrap.fill(note, 100, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([table, *notes])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(float_format="{:#.4g}".format, escape=True)
        return table + "".join(f"<p>{escape(note)}</p>" for note in self._notes())
