"""Wald tests of linear restrictions."""

from typing import Any

import numpy as np
from patsy import DesignInfo, PatsyError
from statsmodels.stats.contrast import ContrastResults

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.numerics.linalg import smallest_correlation_eigenvalue
from mebridge.results.fit import Fit


def wald_test(fit: Fit, hypothesis: Any, use_f: bool | None) -> Any:
    terms = list(fit.params.index)
    if (read := linear_restrictions(hypothesis, terms)) is None:
        raise MebridgeError(
            f"Cannot read the hypothesis {hypothesis!r}. Write linear equations such as 'a = 0, "
            f"b = c' in the terms {quoted(terms)}, or give a matrix with {len(terms)} columns."
        )
    matrix, target = read
    gap = matrix @ fit.params.to_numpy() - target
    covariance = matrix @ fit.cov_params().to_numpy() @ matrix.T
    if not smallest_correlation_eigenvalue(covariance, np.diag(covariance)) > 1e-12:
        raise MebridgeError(
            "The covariance of these restrictions is not positive definite. Remove any that repeat "
            "others. An extrapolated covariance can also cause this; then use another variance."
        )
    statistic = float(gap @ np.linalg.solve(covariance, gap))
    df = float(fit.df.to_numpy()[matrix.any(axis=0)].min())
    if use_f and np.isinf(df):
        raise MebridgeError("This fit has no residual degrees of freedom for F. Use use_f=False.")
    if np.isfinite(df) if use_f is None else use_f:
        return ContrastResults(F=statistic / len(gap), df_num=len(gap), df_denom=df)
    return ContrastResults(
        chi2=statistic,
        statistic=statistic,
        df_denom=len(gap),
        distribution="chi2",
        dist_args=(len(gap),),
    )


def linear_restrictions(hypothesis: Any, terms: list[str]) -> tuple[Floats, Floats] | None:
    """R and q of Rβ = q, or None if they cannot be read."""
    # The parser behind statsmodels' own tests, so a hypothesis means the same in both.
    try:
        parsed = DesignInfo(terms).linear_constraint(hypothesis)
        matrix, target = parsed.coefs, parsed.constants[:, 0]
    except (PatsyError, ValueError, TypeError, AssertionError, IndexError):
        return None
    is_sound = matrix.shape[1:] == (len(terms),) and np.isfinite(np.append(matrix, target)).all()
    return (matrix, target) if is_sound else None
