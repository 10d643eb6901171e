"""What calibration serves under multiplicative or Berkson error (docs/error-kinds.md)."""

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors.kinds import BERKSON, CLASSICAL, MULTIPLICATIVE, variables_of_kind
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.law import uses_law
from mebridge.spec.prepared import Study

_BERKSON_LINKS = ("identity", "log", "logit", "probit")


def is_berkson(analysis: Analysis) -> bool:
    return any(error._kind == BERKSON for error in analysis.errors)


def original_scale_columns(study: Study) -> list[int]:
    """The columns that get a lognormal mean: a variable with multiplicative error as it stands."""
    logged, columns = variables_of_kind(study.analysis.errors, MULTIPLICATIVE), study.design.columns
    if not logged or uses_law(study):
        return []
    return [j for j in study.design.using(logged) if columns[j].is_linear_in(logged)]


def check_kinds(analysis: Analysis) -> None:
    variant = analysis.options["variant"]
    for error in analysis.errors:
        if error._kind != CLASSICAL and variant != "standard":
            raise MebridgeError(
                f"variant={variant!r} cannot serve {error._kind} error. Use variant='standard'."
            )
    if is_berkson(analysis):
        _check_berkson_model(analysis)


def check_berkson_data(study: Study) -> None:
    analysis, link = study.analysis, study.analysis.family.link
    for j in study.design.using(analysis._error_prone):
        column = study.design.columns[j]
        if not column.is_linear_in(analysis._error_prone):
            raise MebridgeError(
                f"Regression calibration cannot correct {column.name!r} for Berkson error: the "
                "mean of a nonlinear term is not its value at the recorded level. Remove the term. "
                "In a linear model, you can instead put that mean in a column and fit it with "
                "naive: for a square, it is w² plus the error variance."
            )
        if len(column.parts) > 1 and link != "identity":
            raise MebridgeError(
                f"With the {link} link, Berkson error in the product {column.name!r} changes the "
                "form of the model, so it cannot be corrected. Remove the product, or fit each "
                "group apart."
            )
    if link == "log" and INTERCEPT not in study.design.names:
        raise MebridgeError(
            "With the log link, Berkson error shifts the intercept, so the model needs one. "
            "Keep the intercept."
        )


def _check_berkson_model(analysis: Analysis) -> None:
    family, link = analysis.family, analysis.family.link
    if others := [v for e in analysis.errors if e._kind != BERKSON for v in e._variables]:
        raise MebridgeError(
            f"Berkson error cannot be corrected together with the other error in {quoted(others)}. "
            "With the identity link Berkson error needs no correction, so leave its description "
            "out. No method serves this mix under another link."
        )
    if not family.model.is_glm or link not in _BERKSON_LINKS:
        model = f"the {link} link" if family.model.is_glm else f"the {family.name} family"
        raise MebridgeError(
            f"Berkson error cannot be corrected for {model}. Use a generalised linear model with "
            f"one of the links {quoted(_BERKSON_LINKS)}."
        )
    if analysis._is_case_control:
        raise MebridgeError(
            "The correction for Berkson error does not hold with design='case-control'. If the "
            "disease is rare the logistic slopes need none, so use naive."
        )
    if link == "identity":
        return
    if columns := [name for error in analysis.errors for name in error._required_columns]:
        raise MebridgeError(
            f"With the {link} link, Berkson error whose size differs by row ({quoted(columns)}) "
            "changes the form of the model, so it cannot be corrected. Give one size for all rows."
        )
    if link != "log" and analysis._parsed.offsets:
        raise MebridgeError(
            f"With the {link} link, Berkson error attenuates an offset too, so its coefficient is "
            "no longer 1. Make the offset an ordinary term."
        )
