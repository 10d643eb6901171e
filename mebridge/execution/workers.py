"""Spread seeded tasks over workers, so that results do not depend on how many there are."""

import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._progress import no_progress, progress
from mebridge.numerics.threads import one_blas_thread

_Result = TypeVar("_Result")
_BATCHES_PER_WORKER = 4


def map_seeds(
    task: Callable[[int], _Result], seeds: Sequence[int], n_jobs: int, label: str = "Fitting"
) -> list[_Result]:
    """``task`` for each seed, in order. ``label`` names the progress bar."""
    results: list[_Result] = []
    with progress(label, len(seeds)) as advance:
        if n_jobs == 1:
            with one_blas_thread():
                for seed in seeds:
                    results.append(task(seed))
                    advance(1)
        else:
            # Batches, so that the data travel to a worker a few times rather than once a seed.
            count = min(len(seeds), _BATCHES_PER_WORKER * _worker_count(n_jobs))
            tasks = [partial(_run_batch, task, b.tolist()) for b in np.array_split(seeds, count)]
            batches: list[list[_Result]] = [[] for _ in tasks]
            with closing(as_finished(tasks, n_jobs)) as finished:
                for position, batch in finished:
                    batches[position] = batch
                    advance(len(batch))
            results = [result for batch in batches for result in batch]
    return results


def as_finished(
    tasks: Sequence[Callable[[], _Result]], n_jobs: int, *, promptly: bool = False
) -> Generator[tuple[int, _Result], None, None]:
    """Each task's position and result, from joblib's current back end. Closing it stops the rest.

    ``promptly`` refuses a back end that hands back its results only at the end.
    """
    from joblib.parallel import get_active_backend

    numbered = [partial(_numbered, position, task) for position, task in enumerate(tasks)]
    backend = get_active_backend()[0]
    if _is_dask(backend):
        from mebridge.execution.dask_workers import on_dask

        yield from on_dask(backend, numbered, _worker_count(n_jobs))
    else:
        yield from _through_joblib(numbered, n_jobs, promptly)


def _is_dask(backend: Any) -> bool:
    """By name, since importing the class would import Dask."""
    return any(each.__name__ == "DaskDistributedBackend" for each in type(backend).__mro__)


def _worker_count(n_jobs: int) -> int:
    from joblib import effective_n_jobs

    try:
        return max(effective_n_jobs(n_jobs), 1)
    except TimeoutError as error:
        raise MebridgeError(
            "The Dask cluster has no workers. Start one with `dask worker ADDRESS`, or wait longer "
            "with parallel_config(backend='dask', wait_for_workers_timeout=SECONDS)."
        ) from error


def _through_joblib(
    tasks: Sequence[Callable[[], _Result]], n_jobs: int, promptly: bool
) -> Iterator[_Result]:
    from joblib import Parallel, delayed

    try:
        workers = Parallel(n_jobs=n_jobs, batch_size=1, return_as="generator_unordered")
    except ValueError as error:
        if promptly:
            raise MebridgeError(
                f"This joblib back end cannot run a study: {error} Use 'loky', 'threading' or "
                "'dask', which return results as they finish."
            ) from None
        workers = Parallel(n_jobs=n_jobs, batch_size=1)
    try:
        results = workers(delayed(task)() for task in tasks)
        for result in results:
            try:
                yield result
            except GeneratorExit:
                # The caller has failed or been interrupted. joblib would warn of unused tasks.
                if isinstance(results, Generator):
                    with warnings.catch_warnings(action="ignore"):
                        results.close()
                raise
    except BrokenExecutor as error:
        raise MebridgeError(
            "A worker process died, perhaps for lack of memory. Run again with fewer workers. "
            "A study's checkpoint, if you gave one, has the finished fits."
        ) from error


def _numbered(position: int, task: Callable[[], _Result]) -> tuple[int, _Result]:
    return position, task()


def _run_batch(task: Callable[[int], _Result], seeds: Sequence[int]) -> list[_Result]:
    with one_blas_thread(), no_progress():
        return [task(seed) for seed in seeds]
