"""Signs that the approximations of RECS, rather than the data, have shaped an estimate."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.recs.equations import Equations, Solution

# Moves in an estimate, in standard errors.
_NOTABLE_NODE_SHIFT, _NOTABLE_PENALTY_SHIFT = 0.1, 0.5
_LIGHTER_PENALTY = 0.01
_NOTABLE_NEGATIVE_SHARE = 0.05
# Beyond this many standard deviations the normal weight leaves the polynomials unconstrained.
_FAR = 4


def check_nodes(solution: Solution, standard_errors: pd.Series) -> tuple[Floats, list[str]]:
    """The estimates after one Newton step on finer rules, and any warning."""
    equations = solution.equations
    nodes, inner = (
        count + {1: -(-count // 2), 2: 2}.get(len(equations.score.variables), 1)
        for count in equations.counts
    )
    shift = solution.shift(equations.kernel(equations.errors.estimates, (nodes, inner)))
    if not np.isfinite(shift).all():
        raise MebridgeError(
            "The model is undefined or infinite at the further nodes of the check. Use a model "
            "that is defined everywhere, or check_nodes=False."
        )
    moved = standard_errors.index[np.abs(shift) > _NOTABLE_NODE_SHIFT * standard_errors]
    warning = (
        f"More quadrature nodes move {quoted(moved)} by over a tenth of its standard error. "
        "Raise nodes and inner_nodes until the estimates settle."
    )
    return solution.coefficients + shift, [warning] if len(moved) else []


def penalty_warnings(solution: Solution, standard_errors: pd.Series) -> list[str]:
    """GCV does not look at the number of rows, so in a large study its bias can dominate."""
    shift = solution.shift(solution.kernel, _LIGHTER_PENALTY)
    moved = standard_errors.index[np.abs(shift) > _NOTABLE_PENALTY_SHIFT * standard_errors]
    if moved.empty:
        return []
    return [
        f"The penalty that GCV chose holds back {quoted(moved)} by over half a standard error, so "
        "part of the error's bias remains and the intervals ignore it. Compare with "
        f"penalty={_LIGHTER_PENALTY * solution.penalty:.1g} and a larger basis."
    ]


def far_row_warnings(solution: Solution, terms: Sequence[str]) -> list[str]:
    far = (np.abs(solution.measured.values) > _FAR).any(axis=1)
    squares = solution.own_influence**2
    if not (ruled := squares[far].sum(axis=0) > squares.sum(axis=0) / 4).any():
        return []
    return [
        f"Over a quarter of the variance of {quoted(np.array(terms)[ruled])} comes from "
        f"{far.sum()} row(s) measured over {_FAR} standard deviations from the mean, where the "
        "correction is unreliable. Check those rows, or transform the measurement to shorten its "
        "tails."
    ]


def negative_variance_warnings(equations: Equations) -> list[str]:
    score, grid = equations.score, equations.grid
    negative = equations.variances(equations.errors.estimates, grid) < 0
    shares = np.bincount(score.law_of) @ np.sum(negative * grid.rule.weights[:, None], axis=1)
    return [
        f"The variance function of {name!r} is negative over {share:.0%} of the true values, where "
        "it is taken as 0. Consider one that stays positive, such as exp(a + b * truth)."
        for name, share in zip(score.variables, shares / len(score.law_of), strict=True)
        if share > _NOTABLE_NEGATIVE_SHARE
    ]
