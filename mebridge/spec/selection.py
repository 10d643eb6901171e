"""What could have chosen the validated rows, and what they stand for (docs/selection.md)."""

from typing import NamedTuple

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study


class Candidates(NamedTuple):
    """On the rows that stand for a measurement each. ``outcome`` is None if it is the variable."""

    chosen: Bools
    recorded: Floats
    is_categorical: bool
    others: Floats
    outcome: Floats | None
    clusters: Ints | None


def is_internal(error: ErrorDescription) -> bool:
    """Whether some of the analysed rows were chosen to show the truth, or a marker of it."""
    has_rows = error._has_reference or (error._is_categorical and error._is_estimated)
    return has_rows and error._external is None


def candidates(study: Study, error: ErrorDescription) -> Candidates:
    sample, analysis, name = study.sample, study.analysis, error._variable
    rows = sample.counted(error)
    has_outcome = analysis._estimator is None and name != analysis._parsed.response.name
    return Candidates(
        error._in_substudy(sample.table)[rows],
        sample.values[name][rows],
        error._is_categorical,
        np.delete(sample.matrix[rows], study.design.using([name]), axis=1),
        sample.outcome[rows] if has_outcome else None,
        sample.clusters[rows] if sample.cluster else None,
    )


def is_own_frame(study: Study, error: ErrorDescription) -> bool:
    """Whether the table of validated rows also holds those that were not chosen."""
    table = study.sample.table_of(error)
    return error._external is None or not table.complete(error._external_columns).all()
