"""The curve that SIMEX would follow in a linear model, given the error and the other columns."""

import numpy as np
import pandas as pd
from scipy.linalg import expm

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.diagnostics.error_share import error_share, exact_columns
from mebridge.numerics.markov import logarithm
from mebridge.results.fit import Fit
from mebridge.spec.errors.misclassification import level_positions

# Sampling noise can take an error's share to all of the variance, or beyond.
_MOST_SHARE = 0.9


def attenuation(fit: Fit, variable: str, lambdas: Floats) -> Floats | None:
    """The variable's slope at each λ, as a multiple of the naive one."""
    if (share := error_share(fit, variable)) is None:
        return _of_levels(fit, variable, lambdas)
    share = max(share, _joint_share(fit, variable))
    if not has_jumps(fit, variable):
        return 1 / (1 + share * lambdas)
    # For a step at the mean of a normal variable, by Sheppard's formula. It is steepest at -1.
    correlations = np.sqrt((1 - share) / (1 + share * lambdas))
    return np.arcsin(correlations.clip(max=1)) / np.arcsin(np.sqrt(1 - share))


def has_jumps(fit: Fit, variable: str) -> bool:
    parts = (part for column in fit._study.design.columns for part in column.parts)
    return any(part.jumps_in([variable]) for part in parts)


def _covariates(fit: Fit) -> Floats:
    """An estimator's are the complete columns of numbers after which its terms are named."""
    study = fit._study
    if study.frame is None:
        return exact_columns(study)
    named = {part for term in fit.params.index for part in term.split(":")}
    is_exact = study.frame.columns.isin(named - set(fit.analysis._error_prone))
    numbers = study.frame.iloc[study.rows, is_exact].select_dtypes("number")
    columns = numbers.to_numpy(float, na_value=np.nan)
    return np.column_stack([exact_columns(study), columns[:, np.isfinite(columns).all(axis=0)]])


def _joint_share(fit: Fit, variable: str) -> float:
    """Correlated variables attenuate along the eigenvectors of S⁻¹Σ, each at its own share s.

    A direction of weight c moves the slope by about c s, and a quadratic misses about c s³ of it.
    """
    sample, sizes = fit._study.sample, fit.steps._plain("error covariance")
    assert sizes is not None
    names = [name for name in sizes.rows if name in fit.analysis._parsed.predictor_columns]
    if fit.analysis._estimator is not None:
        names = [name for name in sizes.rows if name in sample.values]
    elif len(names) < 2:
        return 0.0
    if variable not in names:
        return 0.0
    values = np.column_stack([sample.values[name] for name in names])
    left = residuals(values, _covariates(fit), sample.weights)
    spread = (left.T * sample.weights) @ left / sample.weights.sum()
    errors = pd.DataFrame(sizes.values, sizes.rows, sizes.rows).loc[names, names].to_numpy()
    shares, directions = np.linalg.eig(np.linalg.pinv(spread) @ errors)
    shares, directions = shares.real.clip(0, _MOST_SHARE), directions.real
    slopes = [fit.naive.params.get(name, 1.0 * (name == variable)) for name in names]
    weights = np.abs(directions[names.index(variable)] * (np.linalg.pinv(directions) @ slopes))
    return float(np.nan_to_num(np.sqrt(weights @ shares**3 / (weights @ shares))))


def _of_levels(fit: Fit, variable: str, lambdas: Floats) -> Floats | None:
    """The steepest level's. A rare level is soon swamped by the others' mistakes."""
    step, sample = fit.steps._plain(f"misclassification matrix of {variable}"), fit._study.sample
    if step is None or (generator := logarithm(step.values)) is None:
        return None
    recorded = np.eye(len(generator))[level_positions(sample.table, variable, step.rows)]
    shares = np.average(recorded, axis=0, weights=sample.weights)
    explained = recorded[:, 1:] - shares[1:]
    if variable == fit.analysis._parsed.response.name:
        explained = 0 * explained
    else:
        explained -= residuals(recorded[:, 1:], _covariates(fit), sample.weights)
    between = (explained.T * sample.weights) @ explained / sample.weights.sum()

    def at(lambda_: float) -> tuple[Floats, Floats]:
        """The indicators' slopes on the recorded ones, and their covariance given the rest."""
        power = expm(lambda_ * generator)
        moved, slopes = (power @ shares)[1:], power[1:, 1:] - power[1:, :1]
        return slopes, np.diag(moved) - np.outer(moved, moved) - slopes @ between @ slopes.T

    undone, true = at(-1)
    if np.linalg.eigvalsh(true).min() <= 0:  # The matrix implies a share below zero.
        return None
    linked = np.linalg.solve(undone, true)
    naive, *kept = (
        np.diag(np.linalg.solve(spread, slopes @ linked))
        for slopes, spread in map(at, [0, *lambdas])
    )
    return (np.array(kept) / naive)[:, naive.argmin()] if naive.min() > 0 else None
