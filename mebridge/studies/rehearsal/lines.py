"""How a measure depends on the truth, from rows that have a reference: W = Zc + bX + error."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mebridge._typing import Floats
from mebridge.studies.rehearsal.scene import PLAIN, plainly_adds, regress

_SHARES = np.linspace(0.005, 0.995, 199)
# Spare rows that a sub-study needs before the covariates may shift its measure.
_SPARE_ROWS = 10
_LEAST_SIGNAL = 0.02


class Line(NamedTuple):
    """``shift`` has a coefficient for each exact column. ``noise`` is one marker's variance."""

    shift: Floats
    slope: float
    variance: float
    noise: float = 0.0

    @property
    def is_classical(self) -> bool:
        return self.slope == 1 and not self.shift.any()


class Pairs:
    """A sub-study's measure, reference and exact columns, beside the main study's.

    The reference is the mean of markers whose variance is ``noise`` (None if unknown) times
    ``per_row``.
    """

    def __init__(
        self,
        main: tuple[Floats, Floats],
        sub: tuple[Floats, Floats, Floats],
        noise: float | None,
        per_row: float,
    ) -> None:
        self._measure, self._reference, self._exact = sub
        self._noise, self._per_row = noise, per_row
        self._main_exact = main[1]
        self._mean, self._residuals, df = regress(*main)
        self._variance = float(self._residuals @ self._residuals / df)
        self._gaps = self._measure - self._exact @ self._mean
        width = self._exact.shape[1]
        self._kept = width if len(self._measure) > width + _SPARE_ROWS else 1

    def is_like_main(self) -> bool:
        """Whether the measure has the main study's regression on the covariates, and variance."""
        pooled = np.vstack([self._main_exact, self._exact])
        apart = np.vstack([np.zeros_like(self._main_exact), self._exact])
        if plainly_adds(np.append(self._residuals, self._gaps), pooled, apart):
            return False
        for power in (1, 2):
            ours, theirs = self._residuals**power, self._gaps**power
            # The larger variance guards against a small sample that understates its own.
            spread = max(ours.var(), theirs.var()) / len(theirs) + ours.var() / len(ours)
            if chdtrc(1, (ours.mean() - theirs.mean()) ** 2 / spread) < 5 * PLAIN:
                return False
        return True

    def line(self, *, by_recorded: bool, by_truth: bool) -> Line:
        """Rows chosen by the measure show X given W; by the truth or the outcome, W given X."""
        if self._noise is None:
            return self._from_calibration()
        if not by_truth and (classical := self._classical()):
            return classical
        if by_recorded:
            return self._from_calibration()
        line = self._from_measurement()
        has_room = 0 <= line.variance < (1 - _LEAST_SIGNAL) * self._variance
        return line if has_room or by_truth else self._from_calibration()

    def _calibration(self) -> tuple[Floats, Floats, int]:
        """Of the reference less the measure's mean, so that an unseen level gets no shift."""
        columns = np.column_stack([self._exact[:, : self._kept], self._gaps])
        return regress(self._reference - self._exact @ self._mean, columns)

    def _classical(self) -> Line | None:
        """The likeliest classical error, unless a free calibration is plainly better."""
        rows, noise = len(self._gaps), self._noise or 0.0
        centred, gaps = self._reference - self._exact @ self._mean, self._gaps
        if np.array_equal(self._reference, self._measure):
            return Line(np.zeros(len(self._mean)), 1.0, 0.0)
        left = _SHARES * (1 - _SHARES) * self._variance + noise * self._per_row
        squares = centred @ centred - 2 * _SHARES * (centred @ gaps) + _SHARES**2 * (gaps @ gaps)
        deviances = rows * np.log(left) + squares / left
        _, residuals, df = self._calibration()
        gain = deviances.min() - rows * (np.log(np.mean(residuals**2) + 1e-300) + 1)
        if chdtrc(rows - df, max(gain, 0) * df / rows) < PLAIN:
            return None
        variance = (1 - _SHARES[deviances.argmin()]) * self._variance
        return Line(np.zeros(len(self._mean)), 1.0, float(variance), noise)

    def _from_calibration(self) -> Line:
        coefficients, residuals, df = self._calibration()
        slope, scatter = float(coefficients[-1]), float(residuals @ residuals / df)
        if self._noise is not None:
            left = max(scatter - self._noise * self._per_row, 0.05 * scatter)
        elif 0 < slope < 1:
            left = min(slope * (1 - slope) * self._variance, scatter)
        else:
            left = scatter / 2
        true_variance = slope**2 * self._variance + left
        scale = slope * self._variance / true_variance
        true_mean = self._mean + self._padded(coefficients[:-1])
        noise = (scatter - left) / self._per_row if self._noise is None else self._noise
        variance = self._variance * left / true_variance
        return Line(self._mean - scale * true_mean, scale, variance, noise)

    def _from_measurement(self) -> Line:
        measure, reference, exact = self._measure, self._reference, self._exact[:, : self._kept]
        noise = self._noise or 0.0
        if not plainly_adds(measure, np.column_stack([exact[:, 0], reference]), exact):
            exact = exact[:, :1]
        both = np.column_stack([exact, reference])
        if not noise and not plainly_adds(measure - reference, exact[:, :0], both):
            return Line(np.zeros(len(self._mean)), 1.0, float(np.mean((measure - reference) ** 2)))
        means, residuals, df = regress(np.column_stack([measure, reference]), exact)
        (ww, wx), (_, xx) = residuals.T @ residuals / df
        slope = wx / max(xx - noise * self._per_row, 0.05 * xx)
        shift = self._padded(means[:, 0] - slope * means[:, 1])
        return Line(shift, float(slope), float(ww - slope * wx) * df / (df - 1), noise)

    def _padded(self, coefficients: Floats) -> Floats:
        return np.pad(coefficients, (0, len(self._mean) - len(coefficients)))
