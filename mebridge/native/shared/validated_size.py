"""The error covariance that validation data show, and each row's influence on it."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.shared.sandwich import Influence, on_rows
from mebridge.numerics.selection.size import PredictedErrors
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.sample import Sample
from mebridge.spec.units import noun

_LEAST_ROWS = 3

# By the two variables' names: the covariance, and the influence of each table's rows on it.
Sizes = dict[tuple[str, str], tuple[float, Influence]]


def validated_sizes(errors: Sequence[ErrorDescription], sample: Sample) -> Sizes:
    """Those that can be estimated. The others are zero."""
    sizes: Sizes = {}
    for group in groups(errors, sample):
        estimate = _predicted if is_by_record(group, sample) else _of_differences
        sizes |= estimate(group, sample)
    return sizes


def groups(errors: Sequence[ErrorDescription], sample: Sample) -> Iterator[list[ErrorDescription]]:
    """Those that share a table and a unit."""
    keys = [(sample.table_index(error), error._unit) for error in errors]
    for key in dict.fromkeys(keys):
        yield [error for error, own in zip(errors, keys, strict=True) if own == key]


def is_by_record(group: Sequence[ErrorDescription], sample: Sample) -> bool:
    return any(sample.chosen_by_record(error) for error in group)


def _differences(group: Sequence[ErrorDescription], sample: Sample, least: int) -> Floats:
    """A row for each variable, with NaN where it is not validated or repeats a unit."""
    values, counted = sample.table_of(group[0]).values, sample.counted(group[0])
    differences = np.array([values[error._variable] - values[error._truth] for error in group])
    differences[:, ~counted] = np.nan
    for error, rows in zip(group, np.sum(~np.isnan(differences), axis=1), strict=True):
        if rows < least:
            raise MebridgeError(
                f"Too few validation {noun(error)}: {error._truth!r} is seen on {rows}, and the "
                f"error variance needs at least {least}. Validate more {noun(error)}, or use "
                "Known."
            )
    return differences


def _of_differences(group: Sequence[ErrorDescription], sample: Sample) -> Sizes:
    differences, sizes = _differences(group, sample, _LEAST_ROWS), {}
    for a, b in combinations_with_replacement(range(len(group)), 2):
        seen = ~np.isnan(differences[a] + differences[b])
        if seen.sum() > 1:
            pair = differences[[a, b]][:, seen]
            products = np.prod(pair.T - pair.mean(axis=1), axis=1)
            influence = on_rows((products - products.mean()) / (len(products) - 1), seen)
            names, table = (group[a]._variable, group[b]._variable), sample.table_index(group[a])
            sizes[names] = float(np.cov(pair)[0, 1]), {table: influence}
    return sizes


def _predicted(group: Sequence[ErrorDescription], sample: Sample) -> Sizes:
    names, index = [error._variable for error in group], sample.table_index(group[0])
    chosen = [each for error in group if (each := sample.chosen_by_record(error))]
    rows, analysed = sample.counted(group[0]), sample.units_of(group[0]).is_first
    differences = _differences(group, sample, len(group) + 2)[:, rows].T
    measured = np.column_stack([sample.table_of(group[0]).values[name] for name in names])[rows]
    exact, frame = measured[:, :0], None
    if index is None:
        exact = np.column_stack([sample.matrix[:, chosen[0].exact], sample.outcome])[rows]
    if not any(each.is_own_frame for each in chosen):
        frame = np.column_stack([sample.values[name] for name in names])[analysed]
    try:
        errors = PredictedErrors(measured, differences, exact, frame)
    except np.linalg.LinAlgError:
        raise MebridgeError(
            f"In the validated rows {quoted(names)} follow exactly from the other variables, so "
            "their errors cannot be predicted. Check the columns."
        ) from None
    sizes: Sizes = {}
    for a, b in combinations_with_replacement(range(len(group)), 2):
        if size := errors.covariance(a, b):
            influence = {index: on_rows(size.influence, rows)}
            if size.of_frame is not None:
                influence[None] = on_rows(size.of_frame, analysed)
            sizes[names[a], names[b]] = size.value, influence
    return sizes
