"""How much a nonlinear link biases calibration under each kind of error (docs/error-kinds.md).

A rough pilot fit is taken as the truth. Its mean outcome given W and Z is found by quadrature, and
fitted in turn: the change in the slope is the bias. This feeds warnings only, and runs before any
engine does, so that all of them warn alike.
"""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import block_diag
from scipy.special import expit, logit

from mebridge._typing import Floats
from mebridge.spec.errors import Known
from mebridge.spec.lognormal import Lognormal, orthonormal_basis
from mebridge.spec.study import Study

_LEAST_BIAS = 0.05
# A bias under this share of the standard error costs less than a point of coverage.
_LEAST_SHARE_OF_ERROR = 0.25
_SQUARED_LOGIT_SCALE = (16 * np.sqrt(3) / (15 * np.pi)) ** 2
# A lognormal has no exponential moments, so its few nodes stay in the range that a sample shows.
_BERKSON_NODES, _LOGNORMAL_NODES = 15, 3
_VARIANCE_POWERS = {"gaussian": 0, "gamma": 2, "inverse_gaussian": 3}
_LINK_POWERS = {"sqrt": 0.5, "inverse": -1, "inverse_squared": -2}
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 60, 4, 1e-8


def berkson_logit_doubts(study: Study) -> list[str]:
    pilot, error = _Pilot(study, study.sample.matrix), _berkson_covariance(study)
    columns = [study.design.using([name])[0] for name in study.analysis._error_prone]

    def corrected(naive: Floats) -> tuple[float, float]:
        """The factor on the coefficients, and the sd that the error then adds to η."""
        slopes = pilot.slopes(naive, columns)
        spread = slopes @ error @ slopes
        factor = 1 / np.sqrt(np.maximum(1 - _SQUARED_LOGIT_SCALE * spread, 0))
        return factor, factor * np.sqrt(spread)

    naive = pilot.fit(study.sample.outcome)
    factor, sd = corrected(naive)
    mean = _normal_mean(lambda node: expit(factor * naive + sd * node), _BERKSON_NODES)
    bias = corrected(pilot.fit(mean, naive))[1] / sd - 1
    if not abs(bias) > _LEAST_BIAS:
        return []
    share = np.average(study.sample.outcome, weights=study.sample.weights)
    return [
        f"The Berkson error adds an sd of {sd:.2g} to the log odds, and {share:.1%} of the "
        "outcomes are events. That strains the logistic approximation: the correction may be too "
        f"{'strong' if bias > 0 else 'weak'}, leaving the slope {_in_words(bias)}. The correction "
        "is exact with link='probit' or 'log'."
    ]


def lognormal_link_doubts(study: Study, models: Mapping[int, Lognormal]) -> list[str]:
    if study.analysis.family.link == "identity":
        return []
    matrix, warnings = study.sample.matrix.copy(), []
    for column, model in models.items():
        matrix[:, column] = model.calibrated()
    pilot = _Pilot(study, matrix)
    eta = pilot.fit(study.sample.outcome)
    for column, model in models.items() if np.isfinite(eta).all() else ():
        # NaN if plausible true values take the mean out of range: the worst strain of all.
        bias = _lognormal_bias(pilot, eta, column, model)
        if abs(bias) <= _LEAST_BIAS:
            continue
        if not abs(bias * pilot.t_ratio(eta, column)) <= _LEAST_SHARE_OF_ERROR:
            warnings.append(
                f"The estimated effect of {study.design.names[column]!r} is strong for the size of "
                "its error. That strains calibration on the original scale, which is only an "
                f"approximation in a nonlinear model: the slope may be {_in_words(bias)}. Compare "
                "with simex, or use the variable's logarithm in the formula."
            )
    return warnings


def _lognormal_bias(pilot: "_Pilot", eta: Floats, column: int, model: Lognormal) -> float:
    (slope,), (mean, variance) = pilot.slopes(eta, [column]), model.given_measure()
    rest, sd = eta - slope * model.calibrated(), np.sqrt(variance)

    def averaged(function: Callable[[Floats], Floats]) -> Floats:
        return _normal_mean(
            lambda node: function(rest + slope * np.exp(mean + sd * node)), _LOGNORMAL_NODES
        )

    exposure = pilot.exposure(eta)
    if pilot.sample.follow_up is not None:  # The expected events are the survivors' hazard.
        outcome = -np.log(averaged(lambda true: np.exp(-exposure * np.exp(true))))
    elif pilot.is_logistic and pilot.is_case_control:  # The model is the controls': average odds.
        outcome = expit(np.log(averaged(np.exp)))
    else:
        outcome = averaged(pilot.mean)
    return float(pilot.slopes(pilot.fit(outcome, eta, exposure), [column])[0] / slope - 1)


class _Pilot:
    """A rough fit, held as its η. The logit stands in for the other links of a probability.

    A fit that fails is NaN.
    """

    def __init__(self, study: Study, matrix: Floats) -> None:
        family, self.sample = study.analysis.family, study.sample
        self.is_logistic = family.name == "binomial" and family.link != "log"
        self.is_case_control = study.analysis._is_case_control
        self.variance_power = _VARIANCE_POWERS.get(family.name, 1)
        self.link_power = _LINK_POWERS.get(family.link)
        self.weights = self.sample.weights / self.sample.weights.sum()
        self.matrix, self.basis = matrix, orthonormal_basis(matrix, self.weights)
        if (follow_up := self.sample.follow_up) is not None:
            ranks = np.array(follow_up.ranks())
            times = ranks + follow_up.strata * (ranks.max() + 1)  # The strata, end to end.
            self.times = np.unique(times, return_inverse=True)[1].reshape(times.shape)

    def mean(self, eta: Floats) -> Floats:
        if self.link_power:
            return eta ** (1 / self.link_power)
        return expit(eta) if self.is_logistic else np.exp(eta)

    def fit(
        self, outcome: Floats, start: Floats | None = None, exposure: Floats | float | None = None
    ) -> Floats:
        """By Fisher scoring. Unless ``exposure`` is given, a Cox model's is estimated too."""
        basis, eta = self.basis, self._level(outcome) if start is None else start
        for _ in range(_MOST_STEPS):
            scores, information, rate = self._derivatives(outcome, eta, exposure)
            hessian = (basis.T * (self.weights * information)) @ basis
            step = basis @ np.linalg.solve(hessian, (self.weights * scores) @ basis)
            # Weighted, so that a level with no events, whose η never settles, does not count.
            change = (
                self.weights @ (information * step**2) / (self.weights @ (information / rate**2))
            )
            if not change > _TOLERANCE:
                return eta + step
            # A power link's η must stay positive.
            to_zero = -2 * (step / eta).min() if self.link_power else 0
            eta = eta + step / max(1, np.abs(step * rate).max() / _LONGEST_STEP, to_zero)
        return np.full(len(outcome), np.nan)

    def t_ratio(self, eta: Floats, column: int) -> float:
        """A slope over its sandwich standard error."""
        scores, information, _ = self._derivatives(self.sample.outcome, eta, None)
        basis, (to_slope,) = self.basis, self._to_slopes([column])
        hessian = (basis.T * (self.weights * information)) @ basis
        influence = self.weights * scores * (basis @ np.linalg.solve(hessian, to_slope @ basis))
        return float(to_slope @ (eta - self.sample.offset) / np.linalg.norm(influence))

    def _derivatives(
        self, outcome: Floats, eta: Floats, exposure: Floats | float | None
    ) -> tuple[Floats, Floats, Floats | float]:
        """Each row's score and information, and the slope in η of the mean's log or logit."""
        mean = self.mean(eta) * (self.exposure(eta) if exposure is None else exposure)
        rate = 1 / (self.link_power * eta) if self.link_power else 1.0
        if self.is_logistic:
            return outcome - mean, mean * (1 - mean), rate
        scale = rate * mean ** (1 - self.variance_power)
        return (outcome - mean) * scale, mean * scale * rate, rate

    def _level(self, outcome: Floats) -> Floats:
        mean, offset = self.weights @ outcome, self.sample.offset
        if self.link_power:
            return mean**self.link_power + offset - offset.min()
        return (logit if self.is_logistic else np.log)(mean) + offset - self.weights @ offset

    def exposure(self, eta: Floats) -> Floats | float:
        """Breslow's baseline hazard over each row's follow-up, which makes a Cox model Poisson."""
        if self.sample.follow_up is None:
            return 1.0
        (start, stop), count = self.times, self.times.max() + 1
        risks = self.weights * np.exp(eta)
        changes = np.bincount(stop, risks, count) - np.bincount(start, risks, count)
        ending = np.bincount(stop, self.weights * self.sample.outcome, count)
        hazard = np.cumsum(np.where(ending > 0, ending / np.cumsum(changes[::-1])[::-1], 0))
        return hazard[stop] - hazard[start]

    def slopes(self, eta: Floats, columns: list[int]) -> Floats:
        return self._to_slopes(columns) @ (eta - self.sample.offset)

    def _to_slopes(self, columns: list[int]) -> Floats:
        """Takes η, less the offset, to these columns' slopes."""
        projection = self.basis.T * self.weights
        loadings = projection @ (self.matrix - self.weights @ self.matrix)
        units = np.abs(loadings).max(axis=0)
        varying = np.ptp(self.matrix, axis=0) > 0
        inverse = np.linalg.pinv(np.where(varying, loadings / units, 0))
        by_row = (inverse[columns] / units[columns, None]) @ projection
        return by_row - by_row.sum(axis=1, keepdims=True) * self.weights


def _normal_mean(function: Callable[[float], Floats], count: int) -> Floats:
    nodes, weights = hermegauss(count)
    terms = (weight * function(node) for node, weight in zip(nodes, weights, strict=True))
    return sum(terms) / weights.sum()


def _berkson_covariance(study: Study) -> Floats:
    blocks = []
    for error in study.analysis.errors:
        assert isinstance(error, Known)
        variances = np.array(error._sizes, dtype=float) ** (2 if error.sd is not None else 1)
        blocks.append(np.diag(variances) if error.cov is None else np.array(error.cov))
    return block_diag(*blocks)


def _in_words(bias: float) -> str:
    if np.isnan(bias):
        return "biased"
    size = f"roughly {abs(bias):.0%}" if abs(bias) < 0.3 else "over 30%"
    return f"{size} too {'far from' if bias > 0 else 'near'} zero"
