"""Calibration's bias in an ordinal, multinomial or log-time model.

Each row stands for every outcome that it could have had, weighted by its chance given W and Z.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from mebridge._typing import Floats
from mebridge.numerics.cox.draw import draw_censoring
from mebridge.numerics.likelihoods.log_time import LogTime
from mebridge.numerics.likelihoods.model import LikelihoodModel
from mebridge.numerics.likelihoods.newton import maximise
from mebridge.spec.prepared import Study
from mebridge.spec.survival import FollowUp

_MOST_ROWS = 3_000
_SHARES, _WIDTHS = (leggauss(6) + np.array([[1], [0]])) / 2
_LEAST_SHARE_OF_VARIANCE = 0.1


class _Outcomes(NamedTuple):
    outcome: Floats
    weights: Floats
    offset: Floats
    follow_up: FollowUp | None
    levels: tuple[str, ...]
    sets: None = None


class ExpectedScores:
    """On the calibrated ``matrix``. ``log_scale`` is the fit's own, if it has one."""

    def __init__(self, study: Study, matrix: Floats, log_scale: list[float]) -> None:
        model, sample = study.analysis._model, study.sample
        assert isinstance(model, LikelihoodModel)
        self._model, self._terms, self._log_scale = model, study.terms, log_scale
        self._rows = rows = np.arange(0, len(sample), -(-len(sample) // _MOST_ROWS))
        self._matrix, self._levels = matrix[rows], sample.levels
        self._weights, self._offset = sample.weights[rows], sample.offset[rows]
        if sample.follow_up:
            stop, failed = sample.follow_up.times[rows, -1], sample.outcome[rows] == 1
            self._ends = np.log(draw_censoring(0 * stop, stop, failed, np.random.default_rng(1)))

    def bias(self, truth: Floats, departures: Floats, chances: Floats) -> Floats:
        """``departures`` from the calibrated η are nodes × rows × linear predictors."""
        theta, departures = np.append(truth, self._log_scale), departures[:, self._rows]
        eta = self._matrix @ truth[self._terms.index.T] + self._offset[:, None]
        if self._levels:
            means = [self._model.means(eta + each, truth[self._terms.cuts]) for each in departures]
            return self._step(theta, np.c_[: len(self._levels)], np.tensordot(chances, means, 1).T)
        # The fitted scale holds the departures too. The second step is the quadrature's own error.
        assert isinstance(self._model, LogTime)
        fitted = np.exp(2 * theta[-1])
        left = fitted - np.mean(chances @ departures[..., 0] ** 2) / self._model.error_variance
        own = np.sqrt(max(left, _LEAST_SHARE_OF_VARIANCE * fitted))
        step = self._step(theta, *self._times((eta + departures)[..., 0], own, chances))
        return (step - self._step(theta, *self._times(eta.T, np.sqrt(fitted), np.ones(1))))[:-1]

    def _times(self, eta: Floats, scale: float, chances: Floats) -> tuple[Floats, Floats, Floats]:
        """Events at some quantiles of those that come in time, and then the censored row."""
        assert isinstance(self._model, LogTime)
        law, rows = self._model.error_law, eta.shape[1]
        in_time = np.maximum(law.mean((self._ends - eta) / scale), 1e-12)
        logs = eta + scale * law.predictor(_SHARES[:, None, None] * in_time)
        weights = _WIDTHS[:, None, None] * chances[:, None] * in_time
        weights = np.vstack([weights.reshape(-1, rows), 1 - chances @ in_time])
        events = np.c_[: len(weights)] < len(weights) - 1
        return events, weights, np.exp(np.vstack([logs.reshape(-1, rows), self._ends]))

    def _step(
        self, theta: Floats, outcomes: Floats, chances: Floats, times: Floats | None = None
    ) -> Floats:
        """From ``theta`` towards the fit. The others have a row for each possible outcome."""
        count, outcomes = len(chances), np.broadcast_to(outcomes, chances.shape).ravel() * 1.0
        follow_up = None if times is None else FollowUp(times.reshape(-1, 1), self._rows)
        weights, offset = (chances * self._weights).ravel(), np.tile(self._offset, count)
        observed = _Outcomes(outcomes, weights, offset, follow_up, self._levels)
        x = np.tile(self._matrix.T, count)[None]
        if times is None:  # With so few rows, the whole way to the maximum is cheap.
            return maximise(x[0].T, self._model.likelihood(observed), theta).coefficients - theta
        point = self._model.likelihood(observed).at(x, theta[None])
        return np.linalg.solve(point.information[0], point.gradient(x)[0])
