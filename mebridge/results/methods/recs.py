"""A RECS fit: its penalty and error model, and a plot of the corrected mean."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mebridge.results.fit import Fit
from mebridge.spec.mean_model import mean_model_of
from mebridge.spec.methods.recs import models_of, node_counts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FINER = "estimates with more nodes"


class RecsFit(Fit):
    @property
    def penalty(self) -> float:
        """α, as given or as chosen by GCV; inf for a naive fit."""
        return float(self.steps["penalty"].iloc[0, 0]) if "penalty" in self.steps else np.inf

    def plot_mean(self) -> "Figure":
        """The mean outcome against each error-prone variable, corrected and naive.

        Each curve averages over the rows' other columns. The corrected one is a function of the
        true value, and the naive one of the measurement, as are the outcome's means by decile.
        """
        from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, panels

        sample = self._study.sample
        figure, axes = panels(list(self.analysis._error_prone), height=3.4)
        for axis, name in zip(axes, self.analysis._error_prone, strict=True):
            measured = sample.values[name]
            bins = np.array_split(np.argsort(measured), min(10, len(measured)))
            means = [
                [np.average(column[rows], weights=sample.weights[rows]) for rows in bins]
                for column in (measured, sample.outcome)
            ]
            axis.plot(*means, "o", color=NEUTRAL, label="observed, by decile")
            low, high = np.quantile(measured, [0.02, 0.98])
            grid = np.linspace(low, high, 60)
            axis.plot(grid, self._mean_along(name, grid, False), "--", color=NAIVE, label="naive")
            if self.naive is not self:
                intercept, slope = self._line(name)
                true = (grid - intercept) / slope
                axis.plot(true, self._mean_along(name, true, True), color=CORRECTED, label="RECS")
            axis.set_xlabel("true value (RECS) or measurement")
        axes[0].set_ylabel("mean outcome")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return figure

    def _line(self, name: str) -> tuple[float, ...]:
        if f"bias of {name}" in self.steps:
            return tuple(self.steps[f"bias of {name}"]["value"])
        bias = models_of(self.analysis)[name].bias
        return bias if isinstance(bias, tuple) else (0.0, 1.0)

    def _mean_along(self, name: str, grid: Any, corrected: bool) -> Any:
        sample, design = self._study.sample, self._study.design
        params, values = (self if corrected else self.naive).params, sample.values
        for other in self.analysis._error_prone if corrected else ():
            intercept, slope = self._line(other)
            values[other] = (values[other] - intercept) / slope
        mean, curve = mean_model_of(self.analysis.options), []
        for point in grid:
            values[name] = np.full(len(sample), point)
            if mean:
                by_row = mean._expression.evaluate(values | params.to_dict())
            else:
                eta = sum(params[each.name] * each.evaluate(values) for each in design.columns)
                by_row = self.analysis._model.link.mean(eta + sample.offset)
            curve.append(np.average(by_row, weights=sample.weights))
        return curve

    def _details(self) -> list[tuple[str, str]]:
        options, details = self.analysis.options, []
        if mean := mean_model_of(options):
            details.append(("Mean", f"{mean.mean} (no link is applied)"))
        if "penalty" not in self.steps:
            return details
        for name, model in models_of(self.analysis).items():
            found = [f"bias of {name}", f"variance function of {name}"]
            pairs = [p for s in found if s in self.steps for p in self.steps[s]["value"].items()]
            if model.variance is None and "error covariance" in self.steps:
                pairs.append(("variance", self.steps["error covariance"].loc[name, name]))
            numbers = "; " * bool(pairs) + ", ".join(f"{key} {value:.4g}" for key, value in pairs)
            details.append(("Error model", f"{name}: {model._describe()}{numbers}"))
        chosen = ", by GCV" if options["penalty"] == "gcv" else ""
        details.append(("Penalty", f"{self.penalty:.3g}{chosen}; basis {options['basis']}"))
        nodes = "{} outer and {} inner".format(*node_counts(self.analysis))
        if _FINER in self.steps:
            moved = ((self.steps[_FINER].iloc[0] - self.params).abs() / self.bse).max()
            nodes += f"; more move the estimates by at most {moved:.2g} standard errors"
        return [*details, ("Nodes", nodes)]


FIT_CLASS = RecsFit
