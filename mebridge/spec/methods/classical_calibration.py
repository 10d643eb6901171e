"""Classical calibration: read the true value off the calibration curve."""

from mebridge.spec.analysis import Analysis
from mebridge.spec.external_calibration import SubstitutionMethod
from mebridge.spec.method import BIASED, SAMPLING
from mebridge.spec.options import choice


class ClassicalCalibration(SubstitutionMethod):
    title = "Classical calibration"
    packages = ("chemCal",)
    options = {"variance": choice("model", "bootstrap"), **SAMPLING}

    def under_selection(self, analysis: Analysis) -> str:
        return BIASED

    def describe(self, analysis: Analysis) -> str:
        return f"{self.title} (corrects the scale of the measure, but not the attenuation)"


METHOD = ClassicalCalibration()
