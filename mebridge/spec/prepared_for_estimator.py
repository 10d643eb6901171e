"""The study for a user's own estimator, which is handed a table rather than a design matrix."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats, Ints
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.formula.design import Column, Design
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.prepared import (
    Study,
    data_warnings,
    read_externals,
    with_group_codes,
)
from mebridge.spec.sample import Sample
from mebridge.spec.table import Table, as_pandas, find_column, read_columns
from mebridge.spec.units import Units, cluster_of, read_units, unit_columns

# A derived column of the sample, so that a resample knows which rows of the frame it holds.
POSITION = "(position)"


def read_for_estimator(analysis: Analysis, data: Any) -> Study:
    """Only the columns that describe the error are read. The rest reach the estimator untouched.

    The sample's model is an intercept, so the size of an error is checked against the variable's
    whole variance.
    """
    frame, errors = as_pandas(data).copy(), analysis.errors
    derived_names = {name for error in errors for name in error._derived_variables}
    required = [*analysis._error_prone, *(name for e in errors for name in e._required_columns)]
    names = [name for name in required if name not in derived_names]
    names += [name for error in errors for name in error._partial_columns]
    levelled = analysis._categorical_columns
    table = read_columns(frame, names, numeric=set(names) - levelled, categorical=levelled)
    table = with_group_codes(table, frame, analysis)
    derived = _derived(analysis, table)

    usable = table.with_columns(derived).complete([*required, *analysis._group_columns])
    is_filtered = analysis.formula and not analysis.options["missing"]
    for name in parse_formula(analysis.formula).columns if is_filtered else ():
        if name not in required:
            usable &= find_column(frame, name, "the data").notna().to_numpy()
    rows = np.flatnonzero(usable)
    if (n := len(rows)) < 2:
        raise MebridgeError(f"Only {n} of {len(table)} rows can be used. Check the blanks.")
    raw, design = table.take(rows), Design((Column(()),), {})
    for error in errors:
        error._check(raw)
    units = read_units(errors, raw)
    externals = read_externals(analysis, table, design)
    sample = Sample(
        **_of_rows(analysis, table, rows, units),
        externals=externals.usable,
        external_of=externals.of,
    )
    study = Study(analysis, table, externals.whole, rows, design, sample, frame=frame)
    return replace(study, warnings=tuple(data_warnings(study, frame, derived)))


def with_incomplete_rows(study: Study) -> Study:
    """For ``missing="keep"``: every row that has its cluster and units, blanks and all."""
    analysis = study.analysis
    rows = np.flatnonzero(study.table.complete(analysis._group_columns))
    raw = study.table.take(rows)
    for measured, errors in by_measured_rows(
        analysis.errors, raw.with_columns(_derived(analysis, raw))
    ):
        own = raw.take(measured)
        read_units(errors, own)
        for error in errors:
            error._check(own)
    units = {name: Units.of(raw.values[name]).codes for name in unit_columns(analysis.errors)}
    sample = replace(study.sample, **_of_rows(analysis, study.table, rows, units))
    return replace(study, rows=rows, sample=sample)


def by_measured_rows(
    errors: Sequence[ErrorDescription], table: Table
) -> list[tuple[Ints, list[ErrorDescription]]]:
    """The descriptions, grouped by the rows on which their variables are seen."""
    groups: dict[bytes, tuple[Ints, list[ErrorDescription]]] = {}
    # Errors of one type and unit are estimated together, and may be correlated.
    together: dict[tuple[str, str | None], bytes] = {}
    for error in errors:
        seen = np.any([table.complete([name]) for name in error._variables], axis=0)
        needed = [*error._variables, *error._required_columns]
        if (partial := seen & ~table.complete(needed)).any():
            raise MebridgeError(
                f"With missing='keep', a row needs all of {quoted(needed)} or no measurement, but "
                f"{table.first(partial)} has only some. Fill in or blank them, or give each "
                "variable a description of its own."
            )
        key = seen.tobytes()
        is_joint = error._is_estimated and not error._is_categorical
        if is_joint and together.setdefault((error._type, error._unit), key) != key:
            raise MebridgeError(
                f"With missing='keep', {error._variable!r} must be blank on the same rows as the "
                "other variables so described, since their errors may be correlated. Blank them "
                "alike, or give one's size with Known."
            )
        groups.setdefault(key, (np.flatnonzero(seen), []))[1].append(error)
    return list(groups.values())


def _derived(analysis: Analysis, table: Table) -> dict[str, Floats]:
    return {k: v for error in analysis.errors for k, v in error._derive(table).items()}


def _of_rows(
    analysis: Analysis, table: Table, rows: Ints, units: dict[str, Ints]
) -> dict[str, Any]:
    """The fields of a sample that go by row."""
    raw, n = table.take(rows), len(rows)
    return {
        "table": raw,
        "derived": _derived(analysis, raw) | {POSITION: rows.astype(float)},
        "matrix": np.ones((n, 1)),
        "outcome": np.zeros(n),
        "weights": np.ones(n),
        "offset": np.zeros(n),
        "cluster": cluster_of(analysis._cluster, units, raw),
        "units": units,
    }
