"""The bias that a strong effect or a skewed exposure gives calibration under a nonlinear link.

As in ``link_bias``, a pilot fit is taken as the truth, and its mean outcome given W and Z is
fitted in turn. X given Z is a shifted lognormal with the skewness that W shows.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.error_share import error_share, exact_columns, unexplained
from mebridge.diagnostics.harm import MOST_BIAS, worst_term
from mebridge.diagnostics.link_bias import Pilot, normal_mean
from mebridge.numerics.families.cox import Cox
from mebridge.numerics.glm.model import Glm
from mebridge.results.fit import Fit
from mebridge.spec.classical import design_slopes, terms_are_linear
from mebridge.spec.errors.kinds import CLASSICAL
from mebridge.spec.law import chosen_options
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving

_NODES, _PERIODS = 5, 6
# Standard errors. A smaller skewness may be chance, which deconvolution would magnify.
_SKEWNESS_MARGIN = 3
_ERROR_SCORES, _TABLE_POINTS = np.linspace(-5, 5, 81), 101


def review(fit: Fit) -> list[str]:
    analysis, study, model = fit.analysis, fit._study, fit.analysis._model
    if (
        model.link_name == "identity"
        or not isinstance(model, Glm | Cox)
        or analysis.options["variant"] != "standard"
        or any(error._kind != CLASSICAL for error in analysis.errors)
        or not terms_are_linear(analysis)
        or chosen_options(analysis)
    ):
        return []
    laws = [_Exposure.of(fit, name) for name in analysis._error_prone]
    exposures = [each for each in laws if each is not None]
    if len(exposures) < len(laws):
        return []
    slopes = design_slopes(study, study.sample)
    shifts = np.array([each.calibrated - each.measured for each in exposures])
    matrix = study.sample.matrix + np.einsum("anj,an->nj", slopes, shifts)
    pilot = Pilot(study, matrix)
    effects = slopes @ pilot.fit.coefficients
    means, variances = np.transpose([each.given_measure() for each in exposures], (1, 0, 2))
    centre = pilot.eta + np.sum(effects * means, axis=0)
    sd = np.sqrt(np.sum(effects**2 * variances, axis=0))

    def averaged(function: Callable[[Floats], Floats]) -> Floats:
        return normal_mean(lambda node: function(centre + sd * node), _NODES)

    if pilot.is_survival:
        bias = _cox_bias(study, pilot, matrix, centre - pilot.eta, sd)
    else:
        bias = pilot.refit(pilot.mean_outcome(averaged)).coefficients - pilot.fit.coefficients
    if (term := worst_term(fit, bias, MOST_BIAS)) is None:
        return []
    size, is_skewed = bias[fit.params.index.get_loc(term)], any(e.skewness for e in exposures)
    cause = "The exposure is skewed" if is_skewed else "The effect is strong for this much error"
    return [
        f"{cause}, which strains calibration in a nonlinear model: {term!r} may be too "
        f"{'high' if size > 0 else 'low'} by roughly {abs(size):.2g}, which is "
        f"{abs(size) / fit.bse[term]:.1f} standard errors. {_remedy(fit, is_skewed)}"
    ]


def _cox_bias(study: Study, pilot: Pilot, matrix: Floats, shift: Floats, sd: Floats) -> Floats:
    """One Newton step, with a baseline that is free in each of a few periods.

    Those at high risk leave first, so the survivors' hazard falls with time. The refitted baseline
    takes that up, and a single level for it would hide half of the bias.
    """
    sample, rows = study.sample, np.isfinite(pilot.eta)
    linear = (matrix @ pilot.fit.coefficients + sample.offset)[rows]
    baseline, risk = np.exp(pilot.eta[rows] - linear), np.exp(linear)
    columns, weights, centre = matrix[rows], sample.weights[rows], linear + shift[rows]

    def events_by(time: float) -> Floats:
        reached = np.minimum(baseline, time)
        left = normal_mean(lambda node: np.exp(-reached * np.exp(centre + sd[rows] * node)), _NODES)
        return -np.log(left)

    ends = np.quantile(baseline[sample.outcome[rows] == 1], np.arange(1, _PERIODS) / _PERIODS)
    edges = np.unique([0, *ends, baseline.max()])
    score, information = np.zeros(matrix.shape[1]), np.zeros((matrix.shape[1],) * 2)
    periods = zip(
        pairwise(edges), np.diff([events_by(edge) for edge in edges], axis=0), strict=True
    )
    for (start, stop), events in periods:
        at_risk = weights * risk * (np.clip(baseline, start, stop) - start)
        centred = columns - np.average(columns, axis=0, weights=at_risk)
        score += (weights * events) @ centred
        information += (weights @ events) * (centred.T * at_risk) @ centred / at_risk.sum()
    return np.linalg.solve(information, score)


def _remedy(fit: Fit, is_skewed: bool) -> str:
    """The corrected score is exact under a log link, and the likelihood for a normal exposure."""
    order = ["corrected_score", "maximum_likelihood"]
    if fit.analysis._model.link_name != "log":
        order = ["recs", "corrected_score"] if is_skewed else order[::-1]
    for name in order:
        if serving(fit._study, name):
            return f"Use {name}."
    if serving(fit._study, "simex", variance="asymptotic"):
        return (
            "No method here is exact for this model; compare with simex, with "
            "extrapolation='rational' and variance='asymptotic'."
        )
    return "No other method serves this analysis."


class _Exposure:
    """X given W and Z, from an unbiased measure's residuals and the share of them that is error."""

    def __init__(self, measured: Floats, calibrated: Floats, left: Floats, share: float) -> None:
        self.measured, self.calibrated, self._left, self._share = measured, calibrated, left, share
        self._variance = np.mean(left**2)
        # This has the third moment as its mean, and allows for the estimated centre in its spread.
        cubes = left**3 - 3 * self._variance * left
        is_clear = abs(cubes.mean()) > _SKEWNESS_MARGIN * cubes.std() / np.sqrt(len(left))
        self.skewness = is_clear * cubes.mean() / ((1 - share) * self._variance) ** 1.5

    @classmethod
    def of(cls, fit: Fit, name: str) -> "_Exposure | None":
        study, error = fit._study, fit.analysis._error_of(name)
        measured, left = study.sample.values[name], unexplained(study, name)
        if not error._has_reference:
            share = error_share(fit, name)
            return cls(measured, measured - share * left, left, share) if share else None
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
        return cls(measured, calibrated, line[0] * left / (1 - share), share)

    def given_measure(self) -> tuple[Floats, Floats]:
        """The mean of X less its calibrated value, and its variance, for each row."""
        left, share = self._left, self._share
        if not self.skewness:
            return np.zeros(len(left)), np.full(len(left), share * (1 - share) * self._variance)
        points = np.linspace(left.min(), left.max(), _TABLE_POINTS)
        true = points[:, None] + np.sqrt(share * self._variance) * _ERROR_SCORES
        logs = self._log_density(true / np.sqrt((1 - share) * self._variance))
        logs -= _ERROR_SCORES**2 / 2
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        mean = np.average(true, axis=1, weights=weights)
        variance = np.average((true - mean[:, None]) ** 2, axis=1, weights=weights)
        return np.interp(left, points, mean) - (1 - share) * left, np.interp(left, points, variance)

    def _log_density(self, scores: Floats) -> Floats:
        """Up to a constant. A lognormal with coefficient of variation c has skewness c³ + 3c."""
        c = 2 * np.sinh(np.arcsinh(self.skewness / 2) / 3)
        variance, logs = np.log1p(c**2), np.log(np.maximum(1 + c * scores, 1e-12))
        return -logs - (logs + variance / 2) ** 2 / (2 * variance)
