"""Whole log densities of GLM families, with their derivatives in η and in κ, the log dispersion.

For the negative binomial the dispersion is 1/θ. ``y`` broadcasts against ``eta``.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mebridge._typing import Floats

_LOG_2PI = np.log(2 * np.pi)


class LogDensity(NamedTuple):
    """The value, then first and second derivatives. Those in κ are None without a dispersion."""

    value: Floats
    eta: Floats
    eta_eta: Floats
    kappa: Floats | None = None
    eta_kappa: Floats | None = None
    kappa_kappa: Floats | None = None


Density = Callable[[Floats, Floats, Floats], LogDensity]


def normal(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    precision, residual = np.exp(-kappa), y - eta
    score = residual * precision
    half = score * residual / 2
    return LogDensity(-(kappa + _LOG_2PI) / 2 - half, score, -precision, half - 0.5, -score, -half)


def logit(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    sign = 2 * y - 1
    margin = sign * eta
    small = np.exp(-np.abs(margin))
    large = 1 / (1 + small)
    miss = np.where(margin > 0, small * large, large)
    return LogDensity(np.minimum(margin, 0) + np.log(large), sign * miss, -small * large * large)


def probit(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    sign = 2 * y - 1
    margin = sign * eta
    value = special.log_ndtr(margin)
    hazard = np.exp(-(margin * margin + _LOG_2PI) / 2 - value)
    return LogDensity(value, sign * hazard, -hazard * (hazard + margin))


def cloglog(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    rate = np.exp(np.clip(eta, -300, 300))
    risk = -np.expm1(-rate)
    score = rate * np.exp(-rate) / risk
    if_event = (np.log(risk), score, score * (1 - rate - score))
    value, first, second = (np.where(y == 1, each, -rate) for each in if_event)
    return LogDensity(value, first, second)


def poisson(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    mean = np.exp(eta)
    return LogDensity(y * eta - mean - special.gammaln(y + 1), y - mean, -mean)


def gamma(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    shape, log_ratio = np.exp(-kappa), np.log(y) - eta
    ratio = np.exp(log_ratio)
    kernel = log_ratio - ratio - kappa
    score, in_kappa = shape * (ratio - 1), -shape * (kernel + 1 - special.digamma(shape))
    return LogDensity(
        shape * kernel - special.gammaln(shape) - np.log(y),
        score,
        -shape * ratio,
        in_kappa,
        -score,
        shape - shape**2 * special.polygamma(1, shape) - in_kappa,
    )


def negative_binomial(y: Floats, eta: Floats, kappa: Floats) -> LogDensity:
    theta, mean = np.exp(-kappa), np.exp(eta)
    total, log_share = theta + mean, np.log1p(mean / theta)
    share, excess = mean / total, (y - mean) / total
    in_theta = special.digamma(y + theta) - special.digamma(theta) - log_share - excess
    bend = special.polygamma(1, y + theta) - special.polygamma(1, theta)
    constant = -special.betaln(theta, y + 1) - np.log(y + theta)
    return LogDensity(
        constant + y * (eta + kappa) - (y + theta) * log_share,
        theta * excess,
        -theta * share * (1 + excess),
        -theta * in_theta,
        -theta * share * excess,
        theta * in_theta + theta**2 * (bend + share / theta + excess / total),
    )
