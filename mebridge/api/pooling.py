"""The public pooling rules, for analyses that users run on completed data sets."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, quoted
from mebridge._typing import Floats
from mebridge.numerics import pooling
from mebridge.results.fit import Fit
from mebridge.results.pooled import PooledEstimates
from mebridge.spec.formula.design import Column
from mebridge.spec.options import is_number, is_sequence, whole_number

# On the scale of a correlation; a computed inverse is not exactly symmetric.
_MOST_ASYMMETRY = 1e-4


def pool_rubin(
    estimates: Any, covariances: Any = None, *, df_complete: float = math.inf
) -> PooledEstimates:
    """Pool m analyses by Rubin's rule, T = Ū + (1 + 1/m)B, as R's ``mitools::MIcombine`` does.

    Parameters
    ----------
    estimates
        For each completed data set, a fitted result with ``params`` and ``cov_params()``, or its
        estimates: a number, an array or a Series.
    covariances
        For each data set, a covariance matrix or the variances (not standard errors). Leave it
        out with fitted results.
    df_complete
        The degrees of freedom of one complete data set, for a small-sample correction.
    """
    _check_df(df_complete)
    analyses = _read(estimates, covariances)
    return _labelled(pooling.rubin(analyses.values, analyses.covariances, df_complete), analyses)


def pool_nested(
    estimates: Any,
    covariances: Any = None,
    *,
    draws: int | None = None,
    df_complete: float = math.inf,
) -> PooledEstimates:
    """Pool m parameter draws with n imputations each: T = Ū + (1 + 1/m)B + (1 − 1/n)W.

    The arguments are those of ``pool_rubin``, with a list for each draw. Or give flat lists, draw
    after draw, and their number of ``draws``. Here ``df_complete`` is a ceiling on the degrees of
    freedom, as it is in ``mi_ec``.
    """
    _check_df(df_complete)
    analyses, m = _read_two_stage(estimates, covariances, draws)
    pooled = pooling.nested(analyses.values, analyses.covariances, m, df_complete)
    return _labelled(pooled, analyses)


def pool_reiter(
    estimates: Any, covariances: Any = None, *, draws: int | None = None
) -> PooledEstimates:
    """Pool by Reiter's two-stage rule: T = Ū + (1 + 1/m)B − (1 + 1/n)W.

    A term whose variance is not positive gets (1 + 1/m)B on m − 1 degrees of freedom, with a
    warning. The arguments are as in ``pool_nested``.
    """
    analyses, m = _read_two_stage(estimates, covariances, draws)
    if len(analyses.values) == m:
        raise MebridgeError(
            "Reiter's rule needs 2 imputations or more a draw. Add more, or use pool_rubin."
        )
    pooled = _labelled(pooling.reiter(analyses.values, analyses.covariances, m), analyses)
    if pooled.fell_back:
        message = (
            f"Reiter's variance of {quoted(pooled.fell_back)} was not positive, so the "
            "between-draw variance is used. More draws make this less likely."
        )
        warnings.warn(message, MebridgeWarning, stacklevel=2)
    return pooled


def _check_df(df_complete: Any) -> None:
    if not is_number(df_complete) or not df_complete > 0:
        raise MebridgeError(f"df_complete must be a positive number, not {df_complete!r}.")


class _Analyses(NamedTuple):
    values: Floats
    covariances: Floats
    terms: pd.Index


def _read_two_stage(estimates: Any, covariances: Any, draws: int | None) -> tuple[_Analyses, int]:
    if draws is None:
        estimates, draws = _flattened(estimates, "estimates")
        if covariances is not None:
            covariances, their_draws = _flattened(covariances, "covariances")
            if their_draws != draws:
                raise MebridgeError(
                    f"estimates has {draws} draws and covariances has {their_draws}. "
                    "Give both in the same layout."
                )
    m = whole_number("The number of draws", draws, 2, 10**9)
    analyses = _read(estimates, covariances)
    if len(analyses.values) % m:
        raise MebridgeError(
            f"{len(analyses.values)} analyses cannot be shared equally among {m} draws. "
            "Give every draw the same number of imputations."
        )
    return analyses, m


def _flattened(by_draw: Any, name: str) -> tuple[list[Any], int]:
    groups = _items(by_draw, name)
    # A Series is one analysis's estimates by term, never a draw's imputations.
    if not all(is_sequence(each) and not isinstance(each, pd.Series) for each in groups):
        raise MebridgeError(f"{name} is a flat list. Give draws=, or a list for each draw.")
    groups = [_items(each, name) for each in groups]
    if len({len(each) for each in groups}) > 1:
        raise MebridgeError(
            f"The draws in {name} differ in length. Give each the same number of imputations."
        )
    return [item for each in groups for item in each], len(groups)


def _items(values: Any, name: str) -> list[Any]:
    if isinstance(values, pd.DataFrame):
        return [row for _, row in values.iterrows()]
    if not is_sequence(values):
        raise MebridgeError(f"{name} must be a list with an entry for each completed data set.")
    return list(values)


def _read(estimates: Any, covariances: Any) -> _Analyses:
    estimates = _items(estimates, "estimates")
    if len(estimates) < 2:
        raise MebridgeError("Pooling needs the analyses of at least 2 data sets. Impute more.")
    if covariances is None:
        if not all(hasattr(fit, "params") and hasattr(fit, "cov_params") for fit in estimates):
            raise MebridgeError(
                "Give the covariances too, or fitted results that have params and cov_params()."
            )
        _warn_of_other_bases([fit for fit in estimates if isinstance(fit, Fit)])
        covariances = [fit.cov_params() for fit in estimates]
        estimates = [fit.params for fit in estimates]
    covariances = _items(covariances, "covariances")
    values, spreads = _numbers(estimates, "estimates"), _numbers(covariances, "covariances")
    count, p = len(values), values[0].size
    if values.ndim <= 2 and p and spreads.shape in (values.shape, (count, p)):
        variances, spreads = spreads.reshape(count, p), np.full((count, p, p), np.nan)
        spreads[:, range(p), range(p)] = variances
    elif values.ndim > 2 or not p or spreads.shape != (count, p, p):
        raise MebridgeError(
            f"The estimates have shape {values.shape} and the covariances {spreads.shape}. "
            "Give each data set one vector of estimates, and its covariance matrix or variances."
        )
    variances = np.diagonal(spreads, axis1=1, axis2=2)
    if (variances < 0).any() or not variances.any(axis=0).all():
        raise MebridgeError("A variance is negative, or zero throughout. Check the covariances.")
    sds = np.sqrt(variances)
    if (abs(spreads - spreads.mT) > _MOST_ASYMMETRY * sds[:, :, None] * sds[:, None]).any():
        raise MebridgeError("A covariance matrix is not symmetric. Give each one in full.")
    return _Analyses(values.reshape(count, p), spreads, _terms([*estimates, *covariances], p))


def _warn_of_other_bases(fits: list[Fit]) -> None:
    """Knots, breaks and centres are learnt from each data set, so one name may mean two things."""
    meanings: dict[str, set[Column]] = {}
    for fit in (each for each in fits if each._study.frame is None):
        for column in fit._study.design.columns if fit.analysis._parsed.learns_constants else ():
            meanings.setdefault(column.name, set()).add(column)
    if varied := [name for name, columns in meanings.items() if len(columns) > 1]:
        warnings.warn(
            f"The knots, breaks or scale of {quoted(varied)} differ between the data sets, so the "
            "pooled coefficients are not of one curve. Write them in the formula as numbers, as in "
            "ns(x, knots=c(40, 60), Boundary.knots=c(20, 80)) or scale(x, 50, 10).",
            MebridgeWarning,
            stacklevel=4,
        )


def _numbers(items: list[Any], name: str) -> Floats:
    try:
        # NumPy would cast complex numbers by dropping their imaginary parts.
        array = None if np.iscomplexobj(items) else np.array(items, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise MebridgeError(
            f"{name} must hold numbers, as many for each data set. Fit one model to all of them."
        ) from None
    if array is None:
        raise MebridgeError(f"{name} has complex values. Give real numbers.")
    if not np.isfinite(array).all():
        raise MebridgeError(f"{name} has a missing or infinite value. Check each data set's fit.")
    return array


def _terms(items: list[Any], size: int) -> pd.Index:
    labels = [
        axis for each in items if isinstance(each, pd.Series | pd.DataFrame) for axis in each.axes
    ]
    if any(not each.equals(labels[0]) for each in labels):
        raise MebridgeError(
            "The analyses do not name the same terms in the same order. Fit one model to all."
        )
    return labels[0] if labels else pd.RangeIndex(size)


def _labelled(pooled: pooling.Pooled, analyses: _Analyses) -> PooledEstimates:
    terms = analyses.terms
    covariance = np.where(np.isnan(analyses.covariances[0]), np.nan, pooled.covariance)
    return PooledEstimates(
        pd.Series(pooled.estimate, terms),
        pd.Series(pooled.df, terms),
        tuple(terms[pooled.fell_back]),
        pd.DataFrame(covariance, terms, terms),
    )
