"""Run tasks on the workers of joblib's Dask back end.

They go straight to the back end's client. ``joblib.Parallel`` waits forever for a task that Dask
itself fails, as when the task keeps killing its worker or cannot be pickled.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from mebridge._exceptions import MebridgeError
from mebridge._source import CODE

_Result = TypeVar("_Result")
_POLL_SECONDS = 0.01
_COUNT_SECONDS = 2.0
_PATIENCE_SECONDS = 30.0
# Enough to keep the workers busy, without the scheduler holding every task's copy of the data.
_TASKS_PER_THREAD = 2


class SchedulerLostError(MebridgeError):
    """The scheduler went away, or cancelled the work."""


def on_dask(
    backend: Any, tasks: Iterable[Callable[[], _Result]], threads: int
) -> Iterator[_Result]:
    """Each task's result, as it finishes. ``threads`` is the workers' total at the start."""
    import cloudpickle
    from distributed import KilledWorker

    client, waiting, run = backend.client, iter(tasks), _task_runner()
    options = {"pure": False} | backend.submit_kwargs
    running: list[Any] = []
    try:
        with _watched(client, threads) as size, backend.retrieval_context():
            while True:
                room = _TASKS_PER_THREAD * max(size(), 1) - len(running)
                for task in islice(waiting, max(room, 0)):
                    try:
                        pickled = cloudpickle.dumps(task)
                    except Exception as error:
                        raise MebridgeError(
                            f"The work cannot be sent to the cluster: {error}. Keep open files, "
                            "connections and locks out of your function, or give n_jobs=1."
                        ) from error
                    if client.status != "running":
                        raise CancelledError
                    running.append(client.submit(run, pickled, **options))
                if not running:
                    return
                if not (done := [future for future in running if future.done()]):
                    time.sleep(_POLL_SECONDS)
                # Failures last, so that a checkpoint gets all that has been finished.
                for future in sorted(done, key=lambda each: each.status != "finished"):
                    running.remove(future)
                    installed, result = future.result()
                    _check_code(installed)
                    yield result
    except KilledWorker as error:
        raise MebridgeError(
            "A task killed every Dask worker that tried it, perhaps for lack of memory. Read the "
            "workers' logs, and run again with more memory for each (dask worker --memory-limit). "
            "A study's checkpoint, if you gave one, has the finished fits."
        ) from error
    except CancelledError:
        raise SchedulerLostError(
            "The Dask scheduler was lost, or cancelled the work. Run again once the cluster is "
            "back. A study's checkpoint, if you gave one, has the finished fits."
        ) from None
    finally:
        for future in running:  # Dask drops a task that no client wants.
            future.release()


def check_workers(client: Any) -> None:
    """Refuse to go on if some worker has other code than this."""
    for installed in sorted(client.run(_code_reporter()).values()):
        _check_code(installed)


def _check_code(installed: str) -> None:
    if installed != CODE:
        raise MebridgeError(
            f"A worker has {installed}. Install {CODE} on every worker, and restart the workers."
        )


def _code_reporter() -> Callable[[], str]:
    # Nested, so that it travels by value and can run where mebridge is missing or older.
    def installed() -> str:
        try:
            from mebridge._version import __version__
        except ImportError:
            return "no mebridge"
        try:
            from mebridge._source import CODE
        except ImportError:
            return f"mebridge {__version__} (other source)"
        return CODE

    return installed


def _task_runner() -> Callable[[bytes], tuple[str, Any]]:
    """Each task checks its worker's code, since workers can join at any time."""
    installed, expected = _code_reporter(), CODE

    def mebridge_task(pickled: bytes) -> tuple[str, Any]:
        if (found := installed()) != expected:
            return found, None
        import pickle

        from joblib import parallel_config

        with parallel_config(backend="dask"):  # As in joblib, nested work stays on Dask.
            return found, pickle.loads(pickled)()

    return mebridge_task


@contextmanager
def _watched(client: Any, threads: int) -> Iterator[Callable[[], int]]:
    """Yields a function for the workers' threads, and says when there have long been none."""
    finished = threading.Event()

    def watch() -> None:
        nonlocal threads
        last_seen, has_said = time.monotonic(), False
        while not finished.wait(_COUNT_SECONDS):
            with suppress(Exception):  # A lost scheduler shows in the tasks themselves.
                threads = sum(client.nthreads().values())
            if threads:
                if has_said:
                    print("The Dask cluster has a worker again.", file=sys.stderr, flush=True)
                last_seen, has_said = time.monotonic(), False
            elif not has_said and time.monotonic() - last_seen >= _PATIENCE_SECONDS:
                has_said = True
                print(
                    f"The Dask cluster has had no workers for {_PATIENCE_SECONDS:g} seconds. "
                    "Still waiting: start one with `dask worker ADDRESS`, or stop with Ctrl-C.",
                    file=sys.stderr,
                    flush=True,
                )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield lambda: threads
    finally:
        finished.set()
