"""The Bayesian structural model: its options, and the data for which its likelihood is written."""

from typing import Any

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Known, Replicates, Validation
from mebridge.spec.method import BIASED, UNHARMED, Method, Offer
from mebridge.spec.options import Option, count, finite_number
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use


def _checked_eta(name: str, value: Any) -> float:
    if not 1e-4 <= (eta := finite_number(name, value)) <= 1e8:
        raise MebridgeError(f"{name} must lie between 1e-4 and 1e8, such as 100, not {value!r}.")
    return eta


class Bayes(Method):
    title = "Bayesian structural model"
    options = {
        "eta": Option(100.0, _checked_eta),
        "components": count(3, 1, 20),
        "chains": count(4, 2, 64),
        "draws": count(2500, 50, 1_000_000),
        "warmup": count(500, 50, 1_000_000),
    }
    unserved_sampling = {
        "cluster": "its likelihood takes rows to be independent.",
        "design": "its model of the true values is a cohort's.",
    }
    error_types = (Known, Replicates, Validation)
    families = ("gaussian", "binomial", "poisson")
    packages = ("rjags",)
    diagnostics = ("biased_measure",)
    terms = "linear"
    offers = (Offer(130, "Normal error; a normal-mixture true value; the priors"),)

    def under_selection(self, analysis: Analysis) -> str:
        return BIASED if any(e._external is not None for e in analysis.errors) else UNHARMED

    def check(self, analysis: Analysis) -> None:
        family = analysis.family
        if family.link != (usual := family.model.links[0]):
            raise MebridgeError(
                f"bayes cannot serve the {family.link} link. Use link={usual!r}."
                + or_use(analysis, "simex")
            )
        if analysis._is_weighted:
            raise MebridgeError(
                "bayes cannot use weights= or cbind(), since its likelihood has one true value for "
                "each row. " + use(analysis, "corrected_score", "simex")
            )
        if any(isinstance(error, Known) and error.cov is not None for error in analysis.errors):
            raise MebridgeError(
                "bayes takes errors to be independent, so it cannot use cov=. If they are, "
                "give sd= or variance=." + or_use(analysis, "corrected_score", "simex")
            )

    def check_data(self, study: Study) -> list[str]:
        analysis, sample = study.analysis, study.sample
        for column in study.design.columns:
            if not column.is_linear_in(analysis._error_prone):
                raise MebridgeError(
                    f"bayes cannot correct {column.name!r}: a term may hold one error-prone "
                    "variable, as it stands. If the error is additive on the transformed scale, "
                    "transform the column and describe its error on that scale."
                    + or_use(study, "simex")
                )
        if analysis._model.is_discrete and (fractional := sample.outcome % 1 != 0).any():
            raise MebridgeError(
                f"bayes needs whole outcomes, but has a fraction in "
                f"{sample.table.first(fractional)}. Give each trial or count its own row."
            )
        warnings = []
        for kind in (Replicates, Validation):
            names = [error._variables[0] for error in analysis.errors if isinstance(error, kind)]
            if len(names) > 1:
                warnings.append(
                    f"bayes takes the errors in {quoted(names)} to be independent. "
                    "fit.steps['error covariance'] shows whether they are."
                )
        return warnings

    def is_random(self, analysis: Analysis) -> bool:
        return True

    def is_closed_form(self, analysis: Analysis) -> bool:
        return False

    def describe(self, analysis: Analysis) -> str:
        options = analysis.options
        return (
            f"{self.title}; {options['components']}-component normal mixture, "
            f"eta = {options['eta']:g}"
        )

    def describe_variance(self, analysis: Analysis) -> str:
        text = "posterior standard deviations; they"
        if any(error._is_estimated for error in analysis.errors):
            return f"{text} include the uncertainty of the estimated error variance"
        return f"{text} treat the given error size as known"


METHOD = Bayes()
