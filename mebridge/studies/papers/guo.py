"""Tables 1 to 3 of Guo, Little and McConnell (2012)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mebridge.api.classical_calibration import classical_calibration
from mebridge.api.mi_ec import mi_ec
from mebridge.api.naive import naive
from mebridge.api.regression_prediction import regression_prediction
from mebridge.numerics.rrandom import RRandom
from mebridge.results.fit import Fit
from mebridge.spec.errors import Validation
from mebridge.studies.papers.table import Table, published_cells
from mebridge.studies.setting import Method, Setting

_PAPER = "Guo, Little and McConnell (2012), Table"
_MAIN_ROWS, _CALIBRATION_ROWS, _GAMMA_Z, _BINARY_CUT = 400, 100, 0.4, 0.8


class _Simulated(NamedTuple):
    data: pd.DataFrame
    calibration: Validation


@dataclass(frozen=True)
class _Scenario:
    """Y = gamma_x X + 0.4 Z + N(0, 1), and W = beta_1 X + N(0, variance).

    X and Z are standard normal with correlation rho, unless Z is cut in two or X is exp(omega ×
    that normal).
    """

    gamma_x: float
    variance: float
    rho: float = 0.0
    beta_1: float = 1.0
    binary: bool = False
    omega: float | None = None

    def simulate(self, seed: int) -> _Simulated:
        draws = RRandom(seed).rnorm(4 * (_MAIN_ROWS + _CALIBRATION_ROWS))
        x, noise, error, residual = draws.reshape(4, -1)
        z = self.rho * x + np.sqrt(1 - self.rho**2) * noise
        z = (z >= _BINARY_CUT).astype(float) if self.binary else z
        x = np.exp(self.omega * x) if self.omega else x
        w = self.beta_1 * x + np.sqrt(self.variance) * error
        y = self.gamma_x * x + _GAMMA_Z * z + residual
        data = pd.DataFrame(np.column_stack([y, w, z])[:_MAIN_ROWS], columns=["y", "w", "z"])
        pairs = pd.DataFrame(np.column_stack([x, w])[_MAIN_ROWS:], columns=["x", "w"])
        return _Simulated(data, Validation("w", truth="x", data=pairs))


def _fit(method: Callable[..., Fit], simulated: _Simulated, **options: Any) -> Fit:
    error = None if method is naive else simulated.calibration
    return method("y ~ w + z", simulated.data, error, **options)


_METHODS = {
    "naive": Method(partial(_fit, naive), {}),
    "CC": Method(partial(_fit, classical_calibration), {}),
    "RP": Method(partial(_fit, regression_prediction), {"variance": "bootstrap"}),
    "MI-EC": Method(partial(_fit, mi_ec), {"draws": 12, "imputations": 3, "pooling": "reiter"}),
}


def table_1() -> Table:
    return _table(1, "normal covariates", _grid((0.25, 0.5, 0.75), beta_1=1.1))


def table_2() -> Table:
    return _table(2, "a binary covariate", _grid((0.25, 0.5), binary=True))


def table_3() -> Table:
    """The paper does not define its "Ratio". Its naive biases are those of var(error) / var(X)."""
    rows = []
    for omega, ratio in product((0.25, 0.5, 1.0), (0.25, 0.5)):
        variance = round(float(ratio * np.expm1(omega**2) * np.exp(omega**2)), 12)
        rows.append((f"omega={omega} ratio={ratio}", _Scenario(0.4, variance, omega=omega)))
    return _table(3, "a lognormal exposure", rows)


def _grid(variances: Sequence[float], **shared: Any) -> list[tuple[str, _Scenario]]:
    return [
        (f"gamma_x={slope} var={variance} rho={rho}", _Scenario(slope, variance, rho, **shared))
        for slope, rho, variance in product((0.4, 1.2), (0.3, 0.6), variances)
    ]


def _table(number: int, subject: str, rows: Sequence[tuple[str, _Scenario]]) -> Table:
    name = f"guo-{number}"
    settings = [
        Setting(
            label,
            repr(each),
            f"{name} {row}",
            each.simulate,
            _METHODS,
            {"w": each.gamma_x, "z": _GAMMA_Z},
        )
        for row, (label, each) in enumerate(rows, 1)
    ]
    labels, cells = [label for label, _ in rows], list(published_cells(name))
    return Table(name, f"{_PAPER} {number}: {subject}", labels, settings, cells)
