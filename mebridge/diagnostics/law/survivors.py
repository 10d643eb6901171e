"""The bias of a calibrated Cox model. Those at high risk leave first, so the survivors' X falls.

Each row's true η takes a few values, whose chances are thinned period by period. That gives the
hazard of those who really were at risk, to which the calibrated model is fitted by one Newton step.
"""

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.numerics.conditional.periods import periods
from mebridge.numerics.conditional.regression import group_sums
from mebridge.spec.sample import Sample

_PERIODS = 6


class Survivors:
    def __init__(self, sample: Sample, matrix: Floats) -> None:
        assert sample.follow_up
        self._sample, self._matrix, self._strata = sample, matrix, sample.follow_up.strata
        start, stop = sample.follow_up.ranks()
        self._periods = []
        for rows, events in periods(start, stop, sample.outcome == 1, _PERIODS):
            times = np.sort(stop[rows][events])
            faced = np.subtract(*np.searchsorted(times, [stop[rows], start[rows]], side="right"))
            rows, events, faced = (each[faced > 0] for each in (rows, events, faced))
            weights = sample.weights[rows]
            self._periods.append((rows, weights * events, weights * faced / len(times)))

    def bias(self, true: Floats, chances: Floats, assumed: Floats, risk_sets: bool) -> Floats:
        """``true`` is values × rows, with these ``chances``. The model has ``assumed`` as its η."""
        size, before = self._matrix.shape[1], chances @ true
        level = np.median(before)
        risks, left = np.exp(true - level), np.tile(chances[:, None], len(assumed))
        score, information = np.zeros(size), np.zeros((size, size))
        for rows, events, exposure in self._periods:
            strata, risk, midway = self._strata[rows], risks[:, rows], left[:, rows]
            totals = np.bincount(strata, events)[strata]
            for _ in range(2):
                hazard = np.average(risk, axis=0, weights=midway)
                baseline = totals / _by_stratum(exposure * hazard, strata)
                thinning = np.exp(-np.minimum(baseline * risk / 2, 50))
                midway, estimated_at = left[:, rows] * thinning, midway
            eta, columns = assumed[rows] - level, self._matrix[rows]
            if risk_sets:
                fallen = np.average(true[:, rows], axis=0, weights=estimated_at) - before[rows]
                root, centred = np.sqrt(exposure), _centred(columns, exposure, strata)
                eta = eta + centred @ np.linalg.lstsq(root[:, None] * centred, root * fallen)[0]
            fitted = exposure * np.exp(eta)
            centred = _centred(columns, fitted, strata)
            score += (exposure * baseline * hazard) @ centred
            information += (centred.T * fitted * totals / _by_stratum(fitted, strata)) @ centred
            after = midway * thinning
            left[:, rows] = after / after.sum(axis=0)
        return np.linalg.solve(information, score)


def _by_stratum(values: Floats, strata: Ints) -> Floats:
    return np.bincount(strata, values).astype(float)[strata]


def _centred(columns: Floats, weights: Floats, strata: Ints) -> Floats:
    sums = group_sums(weights[:, None] * columns, strata, strata.max() + 1)
    return columns - sums[strata] / _by_stratum(weights, strata)[:, None]
