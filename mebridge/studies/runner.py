"""Fit methods to simulated studies, on any joblib back end.

A fit's seeds depend only on the main seed, its setting and its replication's number. Results are
therefore the same whatever the workers, the blocks, the other methods or the interruptions.
"""

import hashlib
import os
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge._progress import no_progress, progress
from mebridge.execution.workers import as_finished
from mebridge.numerics.rrandom import derived_seeds
from mebridge.numerics.threads import one_blas_thread
from mebridge.spec.analysis import LARGEST_SEED
from mebridge.spec.options import whole_number
from mebridge.studies.checkpoint import open_checkpoint
from mebridge.studies.setting import Key, Method, Record, Setting

MOST_REPLICATIONS = 1_000_000
_MOST_JOBS = 4096
# Replications in a task, which is the most that a worker's death or an interruption can undo.
_BLOCK = 10
_COLUMNS = ["estimate", "std.error", "conf.low", "conf.high"]

# The number of replications wanted, by row and method.
Sizes = Mapping[tuple[int, str], int]
# A replication's number, the seeds of its data and of its fits, and the methods still to fit.
_Replication = tuple[int, int, int, list[str]]


def run(
    study: str,
    settings: Sequence[Setting],
    sizes: Sizes,
    seed: int,
    n_jobs: int,
    checkpoint: str | os.PathLike[str] | None,
) -> dict[Key, Record]:
    seed = whole_number("seed", seed, -LARGEST_SEED, LARGEST_SEED)
    if (n_jobs := whole_number("n_jobs", n_jobs, -_MOST_JOBS, _MOST_JOBS)) == 0:
        raise MebridgeError("n_jobs cannot be 0. Give a number of workers, or -1 for every core.")
    wanted = [Key(*part, number) for part, size in sizes.items() for number in range(1, size + 1)]
    with open_checkpoint(checkpoint, study, seed, settings) as store:
        methods = {(row, name): settings[row - 1].methods[name] for row, name in sizes}
        store.check_methods(methods)
        records = store.load(settings)
        fit = partial(_fit_all, settings, seed, n_jobs)
        if sample := store.to_spot_check(methods, records):
            refitted: dict[Key, Record] = {}
            fit(sample, "Checking the checkpoint", refitted.update)
            notice = store.spot_check({key: records[key] for key in sample}, refitted)
            warnings.warn(notice, MebridgeWarning, stacklevel=3)
        store.claim(methods)

        def keep(finished: Mapping[Key, Record]) -> None:
            store.save(finished)
            records.update(finished)

        if pending := [key for key in wanted if key not in records]:
            fit(pending, study, keep)
    return {key: records[key] for key in wanted}


def estimates_table(settings: Sequence[Setting], records: Mapping[Key, Record]) -> pd.DataFrame:
    """A row for each term of each fit. A failed fit has missing values and its reason."""
    rows = []
    for key, record in records.items():
        truth = settings[key.row - 1].truth
        values = record.values or [[float("nan")] * len(_COLUMNS)] * len(truth)
        for (term, true), numbers in zip(truth.items(), values, strict=True):
            rows.append((*key, term, true, *numbers, record.warned, record.failure))
    columns = [*Key._fields, "term", "truth", *_COLUMNS, "warned", "failure"]
    return pd.DataFrame(rows, columns=columns)


def replication_seeds(seed: int, setting: Setting, count: int) -> list[tuple[int, int]]:
    """For each replication, the seed of its data and that of its fits."""
    digest = hashlib.sha256(f"{seed} {setting.stream}".encode()).digest()
    seeds = derived_seeds(int.from_bytes(digest[:8]) % LARGEST_SEED, 2 * count)
    return list(zip(seeds[::2], seeds[1::2], strict=True))


def _fit_all(
    settings: Sequence[Setting],
    seed: int,
    n_jobs: int,
    keys: Sequence[Key],
    label: str,
    keep: Callable[[Mapping[Key, Record]], None],
) -> None:
    """``keep`` is given each block of fits as it finishes."""
    blocks = _blocks(settings, keys, seed)
    tasks = [partial(_run_block, row, settings[row - 1], block) for row, block in blocks]
    with (
        one_blas_thread(),  # Held here too, so that it does not lapse while worker threads overlap.
        _quietly(),
        progress(label, len(keys)) as advance,
        closing(as_finished(tasks, n_jobs, promptly=True)) as results,
    ):
        for _, finished in results:
            keep(finished)
            advance(len(finished))


def _blocks(
    settings: Sequence[Setting], pending: Sequence[Key], seed: int
) -> list[tuple[int, list[_Replication]]]:
    """Early replications of every row come first, so that a partial run covers the whole table."""
    methods: dict[int, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))
    for row, method, number in pending:
        methods[row][number].append(method)
    blocks: dict[tuple[int, int], list[_Replication]] = defaultdict(list)
    for row, by_number in methods.items():
        seeds = replication_seeds(seed, settings[row - 1], max(by_number))
        for number, names in by_number.items():
            blocks[(number - 1) // _BLOCK, row].append((number, *seeds[number - 1], names))
    return [(row, block) for (_, row), block in sorted(blocks.items())]


def _run_block(row: int, setting: Setting, block: Sequence[_Replication]) -> dict[Key, Record]:
    records = {}
    with one_blas_thread(), no_progress(), _quietly():
        for number, data_seed, fit_seed, names in block:
            started = time.thread_time()
            simulated = setting.simulate(data_seed)
            for name in names:
                outcome = _attempt(setting, setting.methods[name], simulated, fit_seed)
                now = time.thread_time()
                records[Key(row, name, number)], started = Record(*outcome, now - started), now
    return records


def _attempt(
    setting: Setting, method: Method, simulated: Any, seed: int
) -> tuple[list[list[float]], str | None, bool]:
    """Only a refusal counts as a failed fit. Any other exception is a fault, and stops the run."""
    try:
        fit = method.fit(simulated, seed=seed, **method.options)
    except MebridgeError as refusal:
        return [], str(refusal), False
    terms = fit.params.index.tolist()
    columns = fit.params.to_numpy(), fit.bse.to_numpy(), *fit.conf_int().to_numpy().T
    values = [[float(each[terms.index(term)]) for each in columns] for term in setting.truth]
    return values, None, bool(fit.warnings)


@contextmanager
def _quietly() -> Iterator[None]:
    """Warnings are counted in the records, rather than shown thousands of times."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MebridgeWarning)
        yield
