"""The study for a user's own estimator, which is handed a table rather than a design matrix."""

from dataclasses import replace
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.spec.analysis import Analysis
from mebridge.spec.formula.design import Column, Design
from mebridge.spec.formula.parser import parse_formula
from mebridge.spec.prepared import (
    Study,
    data_warnings,
    read_externals,
    with_group_codes,
)
from mebridge.spec.sample import Sample
from mebridge.spec.table import as_pandas, find_column, read_columns
from mebridge.spec.units import cluster_of, read_units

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
    derived = {name: column for error in errors for name, column in error._derive(table).items()}

    usable = table.with_columns(derived).complete([*required, *analysis._group_columns])
    for name in parse_formula(analysis.formula).columns if analysis.formula else ():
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
        raw,
        {name: column[rows] for name, column in derived.items()} | {POSITION: rows.astype(float)},
        matrix=np.ones((n, 1)),
        outcome=np.zeros(n),
        weights=np.ones(n),
        offset=np.zeros(n),
        externals=externals.usable,
        external_of=externals.of,
        cluster=cluster_of(analysis._cluster, units, raw),
        units=units,
    )
    study = Study(analysis, table, externals.whole, rows, design, sample, frame=frame)
    return replace(study, warnings=tuple(data_warnings(study, frame, derived)))
