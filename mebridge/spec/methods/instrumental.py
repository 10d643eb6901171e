"""Instrumental variables: the options, and the instruments and terms that can serve."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors.instruments import Instruments
from mebridge.spec.method import SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice
from mebridge.spec.prepared import Study


class Instrumental(Method):
    title = "Instrumental variables"
    options = {"variance": choice("sandwich", "model", "bootstrap"), **SAMPLING}
    ratio_variances = ("sandwich", "bootstrap")
    error_types = (Instruments,)
    packages = ("AER", "ivtools")
    offers = (
        Offer(
            80,
            "Instruments bear on the outcome only through the true value",
            "Each instrument must be related to the true value, but not to the error, nor to "
            "the outcome in any other way.",
        ),
    )

    def extra_columns(self, analysis: Analysis) -> tuple[str, ...]:
        listed = (name for error in analysis.errors for name in error._required_columns)
        return tuple(dict.fromkeys(listed))

    def what_is_no_ratio(self, analysis: Analysis) -> str | None:
        (error,) = analysis.errors
        return "several instruments" if len(error._required_columns) > 1 else None

    def check(self, analysis: Analysis) -> None:
        instruments, formula = self.extra_columns(analysis), analysis._parsed
        in_model = (*formula.predictor_columns, *formula.response.columns)
        if inside := [name for name in instruments if name in in_model]:
            raise MebridgeError(
                f"{quoted(inside)} is in the formula, so it cannot be an instrument. Exact "
                "covariates are in the first stage already; list only columns outside the model."
            )
        if len(instruments) < len(variables := analysis._error_prone):
            raise MebridgeError(
                f"Too few instruments: the error-prone variables {quoted(variables)} "
                f"need at least {len(variables)} distinct instruments, but there is only "
                f"{quoted(instruments)}. Add instruments, or take a variable as exact."
            )

    def check_data(self, study: Study) -> list[str]:
        analysis = study.analysis
        for column in study.design.columns:
            if not column.is_linear_in(analysis._error_prone):
                raise MebridgeError(
                    f"instrumental cannot correct {column.name!r}, which is not linear in one "
                    "error-prone variable. If the error is additive on the transformed scale, "
                    "make that a column and give it instruments."
                )
        if analysis.options["variance"] == "model" and (obstacle := _against_model_variance(study)):
            raise MebridgeError(
                f"variance='model' would be wrong here, since {obstacle}. "
                "Use variance='sandwich' or 'bootstrap'."
            )
        return []

    def describe(self, analysis: Analysis) -> str:
        form = "least squares" if analysis.family.is_linear else "GLM"
        controls = ", first stage on controls" if analysis._is_case_control else ""
        return f"Instrumental variables, two-stage {form}{controls}"

    def describe_variance(self, analysis: Analysis) -> str:
        kind = variance_name(analysis)
        return f"{kind}; they include the uncertainty of the first stage"


def _against_model_variance(study: Study) -> str | None:
    model = study.analysis._model
    if study.analysis._is_case_control:
        return "the first stage uses only the controls"
    proportions = model.is_binary and not np.isin(study.sample.outcome, (0, 1)).all()
    can_spread = model.has_dispersion or model.estimates_shape
    if (model.is_count or proportions) and not can_spread:
        return "what the instruments leave unexplained makes the outcome overdispersed"
    return None


METHOD = Instrumental()
