"""An estimator's covariance, where the rows of a unit depend on one another (docs/units.md).

The jackknife is only as right as the covariances that it is given.
"""

from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats, Ints
from mebridge.spec.units import Units


def clustered_covariance(result: Any, table: pd.DataFrame, cluster: str) -> Floats | None:
    """Of a statsmodels fit of ``table``: its own if it has groups, or else its cluster sandwich.

    None for any other result, and for a model whose rows or scores cannot be found.
    """
    if not type(result).__module__.startswith("statsmodels."):
        return None
    model = result.model
    if (identifiers := _identifiers(model, table, cluster)) is None:
        return None
    clusters = Units.of(identifiers)
    groups: Any = getattr(model, "groups", None)
    groups = (getattr(result, "cov_kwds", None) or {}).get("groups") if groups is None else groups
    is_grouped = np.shape(groups) == identifiers.shape
    if len(clusters) == len(identifiers) or (
        is_grouped and not clusters.differ(Units.of(np.asarray(groups)).codes).any()
    ):
        return np.array(result.cov_params(), dtype=float)
    if hasattr(model, "groups") and is_grouped:
        raise MebridgeError(
            f"Rows with the same {cluster!r} share an error, but this {type(model).__name__} puts "
            "them in different groups, which its covariance takes to be independent. Group the "
            f"model by {cluster!r}, or use variance='bootstrap'."
        )
    if (scores := _scores(result)) is None or len(scores) != len(identifiers):
        return None
    influence = np.zeros((len(clusters), scores.shape[1]))
    np.add.at(influence, clusters.codes, scores @ np.asarray(result.normalized_cov_params))
    return influence.T @ influence * len(clusters) / (len(clusters) - 1)


def _identifiers(model: Any, table: pd.DataFrame, cluster: str) -> Ints | None:
    """The clusters of the rows that the model kept, which the estimator may have rearranged."""
    frame = getattr(model.data, "frame", None)
    if isinstance(frame, pd.DataFrame):
        if cluster not in frame:
            return None
        dropped = getattr(model.data, "missing_row_idx", None) or []
        codes = np.delete(pd.factorize(frame[cluster])[0], dropped)
        return codes if len(codes) == len(model.exog) else None
    labels, rows = model.data.row_labels, np.arange(len(table))
    if labels is not None and table.index.is_unique:
        rows = table.index.get_indexer(labels)
    if len(rows) != len(model.exog) or rows.min() < 0:
        return None
    # Labels may have been reset, so they are believed only if they lead to the model's values.
    ours = table.select_dtypes("number").to_numpy(float, na_value=np.nan)[rows]
    varying = (column for column in np.transpose(model.exog) if len(np.unique(column)) > 2)
    if not any((ours == column[:, None]).all(axis=0).any() for column in varying):
        return None
    return pd.factorize(table[cluster])[0][rows]


def _scores(result: Any) -> Floats | None:
    """On the scale for which ``normalized_cov_params`` is the inverse information."""
    model, estimates = result.model, np.asarray(result.params).ravel(order="F")
    kind = type(model).__name__
    if kind in ("OLS", "WLS"):
        return np.asarray(model.wexog * np.asarray(result.wresid)[:, None])
    if kind == "GLM":
        return np.asarray(model.score_obs(estimates, scale=1.0))
    if getattr(result, "mle_retvals", None) and hasattr(model, "score_obs"):
        return np.asarray(model.score_obs(estimates))
    return None
