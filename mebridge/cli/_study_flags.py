"""The flags that ``reproduce`` and ``simulate`` share."""

from collections.abc import Callable
from typing import Any

import click

from mebridge.cli._scheduler import scheduler_option

_FLAGS = (
    click.option("--seed", type=int, default=1, show_default=True),
    click.option(
        "--jobs", "--n-jobs", "n_jobs", type=int, default=1, help="Workers; -1 for all cores."
    ),
    scheduler_option,
    click.option(
        "--checkpoint", metavar="FILE", help="Keep finished fits here, and resume from them."
    ),
    click.option("--format", "form", type=click.Choice(["table", "json", "csv"]), default="table"),
)


def study_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command
