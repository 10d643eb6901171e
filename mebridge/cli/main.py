"""The ``mebridge`` command. Each subcommand imports what it needs only when it runs."""

import os
import pkgutil
import signal
import sys
import threading
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from io import TextIOWrapper
from typing import Any

import click

import mebridge
from mebridge import cli
from mebridge._exceptions import DisagreementError, MebridgeError

_DISAGREED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 1, 2, 130, 141


class _Subcommands(click.Group):
    """Each module of this package that defines a command named like itself is a subcommand."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [name for name in _module_names() if self.get_command(ctx, name)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _module_names():
            return None
        found = getattr(import_module(f"{cli.__name__}.{cmd_name}"), cmd_name, None)
        return found if isinstance(found, click.Command) else None

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # As after `| head`. click's status for it, 1, means "disagreed".
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED


def _module_names() -> list[str]:
    """Underscored modules do the commands' work, and may import what ``--help`` must not."""
    names = (module.name for module in pkgutil.iter_modules(cli.__path__))
    return sorted(name for name in names if not name.startswith("_"))


@click.group(cls=_Subcommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(mebridge.__version__, prog_name="mebridge")
def command() -> None:
    """Correct regressions for measurement error, and prove the answers against R.

    Exit status: 0 done and agreed, 1 disagreed, 2 bad input or set-up.
    """


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """By default SIGTERM ends Python with no clean-up, which leaves its workers running."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def main(arguments: Sequence[str] | None = None) -> None:
    """A subcommand returns its exit status, or None for success."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, TextIOWrapper):  # A terminal may lack a name's letters, or λ.
            stream.reconfigure(errors="backslashreplace")
    try:
        with _termination_as_interrupt():
            status = command.main(arguments, prog_name="mebridge", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        status = _BAD_INPUT
    except MebridgeError as error:
        click.echo(f"Error: {error}", err=True)
        status = _DISAGREED if isinstance(error, DisagreementError) else _BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        status = _INTERRUPTED
    except MemoryError:
        click.echo("Error: Out of memory. Use fewer rows, terms or jobs.", err=True)
        status = _BAD_INPUT
    except OSError as error:
        click.echo(f"Error: {error}", err=True)
        status = _BAD_INPUT
    except Exception:  # Python's own status, 1, would read as "disagreed".
        click.echo(f"{traceback.format_exc()}This is a fault in mebridge. Report it.", err=True)
        status = _BAD_INPUT
    sys.exit(status or 0)
