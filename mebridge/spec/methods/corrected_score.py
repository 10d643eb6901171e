"""Corrected scores: their options, and the models whose score can be continued to complex W."""

from collections.abc import Collection

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.classical import terms_are_linear
from mebridge.spec.errors import Known, Replicates, Validation
from mebridge.spec.formula.bases import Polynomial
from mebridge.spec.formula.design import Part
from mebridge.spec.formula.expression import Expression
from mebridge.spec.method import CORRECTED, SAMPLING, Method, Offer, variance_name
from mebridge.spec.options import choice, count
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use

# Those whose score is smooth at complex values.
_LINKS = ("identity", "log", "logit")


def is_exact(analysis: Analysis) -> bool:
    """Whether Nakamura's closed form is used rather than simulation."""
    has_form = analysis._model.is_linear or analysis._model.is_count
    return analysis.options["score"] == "auto" and has_form and terms_are_linear(analysis)


class CorrectedScore(Method):
    title = "Corrected score"
    packages = ("eivtools",)
    options = {
        "score": choice("auto", "monte_carlo"),
        "simulations": count(100, 1, 100_000),
        "variance": choice("sandwich", "bootstrap"),
        **SAMPLING,
    }
    error_types = (Known, Replicates, Validation)
    families = ("gaussian", "binomial", "poisson", "gamma", "inverse_gaussian")
    diagnostics = ("biased_measure",)
    offers = (
        Offer(
            110,
            "Classical normal error; any distribution of the true value",
            "Assumes normal errors, but no distribution for the true values. Approximate for "
            "logistic regression.",
        ),
    )

    def under_selection(self, analysis: Analysis) -> str:
        return CORRECTED

    def check(self, analysis: Analysis) -> None:
        family = analysis.family
        served = [link for link in family.model.unbounded_links if link in _LINKS]
        if family.link not in served:
            raise MebridgeError(
                f"corrected_score cannot serve the {family.link} link, whose score is not smooth "
                f"at complex values. Use link={served[0]!r}." + or_use(analysis, "simex")
            )

    def check_data(self, study: Study) -> list[str]:
        analysis = study.analysis
        for column in study.design.columns:
            if not all(_is_entire_part(part, analysis._error_prone) for part in column.parts):
                raise MebridgeError(
                    f"corrected_score cannot correct {column.name!r}: an error-prone variable may "
                    "enter only through sums, products, whole powers and exp. If the error is "
                    "additive on the transformed scale, transform the column and describe its "
                    "error on that scale." + or_use(study, "simex")
                )
        warnings = []
        changed = analysis.options["simulations"] != self.options["simulations"].default
        if changed and is_exact(analysis):
            warnings.append("simulations= has no effect, since this model has an exact score.")
        return warnings

    def is_random(self, analysis: Analysis) -> bool:
        return super().is_random(analysis) or not is_exact(analysis)

    def is_closed_form(self, analysis: Analysis) -> bool:
        return analysis.family.is_linear and is_exact(analysis)

    def describe(self, analysis: Analysis) -> str:
        if is_exact(analysis):
            return "Corrected score, exact (Nakamura)"
        text = "Corrected score, Monte Carlo (Novick and Stefanski); "
        text += f"{analysis.options['simulations']} simulations"
        return text + ("; approximate for this link" if analysis.family.link == "logit" else "")

    def describe_variance(self, analysis: Analysis) -> str:
        name = variance_name(analysis)
        if any(error._is_estimated for error in analysis.errors):
            return f"{name}; they include the uncertainty of the estimated error variance"
        return f"{name}; they treat the given error size as known"


def _is_entire_part(part: Part, variables: tuple[str, ...]) -> bool:
    is_smooth = part.function is None or isinstance(part.function, Polynomial)
    is_exact_part = not set(part.expression.columns) & set(variables)
    return is_exact_part or (is_smooth and _is_entire(part.expression, variables))


def _is_entire(expression: Expression, variables: Collection[str]) -> bool:
    """Whether it is smooth over the whole complex plane in these variables."""

    def is_constant(each: Expression) -> bool:
        return not set(each.columns) & set(variables)

    op, args = expression.op, expression.args
    if op == "column" or is_constant(expression):
        return True
    if op == "^":
        allowed = args[1].op == "number" and args[1].value >= 0 and args[1].value % 1 == 0
    else:
        allowed = is_constant(args[1]) if op == "/" else op in ("+", "-", "*", "neg", "I", "exp")
    return allowed and all(_is_entire(each, variables) for each in args)


METHOD = CorrectedScore()
