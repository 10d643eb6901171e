"""A SIMEX fit: another extrapolant from the same simulations, and the SIMEX plot."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mebridge.results.summary import Summary


class SimexFit(Fit):
    """With a user's estimator, which no other method takes, its naive fit has this class too."""

    def extrapolate(
        self, extrapolation: str | None = None, *, variance_extrapolation: str | None = None
    ) -> "SimexFit":
        """The fit that these extrapolants would have given, without simulating again.

        A fit from the R engine is run again in R from the same seed, so its numbers remain R's.
        """
        if variance_extrapolation and self.analysis.options["variance"] != "jackknife":
            raise MebridgeError(
                "variance_extrapolation= is for the jackknife, which this fit does not use. "
                "Leave it out."
            )
        changes = {"extrapolation": extrapolation, "variance_extrapolation": variance_extrapolation}
        analysis = self.analysis.replace(**{k: v for k, v in changes.items() if v is not None})
        revised = self._revise(self, analysis)
        assert isinstance(revised, SimexFit)
        return revised

    def summary(self, alpha: float = 0.05) -> "Summary":
        summary, estimator = super().summary(alpha), self.analysis._estimator
        if estimator is None:
            return summary
        title, hidden = summary.title, ["Formula", "Family"]
        if self.naive is self:
            title = "Naive fit (no correction for measurement error)"
            hidden += ["Std errors", "Seed"]
        name = getattr(estimator, "__name__", None) or repr(estimator)[:200]
        facts = [fact for fact in summary.facts if fact[0] not in hidden]
        return replace(summary, title=title, facts=[("Estimator", name), *facts])

    def _check_it_predicts(self) -> None:
        if self.analysis._estimator is not None:
            raise MebridgeError(
                "The model inside an estimator is unknown here, so it cannot predict. Give "
                "fit.params to that model's own predict function."
            )

    def plot(self, terms: str | list[str] | None = None) -> "Figure":
        """Each coefficient against λ, with its extrapolant and the corrected 95% interval."""
        from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, panels, terms_of

        if self.naive is self:
            return super().plot(terms)
        chosen = terms_of(self, terms)
        kind = self.analysis.options["extrapolation"]
        lambdas = np.array([0, *self.analysis.options["lambdas"]])
        means = self.steps["means by lambda"][chosen].to_numpy()
        curves = fit_extrapolant(kind, lambdas, means)
        fitted, beyond = np.linspace(0, lambdas.max()), np.linspace(-1, 0)
        figure, axes = panels(chosen)
        for j, (axis, term) in enumerate(zip(axes, chosen, strict=True)):
            axis.plot(fitted, curves.at(fitted)[:, j], color=NEUTRAL)
            axis.plot(beyond, curves.at(beyond)[:, j], "--", color=NEUTRAL)
            axis.plot(lambdas[1:], means[1:, j], "o", color=NEUTRAL, label="simulated")
            axis.plot(0, means[0, j], "s", color=NAIVE, label="naive")
            axis.plot(-1, self.params[term], "D", color=CORRECTED, label="SIMEX, 95% interval")
            axis.vlines(-1, *self.conf_int().loc[term], color=CORRECTED)
            axis.set_xlabel("λ (quadratic: no rational fit)" if curves.failed[j] else "λ")
        axes[0].set_ylabel("coefficient")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        figure.suptitle(f"SIMEX, {kind} extrapolation")
        return figure


FIT_CLASS = SimexFit
