"""Multiple imputation for external calibration: its options, and the models it can serve."""

from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.external_calibration import ExternalCalibrationMethod
from mebridge.spec.method import Offer
from mebridge.spec.options import Option, choice, column_names, count, flag, is_sequence
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use

# The links under which the truth given the outcome is normal, or nearly so.
_LINKS = ("identity", "logit", "probit")
# Every imputation is kept on the fit; this many take 4 GB.
_MOST_IMPUTED_VALUES = 500_000_000


def _outcome_names(name: str, value: Any) -> tuple[str, ...]:
    names = list(value) if is_sequence(value) else [value]
    return column_names(name, names) if names else ()


class MiEc(ExternalCalibrationMethod):
    title = "MI-EC"
    packages = ("TSI",)
    options = {
        "draws": count(12, 2, 10_000),
        "imputations": count(3, 1, 1_000),
        "pooling": choice("nested", "reiter"),
        "proper": flag(True),
        "outcomes": Option((), _outcome_names),
    }
    unserved_sampling = {
        "cluster": "its model takes rows to be independent.",
        "design": "its model takes rows to be a simple random sample.",
    }
    families = ("gaussian", "binomial")
    terms = "alone"
    reviews = ("other_population",)
    offers = (Offer(70, "Joint normality; the external calibration carries over"),)

    def extra_columns(self, analysis: Analysis) -> tuple[str, ...]:
        return tuple(analysis.options["outcomes"])

    def is_random(self, analysis: Analysis) -> bool:
        return True

    def check(self, analysis: Analysis) -> None:
        super().check(analysis)
        options, family = analysis.options, analysis.family
        served = [link for link in family.model.unbounded_links if link in _LINKS]
        if family.link not in served:
            raise MebridgeError(
                f"mi_ec's normal imputation model does not suit the {family.link} link. "
                f"Use the {' or '.join(served)} link."
                + or_use(analysis, "regression_calibration", "simex")
            )
        if analysis._is_weighted:
            raise MebridgeError(
                "mi_ec cannot use weights, since its posterior takes the rows to be a simple "
                "random sample. " + use(analysis, "regression_calibration", "simex")
            )
        if options["pooling"] == "reiter" and options["imputations"] < 2:
            raise MebridgeError(
                "pooling='reiter' needs at least 2 imputations from each draw. "
                "Raise imputations=, or use pooling='nested'."
            )
        if (variable := analysis._error_prone[0]) in options["outcomes"]:
            raise MebridgeError(
                f"outcomes lists the error-prone variable {variable!r}. List only exact columns."
            )

    def check_data(self, study: Study) -> list[str]:
        options, names = study.analysis.options, study.analysis._error_prone
        for column in study.design.columns:
            if column.uses(names) and (len(column.parts) > 1 or not column.is_linear_in(names)):
                raise MebridgeError(
                    f"mi_ec cannot correct {column.name!r}: its imputations are linear in the "
                    "other variables, which would bias that term. For a transformation, transform "
                    "both the measure and its truth, and calibrate on that scale."
                    + or_use(study, "simex")
                )
        outcome = study.sample.outcome
        if study.analysis._model.is_binary and ((outcome > 0) & (outcome < 1)).any():
            raise MebridgeError("mi_ec needs a binomial outcome of 0 or 1. Give a row a person.")
        if outcome.min() == outcome.max():
            raise MebridgeError("The outcome is the same in every row. Check the formula.")
        sets = options["draws"] * options["imputations"]
        if sets * len(outcome) > _MOST_IMPUTED_VALUES:
            raise MebridgeError(
                f"{sets:,} imputations of {len(outcome):,} rows are too many to keep. "
                "Lower draws= or imputations=."
            )
        warnings = []
        if not options["proper"]:
            warnings.append(
                "proper=False ignores the uncertainty of the calibration, so the standard errors "
                "are too small."
            )
        return warnings

    def describe(self, analysis: Analysis) -> str:
        kind = "proper" if analysis.options["proper"] else "improper"
        return f"Multiple imputation for external calibration (MI-EC), {kind}"

    def describe_variance(self, analysis: Analysis) -> str:
        rule = {
            "nested": "the nested pooling rule",
            "reiter": "Reiter's pooling rule, whose intervals are too narrow in simulations",
        }[analysis.options["pooling"]]
        verb = "include" if analysis.options["proper"] else "ignore"
        return f"{rule}; they {verb} the uncertainty of the calibration"


METHOD = MiEc()
