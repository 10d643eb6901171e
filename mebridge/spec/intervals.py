"""Which analyses each kind of interval serves (docs/intervals.md)."""

from typing import TYPE_CHECKING

from mebridge._exceptions import MebridgeError, quoted

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis
    from mebridge.spec.prepared import Study

USE_PERCENTILE = "interval='percentile' with variance='bootstrap'"


def check_interval(analysis: "Analysis") -> None:
    if analysis._interval == "percentile" and analysis.options["variance"] != "bootstrap":
        raise MebridgeError(
            "interval='percentile' takes its limits from resamples. Add variance='bootstrap'."
        )
    if analysis._interval == "fieller" and (obstacle := _no_ratio(analysis)):
        raise MebridgeError(obstacle)


def check_interval_terms(study: "Study") -> None:
    if study.analysis._interval == "fieller" and (obstacle := why_no_fieller(study)):
        raise MebridgeError(obstacle)


def why_no_fieller(study: "Study") -> str | None:
    """Whatever interval the analysis has now, so that a warning can ask before it advises."""
    columns = study.design.using(study.analysis._error_prone)
    if (obstacle := _no_ratio(study.analysis)) or len(columns) == 1:
        return obstacle
    names = quoted(study.design.names[j] for j in columns)
    return _refusal(f"{names} have no one denominator")


def _no_ratio(analysis: "Analysis") -> str | None:
    method, variance = analysis._spec, analysis.options.get("variance")
    if not method.ratio_variances:
        return _refusal(f"that of {analysis.method} is not")
    if len(analysis._error_prone) > 1:
        return _refusal(f"{quoted(analysis._error_prone)} have no one denominator")
    if setting := method.what_is_no_ratio(analysis):
        return _refusal(f"with {setting} it is not")
    if variance not in method.ratio_variances:
        return (
            f"interval='fieller' needs the variance of the ratio's denominator, which variance="
            f"{variance!r} does not give. Use variance={method.ratio_variances[0]!r}."
        )
    return None


def _refusal(cause: str) -> str:
    return (
        f"interval='fieller' is for an estimate that is a ratio, and {cause}. Use {USE_PERCENTILE}."
    )
