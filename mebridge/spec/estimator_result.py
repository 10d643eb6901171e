"""What a user's estimator returns, read as named estimates and perhaps their covariance."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats


class Estimates(NamedTuple):
    terms: list[str]
    values: Floats
    covariance: Floats | None


def read_estimates(result: Any) -> Estimates:
    """Refuses a result that is malformed, is not finite, or says that it did not converge."""
    estimates, covariance = result, None
    if isinstance(result, tuple) and len(result) == 2:
        estimates, covariance = result
    elif not isinstance(result, pd.Series) and hasattr(result, "params"):
        estimates, covariance = _of_fitted_model(result)
    try:
        series = pd.Series(dict(estimates) if isinstance(estimates, Mapping) else estimates)
        values = series.to_numpy(dtype=float, copy=True)
        if isinstance(covariance, pd.DataFrame) and not isinstance(series.index, pd.RangeIndex):
            covariance = _in_order(covariance, series.index)
        matrix = None if covariance is None else np.array(covariance, dtype=float)
    except (TypeError, ValueError, KeyError) as error:
        raise _malformed(result) from error
    terms = [str(term) for term in series.index]
    if not 0 < len(set(terms)) == len(terms):
        raise _malformed(result)
    if matrix is not None and matrix.shape != (len(terms), len(terms)):
        raise MebridgeError(
            f"The estimator's pair must be its estimates and their {len(terms)} by {len(terms)} "
            f"covariance matrix, but the second has shape {matrix.shape}."
        )
    if not np.isfinite(values).all() or (matrix is not None and not np.isfinite(matrix).all()):
        raise MebridgeError("The estimator gave an estimate or covariance that is not finite.")
    if matrix is not None and (np.diag(matrix) < 0).any():
        raise MebridgeError("The estimator gave a negative variance.")
    return Estimates(terms, values, matrix)


def _of_fitted_model(result: Any) -> tuple[Any, Any]:
    optimiser = getattr(result, "mle_retvals", None) or {}
    if not (getattr(result, "converged", True) and optimiser.get("converged", True)):
        raise MebridgeError("The estimator's model reports that it did not converge.")
    estimates, names = result.params, getattr(getattr(result, "model", None), "exog_names", None)
    try:
        covariance = result.cov_params()
    except (AttributeError, ValueError):  # statsmodels' way to say that it has none.
        covariance = None
    levels = list(getattr(getattr(result, "model", None), "_ynames_map", {}).values())
    if names and np.shape(estimates) == (len(names), len(levels) - 1):
        # A multinomial model has a column for each level but the first, and stacks them so.
        terms = [f"{level}:{name}" for level in levels[1:] for name in names]
        stacked = pd.Series(np.asarray(estimates).ravel(order="F"), terms)
        return stacked, None if covariance is None else np.asarray(covariance)
    if isinstance(estimates, np.ndarray) and names and estimates.shape == (len(names),):
        estimates = pd.Series(estimates, names)
    return estimates, covariance


def _in_order(covariance: pd.DataFrame, terms: pd.Index) -> pd.DataFrame:
    if covariance.index.equals(terms) or isinstance(covariance.index, pd.RangeIndex):
        return covariance
    return covariance.loc[terms, terms]


def _malformed(result: Any) -> MebridgeError:
    return MebridgeError(
        f"The estimator returned a {type(result).__name__} that cannot be read. Return estimates "
        "with distinct names (a Series, dictionary or vector), a pair of those and their "
        "covariance matrix, or a fitted model with params and cov_params()."
    )
