"""From rows' influence on an estimate to its covariance, with or without clusters."""

import numpy as np

from mebridge._typing import Floats
from mebridge.spec.sample import Sample

# Rows' influence on the coefficients, by external table; None is the main table.
Influence = dict[int | None, Floats]


def by_cluster(influence: Floats, sample: Sample) -> Floats:
    """The main table's rows summed within clusters, which are the independent units."""
    if sample.cluster is None:
        return influence
    clusters = sample.clusters
    return np.column_stack([np.bincount(clusters, column) for column in influence.T])


def sandwich(influence: Influence, sample: Sample) -> Floats:
    """HC0; G clusters get the factor G / (G − 1), as in Stata and sandwich::vcovCL."""
    main = by_cluster(influence[None], sample)
    covariance = main.T @ main * (len(main) / (len(main) - 1) if sample.cluster else 1)
    for table, rows in influence.items():
        if table is not None:
            covariance += rows.T @ rows
    return covariance
