"""The method of moments: its options, and the terms it can correct."""

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Known, Replicates
from mebridge.spec.method import SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import use


class MethodOfMoments(Method):
    title = "Method of moments"
    options = {"variance": choice("sandwich", "model", "bootstrap"), **SAMPLING}
    ratio_variances = ("sandwich", "bootstrap")
    error_types = (Known, Replicates)
    families = ("gaussian",)
    packages = ("eivtools",)
    reviews = ("small_substudy",)
    terms = "linear"
    offers = (
        Offer(
            40,
            "Classical error; a linear model",
            "Subtracts the error variance. Assumes no distribution for the true values.",
        ),
    )

    def check(self, analysis: Analysis) -> None:
        if not analysis.family.is_linear:
            raise MebridgeError(
                f"{analysis.method} fits only linear models, not the {analysis.family.link} link. "
                + use(analysis, "simex", "regression_calibration")
            )

    def check_data(self, study: Study) -> list[str]:
        for column in study.design.columns:
            if not column.is_linear_in(study.analysis._error_prone):
                raise MebridgeError(
                    f"{study.analysis.method} cannot correct {column.name!r}, whose error is not "
                    "additive. Use simex, which rebuilds such terms. If the error is additive on "
                    "the transformed scale, transform the columns first."
                )
        return []

    def describe_variance(self, analysis: Analysis) -> str:
        variance = analysis.options["variance"]
        if variance == "model":
            return (
                "model-based, for normal errors; they treat the error variance as fixed, even "
                "where it is estimated (variance='sandwich' does not)"
            )
        text = variance_name(analysis)
        parts = []
        if any(error._is_estimated for error in analysis.errors):
            parts.append("include the uncertainty of the estimated error variance")
        if not all(error._is_estimated for error in analysis.errors):
            parts.append("treat the given error size as known")
        return f"{text}; they {', and '.join(parts)}"


METHOD = MethodOfMoments()
