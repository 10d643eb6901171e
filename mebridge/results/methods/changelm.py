"""A changelm fit, which stands beside two naive fits: with the baseline and without it."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mebridge.results.assemble import assemble
from mebridge.results.fit import Fit
from mebridge.results.output import Estimate, Output
from mebridge.spec.methods.changelm import baseline_of, naive_change
from mebridge.spec.prepared import read_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mebridge.results.summary import Summary

_WITHOUT = "#009E73"


class ChangeFit(Fit):
    """The outcome is the change, so ``predict`` gives the expected change."""

    @cached_property
    def naive(self) -> Fit:
        """Least squares of the observed change on the predictors and the observed baseline."""
        assert self._output.naive is not None
        return self._naive_fit(self._output.naive, with_baseline=True)

    @cached_property
    def naive_without_baseline(self) -> Fit:
        """Least squares of the observed change on the predictors alone, on the same rows."""
        values = self.steps["estimates without baseline"]
        covariance = self.steps["covariance without baseline"]
        estimate = Estimate.of(values.columns, values, covariance, self.nobs - values.size)
        return self._naive_fit(estimate, with_baseline=False)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The corrected estimates beside the naive ones, with and without the baseline."""
        summary, without = super().summary(alpha), self.naive_without_baseline
        summary.table["no baseline"] = without.params
        summary.table["no baseline se"] = without.bse
        return summary

    def plot(self, terms: str | list[str] | None = None) -> "Figure":
        """The corrected and both naive estimates, with 95% intervals."""
        from mebridge.results.plots import CORRECTED, NAIVE, chosen_terms, draw_intervals, panels

        shown = [
            ("naive, no baseline", self.naive_without_baseline, _WITHOUT),
            ("naive, with baseline", self.naive, NAIVE),
            ("corrected", self, CORRECTED),
        ]
        chosen = chosen_terms(list(self.params.index), terms)
        figure, axes = panels(chosen, height=1.9)
        draw_intervals(axes, chosen, shown)
        for axis in axes:
            axis.tick_params(labelleft=axis.get_subplotspec().is_first_col())  # type: ignore[union-attr]
            axis.locator_params(axis="x", nbins=4)
        figure.suptitle("Effects on the change, with 95% intervals")
        return figure

    def _details(self) -> list[tuple[str, str]]:
        baseline, sample = baseline_of(self.analysis), self._study.sample
        follow_up = self.analysis._parsed.response.label
        details = [("Outcome", f"the change {follow_up} - {baseline}, given the true {baseline}")]
        if "error covariance" in self.steps and not sample.weights.std():
            error = self.steps["error covariance"].loc[baseline, baseline]
            reliability = 1 - error / sample.values[baseline].var()
            details.append(
                ("Baseline", f"error variance {error:.5g}, reliability {reliability:.4g}")
            )
        return [*details, ("Naive", "least squares with the baseline, and with no baseline")]

    def _naive_fit(self, estimate: Estimate, *, with_baseline: bool) -> Fit:
        """The engine's numbers, with a study of their own so that they too can be verified."""
        table, baseline = self._study.table, baseline_of(self.analysis)
        # A blank baseline keeps out the rows that only the correction had to drop.
        kept = np.full(len(table), np.nan)
        kept[self._study.rows] = self._study.sample.values[baseline]
        data = table.with_columns({baseline: kept}).to_pandas()
        study = read_study(naive_change(self.analysis, with_baseline=with_baseline), data)
        shared = ("rows used", "outcome", *(["design matrix"] if with_baseline else []))
        steps = [step for step in self._output.steps if step.name in shared]
        provenance = replace(self.provenance, notes=())
        if provenance.grade == "published" and not with_baseline:
            provenance = replace(provenance, reference="bundled", grade="bundled")
        return assemble(study, Output(estimate, None, steps), provenance, self._revise)


FIT_CLASS = ChangeFit
