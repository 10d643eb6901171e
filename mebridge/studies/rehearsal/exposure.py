"""True values for the user's own rows: each record, shrunk until it has the truth's variance."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from mebridge._exceptions import quoted
from mebridge._typing import Floats, Ints
from mebridge.numerics.linalg import less_group_means
from mebridge.studies.rehearsal.scene import Columns, NoisyLaw, matrix_power, refuse, regress
from mebridge.studies.rehearsal.shapes import standardised

# In standard errors.
_PLAINLY_SKEWED = 3.0
_MOST_BEND = 1.0


def true_values(laws: Sequence[NoisyLaw], covariates: Floats, sets: Ints | None = None) -> Columns:
    """With the records' regression on the covariates, and their covariance less the error's.

    In matched ``sets`` that holds of the differences within sets.
    """
    names = [name for law in laws for name in law.variables]
    recorded = np.column_stack([law.recorded for law in laws])
    ends = np.cumsum([0, *(len(law.variables) for law in laws)])
    blocks = [slice(*pair) for pair in pairwise(ends)]
    noise = np.zeros((max(len(law.covariance) for law in laws), len(names), len(names)))
    for law, block in zip(laws, blocks, strict=True):
        noise[:, block, block] = law.covariance

    if sets is not None:
        recorded = _with_true_set_means(recorded, noise, sets)
        covariates = less_group_means(covariates, sets)
    _, residuals, df = regress(_within(recorded, sets), covariates)
    df -= 0 if sets is None else sets.max() + 1
    unit = np.sqrt(np.sum(residuals**2, axis=0) / max(df, 1))
    unit[unit == 0] = 1
    gaps, noise = residuals / unit, noise / np.outer(unit, unit)
    wanted = gaps.T @ gaps / max(df, 1) - noise.mean(axis=0)
    if df < 2 or np.linalg.eigvalsh(wanted).min() < 1e-6:
        refuse(
            f"the error leaves {quoted(names)} no true variation beyond the covariates. "
            "Check its size, or enlarge the sub-study"
        )
    # A noisier row is shrunk further.
    shrunk = (matrix_power(wanted, 0.5) @ matrix_power(wanted + noise, -0.5) @ gaps[..., None])[
        ..., 0
    ]
    misshapen = {name for law in laws for name in law.misshapen}
    for j, name in enumerate(names):
        if name in misshapen:
            shrunk[:, j] = _normal_scores(shrunk[:, j]) * shrunk[:, j].std()
        shrunk[:, j] = _with_skewness(shrunk[:, j], gaps[:, j], wanted[j, j] * df / len(gaps))
    shrunk = regress(_within(shrunk, sets), covariates)[1]
    shrunk = shrunk @ matrix_power(shrunk.T @ shrunk / df, -0.5) @ matrix_power(wanted, 0.5)
    signal = recorded - residuals + shrunk * unit
    truths = (law.truth(signal[:, block]) for law, block in zip(laws, blocks, strict=True))
    return {name: column for each in truths for name, column in each.items()}


def _within(values: Floats, sets: Ints | None) -> Floats:
    return values if sets is None else less_group_means(values, sets)


def _with_true_set_means(recorded: Floats, noise: Floats, sets: Ints) -> Floats:
    """The sets' means are shrunk until they have lost the error's share of their variance."""
    means = recorded - less_group_means(recorded, sets) - recorded.mean(axis=0)
    error = np.mean(np.diagonal(noise, axis1=1, axis2=2) / np.bincount(sets)[sets, None], axis=0)
    kept = 1 - error / np.maximum(means.var(axis=0), np.maximum(error, 1e-300))
    return recorded - (1 - np.sqrt(kept)) * means


def _normal_scores(values: Floats) -> Floats:
    return ndtri((np.argsort(np.argsort(values, kind="stable")) + 0.5) / len(values))


def _with_skewness(values: Floats, gaps: Floats, variance: float) -> Floats:
    """Symmetric error leaves the third moment whole, but shrinking dilutes it. Bend it back."""
    cubes = gaps**3 - 3 * gaps.var() * gaps
    if abs(cubes.mean()) < _PLAINLY_SKEWED * cubes.std() / np.sqrt(len(gaps)):
        return values
    sign, skewness = np.sign(cubes.mean()), abs(cubes.mean()) / variance**1.5
    upright = sign * standardised(values)
    # Bending by rank keeps one outlier from supplying all the skewness.
    scores = _normal_scores(upright)

    def bent(bend: float) -> Floats:
        return standardised(np.cumsum(steps * np.exp(bend * scores[order]))[np.argsort(order)])

    def shortfall(bend: float) -> float:
        return float(skewness - np.mean(bent(bend) ** 3))

    order = np.argsort(upright, kind="stable")
    steps = np.diff(upright[order], prepend=upright.min())
    if shortfall(0) <= 0:
        return values
    bend = _MOST_BEND if shortfall(_MOST_BEND) > 0 else brentq(shortfall, 0, _MOST_BEND)
    return sign * bent(bend) * values.std()
