"""How much a nonlinear link biases calibration under each kind of error (docs/error-kinds.md).

A pilot fit is taken as the truth. Its mean outcome given W and Z is found by quadrature, and
fitted in turn: the change in the slope is the bias.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.linalg import block_diag
from scipy.special import expit

from mebridge._typing import Floats
from mebridge.diagnostics.lognormal import Lognormal
from mebridge.numerics.cox.fit import CoxFit
from mebridge.numerics.families.cox import Cox
from mebridge.numerics.families.poisson import Poisson
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.numerics.glm.fit import Response, fit_glm
from mebridge.numerics.glm.model import Glm
from mebridge.numerics.outcome_model import OutcomeModel
from mebridge.spec.classical import constant_slopes
from mebridge.spec.errors import Known
from mebridge.spec.prepared import Study

_LEAST_BIAS = 0.05
# A bias under this share of the standard error costs less than a point of coverage.
_LEAST_SHARE_OF_ERROR = 0.25
_SQUARED_LOGIT_SCALE = (16 * np.sqrt(3) / (15 * np.pi)) ** 2
# A lognormal has no exponential moments, so its few nodes stay in the range that a sample shows.
_BERKSON_NODES, _LOGNORMAL_NODES = 15, 3


def berkson_logit_doubts(study: Study) -> list[str]:
    pilot, error = Pilot(study, study.sample.matrix), _berkson_covariance(study)
    per_unit = constant_slopes(study)

    def corrected(naive: ModelFit) -> tuple[float, float]:
        """The factor on the coefficients, and the sd that the error then adds to η."""
        slopes = per_unit @ naive.coefficients
        spread = slopes @ error @ slopes
        factor = 1 / np.sqrt(np.maximum(1 - _SQUARED_LOGIT_SCALE * spread, 0))
        return factor, factor * np.sqrt(spread)

    factor, sd = corrected(pilot.fit)
    if not np.isfinite(factor):  # The engines refuse so large an error.
        return []
    mean = normal_mean(lambda node: expit(factor * pilot.eta + sd * node), _BERKSON_NODES)
    bias = corrected(pilot.refit(mean))[1] / sd - 1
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
    outcome = study.analysis._model
    if outcome.link_name == "identity" or not isinstance(outcome, Glm | Cox):
        return []
    matrix, warnings = study.sample.matrix.copy(), []
    for column, model in models.items():
        shift, scale = study.design.columns[column].rescaling
        matrix[:, column] = shift + scale * model.calibrated()
    pilot = Pilot(study, matrix)
    for column, model in models.items():
        # NaN if plausible true values take the mean out of range: the worst strain of all.
        bias = _lognormal_bias(pilot, column, study.design.columns[column].rescaling[1], model)
        if abs(bias) <= _LEAST_BIAS:
            continue
        t_ratio = pilot.fit.coefficients[column] / np.linalg.norm(pilot.fit.influence()[:, column])
        if not abs(bias * t_ratio) <= _LEAST_SHARE_OF_ERROR:
            warnings.append(
                f"The estimated effect of {study.design.names[column]!r} is strong for the size of "
                "its error. That strains calibration on the original scale, which is only an "
                f"approximation in a nonlinear model: the slope may be {_in_words(bias)}. Compare "
                "with simex, or use the variable's logarithm in the formula."
            )
    return warnings


def _lognormal_bias(pilot: "Pilot", column: int, scale: float, model: Lognormal) -> float:
    slope, (mean, variance) = scale * pilot.fit.coefficients[column], model.given_measure()
    rest, sd = pilot.eta - slope * model.calibrated(), np.sqrt(variance)

    def averaged(function: Callable[[Floats], Floats]) -> Floats:
        return normal_mean(
            lambda node: function(rest + slope * np.exp(mean + sd * node)), _LOGNORMAL_NODES
        )

    outcome = pilot.mean_outcome(averaged)
    try:
        return float(scale * pilot.refit(outcome).coefficients[column] / slope - 1)
    except NoConvergenceError:
        return np.nan


class Pilot:
    """The fit to the observed outcomes, as a GLM with the linear predictor ``eta``.

    Given its baseline hazard, a Cox model is a Poisson one for the rows that were at risk.
    """

    def __init__(self, study: Study, matrix: Floats) -> None:
        model, sample = study.analysis._model, study.sample
        self.is_survival, self.is_case_control = model.is_survival, study.analysis._is_case_control
        self.model = _stand_in(replace(model, stops_as_r=False))
        self.fit = self.model.fit(matrix, sample)
        offset = sample.offset
        if isinstance(self.fit, CoxFit):
            self.model = Poisson("log")
            offset = np.log(self.fit.cumulative_hazards()) - matrix @ self.fit.coefficients
        self.eta = matrix @ self.fit.coefficients + offset
        self._rows = rows = np.isfinite(offset)
        self._matrix, self._weights, self._offset = matrix[rows], sample.weights[rows], offset[rows]

    def mean_outcome(self, averaged: Callable[[Callable[[Floats], Floats]], Floats]) -> Floats:
        """Given W and Z. ``averaged`` gives the mean of a function of the true η."""
        if self.is_survival:  # The expected events are the survivors' hazard.
            return -np.log(averaged(lambda true: np.exp(-np.exp(true))))
        if self.model.is_logistic and self.is_case_control:  # The controls' model: average odds.
            return expit(np.log(averaged(np.exp)))
        return averaged(self.model.link.mean)

    def refit(self, outcome: Floats) -> ModelFit:
        """To other outcomes, which need not be ones that could be observed."""
        assert isinstance(self.model, Glm)
        matrix, start = self._matrix, self.fit.coefficients
        if self.is_survival:  # The baseline's level moves with the slopes.
            matrix, start = np.column_stack([matrix, np.ones(len(matrix))]), np.append(start, 0)
        response = Response(outcome[self._rows], self._weights, self._offset, self.model)
        return fit_glm(matrix, response, start)


def _stand_in(model: OutcomeModel) -> OutcomeModel:
    """A model that is biased alike, and can be fitted to any positive means."""
    if model.is_count or (model.is_binary and model.link_name == "log"):
        return Poisson(model.link_name)
    if model.is_binary:
        return replace(model, link_name="logit")
    return replace(model, ties="breslow") if model.tie_rules else model


def normal_mean(function: Callable[[float], Floats], count: int) -> Floats:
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
