"""From rows' influence on an estimate to its covariance, with or without clusters."""

import numpy as np

from mebridge._typing import Bools, Floats, Ints
from mebridge.spec.sample import Sample

# Rows' influence on the coefficients, by external table; None is the main table.
Influence = dict[int | None, Floats]


def add_influence(total: Influence, part: Influence) -> None:
    for table, rows in part.items():
        total[table] = total.get(table, 0) + rows


def through(slope: Floats, on_parameter: Influence) -> Influence:
    """On quantities that have this ``slope`` in the parameter."""
    return {table: np.outer(rows, slope) for table, rows in on_parameter.items()}


def on_rows(values: Floats, rows: Bools) -> Floats:
    """With zeros on the other rows."""
    whole = np.zeros((len(rows), *values.shape[1:]))
    whole[rows] = values
    return whole


def by_cluster(influence: Floats, sample: Sample) -> Floats:
    """The main table's rows summed within clusters, which are the independent units."""
    if sample.cluster is None:
        return influence
    return _summed(influence, sample.clusters)


def by_external_unit(influence: Floats, sample: Sample, table: int) -> Floats:
    """An external table's rows, summed within any units that it has."""
    codes = (sample.external_units or {}).get(table)
    return influence if codes is None else _summed(influence, codes)


def _summed(influence: Floats, groups: Ints) -> Floats:
    return np.column_stack([np.bincount(groups, column) for column in influence.T])


def sandwich(influence: Influence, sample: Sample) -> Floats:
    """HC0; G clusters get the factor G / (G − 1), as in Stata and sandwich::vcovCL."""
    main = by_cluster(influence[None], sample)
    covariance = main.T @ main * (len(main) / (len(main) - 1) if sample.cluster else 1)
    for table, rows in influence.items():
        if table is not None:
            units = by_external_unit(rows, sample, table)
            covariance += units.T @ units
    return covariance
