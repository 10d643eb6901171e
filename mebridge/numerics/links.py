"""Link functions, with the two derivatives that Newton's method and the sandwich need."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from mebridge._typing import Floats

_Map = Callable[[Floats], Floats]


class Link(NamedTuple):
    """``mean`` is μ(η), ``slope`` is μ′(η), and ``bend`` is μ″(η) / μ′(η).

    For a probability, ``complement`` is 1 − μ(η) without cancellation. ``has_units`` says that
    η takes its scale from the outcome.
    """

    predictor: _Map
    mean: _Map
    slope: _Map
    bend: _Map
    complement: _Map | None = None
    has_units: bool = False


def _positive(eta: Floats) -> Floats:
    return np.where(eta > 0, eta, np.nan)


LINKS = {
    "identity": Link(np.asarray, np.asarray, np.ones_like, np.zeros_like, has_units=True),
    "log": Link(np.log, np.exp, np.exp, np.ones_like),
    "logit": Link(
        special.logit,
        special.expit,
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda eta: -np.tanh(eta / 2),
        lambda eta: special.expit(-eta),
    ),
    "probit": Link(
        special.ndtri,
        special.ndtr,
        lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        np.negative,
        lambda eta: special.ndtr(-eta),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-np.exp(eta)),
        lambda eta: np.exp(eta - np.exp(eta)),
        lambda eta: -np.expm1(eta),
        lambda eta: np.exp(-np.exp(eta)),
    ),
    "loglog": Link(
        lambda mu: -np.log(-np.log(mu)),
        lambda eta: np.exp(-np.exp(-eta)),
        lambda eta: np.exp(-eta - np.exp(-eta)),
        lambda eta: np.expm1(-eta),
        lambda eta: -np.expm1(-np.exp(-eta)),
    ),
    "cauchit": Link(
        lambda mu: np.tan(np.pi * (mu - 0.5)),
        lambda eta: np.arctan2(1, -eta) / np.pi,
        lambda eta: 1 / (np.pi * (1 + eta**2)),
        lambda eta: -2 * eta / (1 + eta**2),
        lambda eta: np.arctan2(1, eta) / np.pi,
    ),
    "sqrt": Link(
        np.sqrt,
        lambda eta: _positive(eta) ** 2,
        lambda eta: 2 * eta,
        np.reciprocal,
        has_units=True,
    ),
    "inverse": Link(
        np.reciprocal, np.reciprocal, lambda eta: -1 / eta**2, lambda eta: -2 / eta, has_units=True
    ),
    "inverse_squared": Link(
        lambda mu: 1 / mu**2,
        lambda eta: 1 / np.sqrt(eta),
        lambda eta: -0.5 / (eta * np.sqrt(eta)),
        lambda eta: -1.5 / eta,
        has_units=True,
    ),
}
