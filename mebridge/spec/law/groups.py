"""Groups of rows that each have their own spread of X: the levels of factors that multiply it."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.law.terms import exact_parts
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import calibrating_rows

LEAST_ROWS_A_GROUP = 20


def least_rows(predictors: int) -> int:
    """For a regression within a risk set."""
    return 20 + 5 * predictors


def group_numbers(
    study: Study, sample: Sample, referenced: Sequence[ErrorDescription]
) -> dict[int | None, Ints]:
    """For the study's rows, and those of each external table that calibrates."""
    analysis, design = study.analysis, study.design
    tables = {None: sample.table} | {sample.table_index(e): sample.table_of(e) for e in referenced}
    single = {index: np.zeros(len(table), dtype=np.int64) for index, table in tables.items()}
    columns = (design.columns[j] for j in design.using(analysis._error_prone))
    parts = {part.label: part for each in columns for part in exact_parts(each, analysis)}.values()
    two_valued = [part for part in parts if len(np.unique(part.evaluate(sample.values))) == 2]
    if not two_valued:
        return single

    keys = [[part.evaluate(table.values) for part in two_valued] for table in tables.values()]
    numbers = np.unique(np.hstack(keys).T, axis=0, return_inverse=True)[1].ravel()
    ends = np.cumsum([len(table) for table in tables.values()])
    found = dict(zip(tables, np.split(numbers, ends[:-1]), strict=True))
    calibrating = calibrating_rows(analysis, sample)
    regressions = [found[None][calibrating]]
    for error in referenced:
        index = sample.table_index(error)
        seen = ~np.isnan(error._reference(tables[index]))
        regressions.append(found[index][seen & calibrating if index is None else seen])
    least = min(np.bincount(each, minlength=numbers.max() + 1).min() for each in regressions)
    return found if least >= LEAST_ROWS_A_GROUP else single
