"""changelm: which variable is the baseline, and the formulas that follow from it."""

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription, Replicates
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.formula.parser import column_in_formula, parse_formula, right_side
from mebridge.spec.formula.rescaling import unscaled
from mebridge.spec.formula.terms import Formula
from mebridge.spec.method import Offer
from mebridge.spec.methods.method_of_moments import MethodOfMoments
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table
from mebridge.spec.units import without_unit


class BaselineReplicates(Replicates):
    """Replicates that give only the error variance: their mean does not replace the variable."""

    @property
    def _derived_variables(self) -> tuple[str, ...]:
        return ()

    @property
    def _as_given(self) -> Replicates:
        return Replicates(self.variable, self.columns, kind=self.kind, unit=self.unit)

    def _derive(self, table: Table) -> dict[str, Floats]:
        return {}

    def _describe(self, table: Table) -> str:
        return (
            f"{self.variable}: one measurement, with its error variance from the replicates "
            f"{', '.join(self.columns)} ({self._substudy_size(table)} have two or more)"
        )


class ChangeModel(MethodOfMoments):
    title = "Change from an error-prone baseline"
    diagnostics = ("same_quantity",)
    reviews = ("small_substudy",)
    # Not for compare_methods, since it fits another model.
    offers = (Offer(0, "", "Regresses the change on the predictors and the true baseline."),)

    def model_formula(self, analysis: Analysis) -> str:
        """The follow-up stays the outcome; the engines subtract the baseline."""
        baseline, written = baseline_of(analysis), parse_formula(analysis.formula)
        if baseline in written.response.columns:
            raise MebridgeError(
                f"The baseline {baseline!r} is in the outcome, but changelm subtracts it itself. "
                "Put only the follow-up measurement before the ~."
            )
        bare = [v.expression for v in written.variables if v.expression.op == "column"]
        if (
            any(each.name == baseline for each in bare)
            and baseline not in written.predictor_columns
        ):
            raise MebridgeError(
                f"The formula removes the baseline {baseline!r}, but changelm always adjusts for "
                "it. Leave it out of the formula. For the change without that adjustment, see "
                "the fit's naive_without_baseline."
            )
        return f"{analysis.formula} + {_term_of(baseline, written)}"

    def reported_less(self, study: Study) -> dict[str, float]:
        """The baseline itself, in terms of its column."""
        column = study.design.columns[study.design.using([baseline_of(study.analysis)])[0]]
        shift, scale = column.rescaling
        return {column.name: 1 / scale} | ({INTERCEPT: -shift / scale} if shift else {})

    def read_error(self, analysis: Analysis, error: ErrorDescription) -> ErrorDescription:
        if error._replicates and error._variable == baseline_of(analysis):
            return BaselineReplicates(
                error._variable, error._replicates, kind=error._kind, unit=error._unit
            )
        return error

    def check(self, analysis: Analysis) -> None:
        super().check(analysis)
        replicated = [error._variable for error in analysis.errors if error._replicates]
        if baseline_of(analysis) in replicated and len(replicated) > 1:
            raise MebridgeError(
                "changelm cannot take Replicates of both the baseline and a predictor, since their "
                "errors may be correlated. Give one of the sizes with Known."
            )

    def check_data(self, study: Study) -> list[str]:
        baseline = baseline_of(study.analysis)
        for column in study.design.columns:
            if column.uses([baseline]) and not (
                len(column.parts) == 1 and column.parts[0].is_linear
            ):
                raise MebridgeError(
                    f"changelm takes the baseline only as a term of its own, not in "
                    f"{column.name!r}. Remove that term, or model the follow-up with "
                    "method_of_moments (for interactions) or simex (for functions)."
                )
        if not self.reported_less(study).keys() <= set(study.design.names):
            raise MebridgeError("changelm needs an intercept for a shifted baseline. Keep it.")
        if len(study.design.columns) == 1:
            raise MebridgeError("changelm needs a term beside the baseline. Keep the intercept.")
        return super().check_data(study)

    def naive_analysis(self, analysis: Analysis) -> Analysis:
        return naive_change(analysis, with_baseline=True)

    def describe(self, analysis: Analysis) -> str:
        return f"{self.title} (changelm)"


def baseline_of(analysis: Analysis) -> str:
    """The one error-prone variable, or among several the one that the formula leaves out."""
    described = analysis._error_prone
    if len(set(described)) == 1:
        return described[0]
    written = parse_formula(analysis.formula).columns
    absent = [name for name in dict.fromkeys(described) if name not in written]
    if len(absent) != 1:
        raise MebridgeError(
            f"changelm cannot tell which of {quoted(described)} is the baseline. Leave the "
            "baseline out of the formula, and put the other error-prone variables in it."
        )
    return absent[0]


def _term_of(baseline: str, written: Formula) -> str:
    """As the formula has it or a rescaling of it, or else as it would be added."""
    plain = [variable.expression for variable in written.variables if not variable.calls]
    own = [each for each in plain if unscaled(each).name == baseline]
    return own[0].source() if own else column_in_formula(baseline)


def naive_change(analysis: Analysis, *, with_baseline: bool) -> Analysis:
    """Least squares of the observed change."""
    baseline, written = baseline_of(analysis), parse_formula(analysis.formula)
    spelled, follow_up = column_in_formula(baseline), written.response.source()
    terms = right_side(analysis.formula)
    if with_baseline != (baseline in written.predictor_columns):
        terms += f" {'+' if with_baseline else '-'} {_term_of(baseline, written)}"
    others = [without_unit(error) for error in analysis.errors if baseline not in error._variables]
    return Analysis(
        "naive", f"I({follow_up} - {spelled}) ~ {terms}", others, weights=analysis.weights
    )


METHOD = ChangeModel()
