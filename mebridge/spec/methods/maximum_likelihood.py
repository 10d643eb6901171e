"""Maximum likelihood: its options, and the models that have a likelihood here."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Known, Replicates, Validation
from mebridge.spec.family import OutcomeModel
from mebridge.spec.method import BIASED, SAMPLING, UNHARMED, Method, Offer, variance_name
from mebridge.spec.options import choice, count
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use


class MaximumLikelihood(Method):
    title = "Maximum likelihood"
    options = {
        "measurement": choice("auto", "classical", "linear"),
        "nodes": count(20, 5, 100),
        "variance": choice("sandwich", "model", "bootstrap"),
        **SAMPLING,
    }
    error_types = (Known, Replicates, Validation)
    packages = ("lavaan",)
    diagnostics = ("exposure_products",)
    terms = "linear"
    offers = (
        Offer(
            90,
            "Normal error, and a normal true value given the covariates",
            "Assumes that the true values and the errors are normal.",
        ),
    )

    def under_selection(self, analysis: Analysis) -> str:
        return BIASED if any(e._external is not None for e in analysis.errors) else UNHARMED

    def serves(self, model: OutcomeModel) -> bool:
        return bool(model.densities)

    def check(self, analysis: Analysis) -> None:
        family, options = analysis.family, analysis.options
        if family.link not in family.model.densities:
            raise MebridgeError(
                f"maximum_likelihood cannot serve the {family.link} link. For the {family.name} "
                f"family give link={quoted(family.model.densities)}."
                + or_use(analysis, "regression_calibration")
            )
        if len(analysis._error_prone) > 1:
            raise MebridgeError(
                "maximum_likelihood corrects one error-prone variable, not "
                f"{quoted(analysis._error_prone)}. "
                + use(analysis, "regression_calibration", "simex")
            )
        if options["measurement"] == "linear" and not has_linear_measurement(analysis):
            raise MebridgeError(
                "measurement='linear' needs Validation, since only the truth can show a bias. "
                "Leave it out."
            )
        if analysis._is_case_control:
            raise MebridgeError(
                "maximum_likelihood cannot serve design='case-control': its exposure model "
                "describes the population. Give sampling weights in its place."
                + or_use(analysis, "regression_calibration")
            )
        if analysis._is_weighted and options["variance"] == "model":
            raise MebridgeError(
                "maximum_likelihood takes weights as sampling weights, for which variance='model' "
                "is wrong. Use variance='sandwich' or 'bootstrap'."
            )

    def check_data(self, study: Study) -> list[str]:
        analysis, outcome = study.analysis, study.sample.outcome
        for column in study.design.columns:
            if not column.is_linear_in(analysis._error_prone):
                raise MebridgeError(
                    f"maximum_likelihood cannot correct {column.name!r}, which is not linear in "
                    "the error-prone variable. Use simex, or if the error is additive on the "
                    "transformed scale, transform the columns first."
                )
        if analysis._model.is_discrete and (fractional := outcome != np.rint(outcome)).any():
            raise MebridgeError(
                f"A {analysis.family.name} likelihood needs whole numbers, but the outcome is "
                f"{outcome[fractional][0]:g} in {study.sample.table.first(fractional)}. "
                "Use regression_calibration, which serves proportions and rates."
            )
        warnings = []
        if analysis.family.is_linear and analysis.options["nodes"] != self.options["nodes"].default:
            warnings.append(
                "nodes= has no effect on a linear model, whose likelihood has a closed form."
            )
        return warnings

    def is_closed_form(self, analysis: Analysis) -> bool:
        return False

    def describe(self, analysis: Analysis) -> str:
        form = "linear" if has_linear_measurement(analysis) else "classical"
        return f"Maximum likelihood, normal exposure and {form} measurement model"

    def describe_variance(self, analysis: Analysis) -> str:
        kind = variance_name(analysis, model="observed information")
        if not analysis.errors[0]._is_estimated:
            return f"{kind}; they include the exposure model, and treat the error size as known"
        return f"{kind}; they include the uncertainty of the measurement and exposure models"


def has_linear_measurement(analysis: Analysis) -> bool:
    """Whether W has an estimated intercept and slope in X."""
    validated = bool(analysis.errors[0]._truth)
    return validated and analysis.options["measurement"] != "classical"


METHOD = MaximumLikelihood()
