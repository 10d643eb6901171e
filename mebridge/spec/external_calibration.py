"""What the methods that use only an external sample of (X, W) have in common."""

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Validation
from mebridge.spec.errors.calibration_summary import CalibrationSummary
from mebridge.spec.method import Method
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use


class ExternalCalibrationMethod(Method):
    error_types = (CalibrationSummary, Validation)
    diagnostics = ("external_calibration",)

    def check(self, analysis: Analysis) -> None:
        error, *others = analysis.errors
        if others:
            raise MebridgeError(
                f"{analysis.method} corrects one variable. Describe only one."
                + or_use(analysis, "simex", "regression_calibration")
            )
        if error._truth and error._external is None:
            raise MebridgeError(
                f"{analysis.method} needs an external calibration: Validation(..., data=table) or "
                "a CalibrationSummary. " + use(analysis, "regression_calibration")
            )


class SubstitutionMethod(ExternalCalibrationMethod):
    """Replaces W by a straight-line function of it, and fits the usual model.

    Both such methods are known to be biased, so neither makes an offer.
    """

    def check(self, analysis: Analysis) -> None:
        super().check(analysis)
        if analysis.errors[0]._external is None and analysis.options["variance"] == "bootstrap":
            raise MebridgeError(
                "The bootstrap resamples the calibration's rows, which a summary lacks. Give "
                "Validation(..., data=table), or use variance='model'." + or_use(analysis, "mi_ec")
            )

    def check_data(self, study: Study) -> list[str]:
        for column in study.design.columns:
            if not column.is_linear_in(study.analysis._error_prone):
                raise MebridgeError(
                    f"{self.title} cannot correct {column.name!r}: a function of a calibrated "
                    "value is not the calibrated value of the function. Transform the columns "
                    "first, and give the calibration on that scale."
                )
        return []

    def describe_variance(self, analysis: Analysis) -> str:
        if analysis.options["variance"] == "model":
            return "model-based; they ignore the uncertainty of the calibration"
        return (
            f"bootstrap, {analysis.options['bootstrap']} resamples; they include the uncertainty "
            "of the calibration"
        )
