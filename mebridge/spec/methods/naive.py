"""The fit that ignores measurement error."""

from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.family import OutcomeModel
from mebridge.spec.method import CONVERGENCE, SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice


class Naive(Method):
    title = "Naive fit"
    options = {"variance": choice("model", "sandwich", "bootstrap"), **SAMPLING, **CONVERGENCE}
    error_types = (ErrorDescription,)
    corrects = False
    offers = (Offer(10, "No measurement error"),)

    def serves(self, model: OutcomeModel) -> bool:
        return True

    def describe(self, analysis: Analysis) -> str:
        return "Naive fit (no correction for measurement error)"

    def describe_variance(self, analysis: Analysis) -> str:
        return f"{variance_name(analysis)}; they ignore measurement error"


METHOD = Naive()
