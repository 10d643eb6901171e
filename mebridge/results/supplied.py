"""A fit from a user's own R work, which may report less than the method's own engines do."""

from dataclasses import replace
from typing import Any, NoReturn

from mebridge._exceptions import MebridgeError
from mebridge.results.fit import Fit
from mebridge.results.steps import Steps

_OF_THE_NAIVE_FIT = (
    "rows used",
    "design matrix",
    "outcome",
    "naive estimates",
    "naive standard errors",
)


class SuppliedFit(Fit):
    def _check_it_predicts(self) -> None:
        linear = not self.analysis.options.get("mean_model")
        if not linear or set(self.params.index) != set(self._study.terms.reported):
            raise MebridgeError(
                "The script's estimates are not the coefficients of the formula's terms, so they "
                "give no prediction here. Predict from the Python engine's fit."
            )

    def wald_test(self, hypothesis: Any, *, use_f: bool | None = None) -> Any:
        if "covariance" in self.provenance.omits:
            raise MebridgeError(
                "A Wald test needs the covariance, but the script gave standard errors only. "
                "Have the mapping return covariance, or read single terms from pvalues."
            )
        return super().wald_test(hypothesis, use_f=use_f)


class SavedFit(SuppliedFit):
    """From ``from_r``."""

    def extrapolate(self, *_: Any, **__: Any) -> NoReturn:
        raise MebridgeError(
            "A saved fit holds R's answers, and R is not run again. Use refit() in R, or for "
            "Python's answers, verify(fit).b.extrapolate()."
        )

    def _author_of(self, quantity: str) -> str:
        """simex is handed a fitted model, and so makes neither that nor its rows and design."""
        is_handed = self.naive is self or quantity in _OF_THE_NAIVE_FIT
        if self.provenance.reference == "simex" and is_handed:
            return self.analysis._model.r_fitter[0]
        return super()._author_of(quantity)

    def _comparable(self) -> Fit:
        """survival's clustered covariance lacks the factor G / (G − 1), as the fit's note says."""
        if not (sample := self._study.sample).tests_by_cluster:
            return self
        clusters = sample.clusters.max() + 1
        factor, name = clusters / (clusters - 1), "log scale standard error"
        steps = [
            replace(step, values=step.values * factor**0.5) if step.name == name else step
            for step in self._output.steps
        ]
        return replace(self, _covariance=self._covariance * factor, steps=Steps(steps))
