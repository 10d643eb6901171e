"""Multiple imputation from an internal sub-study: its options, and the models it serves."""

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Markers, Validation
from mebridge.spec.method import SAMPLING, Method, Offer
from mebridge.spec.options import count
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import use
from mebridge.spec.substudy import check_one_term, check_one_variable, check_substudy, substudy_rows


class MultipleImputation(Method):
    title = "Multiple imputation"
    options = {"imputations": count(40, 2, 10_000), "design": SAMPLING["design"]}
    unserved_sampling = {"cluster": "its model takes rows to be independent."}
    error_types = (Validation, Markers)
    families = ("gaussian", "binomial")
    packages = ("mitools",)
    terms = "alone"
    offers = (
        Offer(
            60,
            "Joint normality; the error may be differential",
            "Imputes the true values from the sub-study. The error may depend on the outcome.",
        ),
    )

    def check(self, analysis: Analysis) -> None:
        check_one_variable(analysis)
        if analysis._is_weighted:
            raise MebridgeError(
                "multiple_imputation cannot serve weights or cbind(): its model and Rubin's rules "
                "count every row alike. "
                + use(analysis, "moment_reconstruction", "regression_calibration")
            )

    def check_data(self, study: Study) -> list[str]:
        check_one_term(study)
        exact = study.analysis.errors[0]._truth
        if exact and substudy_rows(study.analysis, study.sample).all():
            raise MebridgeError(
                "The truth is seen on every row, so there is nothing to impute. "
                "Fit the true variable with naive."
            )
        return check_substudy(study)

    def is_random(self, analysis: Analysis) -> bool:
        return True

    def describe(self, analysis: Analysis) -> str:
        return "Multiple imputation, allowing differential error"

    def describe_variance(self, analysis: Analysis) -> str:
        return (
            f"Rubin's rules, {analysis.options['imputations']} imputations; they include the "
            "uncertainty of the imputation model"
        )


METHOD = MultipleImputation()
