"""Warnings as a command shows them: plainly, once each, on standard error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from mebridge._exceptions import MebridgeWarning


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each as it comes, in case an error follows, and keep them for the report."""
    shown: list[str] = []

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.append(str(message))
            click.echo(f"Warning: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", MebridgeWarning)
        warnings.showwarning = show
        yield shown
