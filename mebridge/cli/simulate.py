"""``mebridge simulate``: its flags and its help. Nothing numerical loads until it runs."""

from typing import Any

import click

from mebridge.cli._study_flags import study_flags

_LAWS = "normal (the default), double_exponential, skew_normal or modified_chi_square"
# Each field of a Scenario, with its flag's placeholder and help.
_FIELDS = {
    "n": ("N", "The rows of the main study."),
    "effect": ("X", "The coefficient of the true exposure X, whose SD is 1."),
    "error_sd": ("X", "The SD of one measurement's error. Give this or --reliability."),
    "reliability": ("X", "var(X) / var(W) for one measurement W."),
    "family": ("NAME", "gaussian (the default), binomial, poisson or cox."),
    "intercept": ("X", "Of the linear predictor; 0 by default."),
    "residual_sd": ("X", "For gaussian; 1 by default."),
    "event_share": ("X", "For cox: the share of rows that have the event."),
    "sampling": ("NAME", "cohort (the default), or for binomial case-control."),
    "case_share": ("X", "For case-control: the share of rows that are cases; 0.5 by default."),
    "covariate_effect": ("X", "Adds an exact covariate Z with this coefficient."),
    "correlation": ("X", "Between X and Z; 0 by default."),
    "exposure_law": ("NAME", f"The law of X: {_LAWS}."),
    "error_law": ("NAME", "The law of the error, from the same list."),
    "error_intercept": ("X", "W's mean where X and the outcome are 0; 0 by default."),
    "error_slope": ("X", "W's slope on X; 1 by default."),
    "error_on_outcome": ("X", "W's slope on the outcome, for differential error; 0 by default."),
    "design": (
        "NAME",
        "What the analyst learns of the error: known (the default), replicates, "
        "internal_validation, external_validation or markers.",
    ),
    "substudy": ("N", "The rows that have replicates, the truth or markers."),
    "replicates": ("N", "Replicates or markers on such a row; 2 by default."),
    "marker_sd": ("X", "The SD of a marker's error."),
}

_EXAMPLES = """\b
Examples:
  mebridge simulate --n 500 --effect 0.5 --reliability 0.6 \\
      --design internal_validation --substudy 40,80,160 --method true_x \\
      --method ERC=regression_calibration:variant=efficient --format csv
  mebridge simulate --n 2000 --effect 0.3 --error-sd 0.8 --family cox \\
      --event-share 0.1 --design replicates --replicates 2,3 --jobs -1
"""


def _field_flag(name: str, metavar: str, text: str) -> click.Option:
    flag, required = "--" + name.replace("_", "-"), name in ("n", "effect")
    return click.Option([flag], multiple=True, required=required, metavar=metavar, help=text)


@click.command(
    params=[_field_flag(name, *about) for name, about in _FIELDS.items()],
    short_help="Simulate a study like yours, to choose a method or a size.",
    epilog=_EXAMPLES,
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="[LABEL=]NAME[:OPTION=VALUE]...",
    help="A method to try, or true_x for the fit to X itself. May be repeated. By default naive "
    "and regression_calibration.",
)
@click.option(
    "--replications", type=int, default=1000, show_default=True, help="Studies of each scenario."
)
@study_flags
def simulate(**flags: Any) -> int:
    """Simulate a study many times, and print each method's bias, RMSE, coverage and power.

    Any flag from --n to --marker-sd takes several values, as in --substudy 40,80,160. Every
    combination of them is a scenario.

    Exit status: 0 done, 1 a method failed in every study of a scenario, 2 bad input or set-up.
    """
    from mebridge.cli._simulate_run import run_simulate

    fields = {name: texts for name in _FIELDS if (texts := flags.pop(name))}
    return run_simulate(fields, **flags)
