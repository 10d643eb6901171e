"""``--scheduler``: send a command's joblib work to a Dask cluster."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from mebridge._exceptions import MebridgeError

_WAIT_SECONDS = 20

scheduler_option = click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on the Dask cluster at this address, such as tcp://127.0.0.1:8786.",
)


@contextmanager
def workers(scheduler: str | None, n_jobs: int = 1) -> Iterator[int]:
    """Yields the ``n_jobs`` to pass on: as given, or with a scheduler, all of its workers."""
    if scheduler is None:
        yield n_jobs
        return
    if n_jobs not in (1, -1):
        raise MebridgeError("--scheduler uses all of the cluster's workers. Leave out --jobs.")
    from joblib import parallel_config

    from mebridge.execution.dask_workers import SchedulerLostError, check_workers

    with _connect(scheduler) as client:
        _wait_for_a_worker(client, scheduler)
        check_workers(client)
        try:
            with parallel_config(backend="dask", client=client):
                yield -1
        except (KeyboardInterrupt, SchedulerLostError):
            # The command is ending, and Dask would log a traceback for each broken connection.
            logging.disable(logging.CRITICAL)
            raise


def _connect(address: str) -> Any:
    # Given no address, Dask would start a cluster of its own, or take one from its settings.
    if not address.strip():
        raise MebridgeError("--scheduler is empty. Give an address, such as tcp://127.0.0.1:8786.")
    try:
        from distributed import Client
    except ImportError:
        raise MebridgeError("--scheduler needs Dask: pip install 'mebridge[dask]'.") from None
    try:
        return Client(address, timeout=_WAIT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise MebridgeError(
            f"Cannot reach a Dask scheduler at {address!r}: {error}. Check that it is running, "
            "and give the address that it printed."
        ) from None


def _wait_for_a_worker(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WAIT_SECONDS)
    except TimeoutError:
        raise MebridgeError(
            f"The scheduler at {address!r} has no workers. Start one with `dask worker ADDRESS`."
        ) from None
