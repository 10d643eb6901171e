"""Moment reconstruction: its options, and the models it serves."""

from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Known, Markers, Replicates, Validation
from mebridge.spec.method import BIASED, SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice
from mebridge.spec.prepared import Study
from mebridge.spec.substudy import (
    check_one_term,
    check_one_variable,
    check_substudy,
    referenced,
)


class MomentReconstruction(Method):
    title = "Moment reconstruction"
    options = {"variance": choice("sandwich", "bootstrap", "model"), **SAMPLING}
    error_types = (Known, Replicates, Validation, Markers)
    families = ("gaussian", "binomial")
    reviews = ("small_substudy",)
    calibrates = True
    terms = "alone"
    offers = (
        Offer(
            50,
            "Two moments suffice; a sub-study allows differential error",
            "Rebuilds values with the true values' mean and variance, given the outcome.",
        ),
    )

    def under_selection(self, analysis: Analysis) -> str:
        return BIASED

    def check(self, analysis: Analysis) -> None:
        check_one_variable(analysis)

    def check_data(self, study: Study) -> list[str]:
        check_one_term(study)
        return check_substudy(study) if referenced(study.analysis) else []

    def describe(self, analysis: Analysis) -> str:
        error = "allowing differential" if referenced(analysis) else "for classical"
        return f"Moment reconstruction, {error} error"

    def describe_variance(self, analysis: Analysis) -> str:
        options = analysis.options
        if options["variance"] == "model":
            return (
                "model-based; they ignore the uncertainty of the reconstruction "
                "(variance='sandwich' includes it)"
            )
        text = variance_name(analysis)
        text += "; they include the uncertainty of the estimated moments"
        known = not analysis.errors[0]._is_estimated
        return text + (", and treat the given error size as known" if known else "")


METHOD = MomentReconstruction()
