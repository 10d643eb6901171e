"""Regression prediction: predict the true value from its measure alone."""

from mebridge.spec.analysis import Analysis
from mebridge.spec.external_calibration import SubstitutionMethod
from mebridge.spec.method import SAMPLING
from mebridge.spec.options import choice


class RegressionPrediction(SubstitutionMethod):
    title = "Regression prediction"
    packages = ("mecor",)
    options = {"variance": choice("bootstrap", "model"), **SAMPLING}
    reviews = ("other_population",)
    ratio_variances = ("bootstrap",)

    def describe(self, analysis: Analysis) -> str:
        return f"{self.title} (biased if a covariate is correlated with the true value)"


METHOD = RegressionPrediction()
