"""One variable's law given its measure. X given Z is a shifted lognormal, as skewed as W shows."""

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.error_share import error_share, exact_columns, unexplained
from mebridge.results.fit import Fit
from mebridge.spec.law import is_transported

# Standard errors. A smaller skewness may be chance, which deconvolution would magnify.
_SKEWNESS_MARGIN = 3
_ERROR_SCORES, _TABLE_POINTS = np.linspace(-5, 5, 81), 101


class Exposure:
    """X given W and Z, from an unbiased measure's residuals and the share of them that is error."""

    def __init__(
        self, calibrated: Floats, left: Floats, share: float, sizes: Floats | float = 1.0
    ) -> None:
        """``sizes`` are the rows' error variances over their mean."""
        self.calibrated, self._left, self._share, self._sizes = calibrated, left, share, sizes
        self._variance = np.mean(left**2)
        # This has the third moment as its mean, and allows for the estimated centre in its spread.
        cubes = left**3 - 3 * self._variance * left
        is_clear = abs(cubes.mean()) > _SKEWNESS_MARGIN * cubes.std() / np.sqrt(len(left))
        self.skewness = is_clear * cubes.mean() / ((1 - share) * self._variance) ** 1.5

    @classmethod
    def of(cls, fit: Fit, name: str) -> "Exposure | None":
        study, error = fit._study, fit.analysis._error_of(name)
        measured, left = study.sample.values[name], unexplained(study, name)
        if not error._has_reference:
            share, given = error_share(fit, name), error._given_variances(study.sample.table, name)
            sizes = 1 / error._counts(study.sample.table) if given is None else given
            return (
                cls(measured - share * left, left, share, sizes / np.mean(sizes)) if share else None
            )
        if is_transported(error, fit.analysis):
            intercept, slope, variance = fit.steps["error model"][name]
            share = variance / np.mean(left**2)
            calibrated = (measured - intercept - share * left) / slope
            return cls(calibrated, left / slope, share) if share < 1 else None
        table = study.sample.table_of(error)
        if not set(fit.analysis._error_prone) <= table.values.keys():
            return None
        # Two markers' residuals have var(X | W, Z) as their covariance; the truth is its own pair.
        pair = error._markers[:2] or (error._truth, error._truth)
        if len(pair) < 2 or not (rows := table.complete(pair)).any():
            return None
        given = np.column_stack([table.values[name], exact_columns(study, table), rows])[rows]
        references = np.column_stack([table.values[each][rows] for each in pair])
        lines = np.linalg.lstsq(given, references)[0]
        noise = np.mean(np.prod(references - given @ lines, axis=1))
        line = lines.mean(axis=1)
        explained = np.mean((line[0] * left) ** 2)
        if not (noise > 0 and explained > 0):
            return None
        share = noise / (noise + explained)
        calibrated = np.column_stack([measured, exact_columns(study)]) @ line[:-1] + line[-1]
        return cls(calibrated, line[0] * left / (1 - share), share)

    def normal_variances(self) -> Floats:
        """Each row's var(X | W, Z), if X is normal."""
        truth, errors = 1 - self._share, self._share * self._sizes * np.ones(len(self._left))
        return self._variance * truth * errors / (truth + errors)

    def given_measure(self) -> tuple[Floats, Floats]:
        """The mean of X less its calibrated value, and its variance, for each row."""
        left, share = self._left, self._share
        if not self.skewness:
            return np.zeros(len(left)), self.normal_variances()
        points = np.linspace(left.min(), left.max(), _TABLE_POINTS)
        true = points[:, None] + np.sqrt(share * self._variance) * _ERROR_SCORES
        logs = self._log_density(true / np.sqrt((1 - share) * self._variance))
        logs -= _ERROR_SCORES**2 / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        mean = np.average(true, axis=1, weights=weights)
        variance = np.average((true - mean[:, None]) ** 2, axis=1, weights=weights)
        by_size = self.normal_variances() / (share * (1 - share) * self._variance)
        shifts = np.interp(left, points, mean) - (1 - share) * left
        return shifts, by_size * np.interp(left, points, variance)

    def _log_density(self, scores: Floats) -> Floats:
        """Up to a constant. A lognormal with coefficient of variation c has skewness c³ + 3c."""
        c = 2 * np.sinh(np.arcsinh(self.skewness / 2) / 3)
        variance, logs = np.log1p(c**2), np.log(np.maximum(1 + c * scores, 1e-12))
        return -logs - (logs + variance / 2) ** 2 / (2 * variance)
