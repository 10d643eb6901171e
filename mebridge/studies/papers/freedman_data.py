"""The simulated studies of Freedman, Midthune, Carroll and Kipnis (2008): Tables I, II and BI.

A scenario's ``simulate(seed)`` has the columns ``y`` and ``w``, and in the sub-study either the
markers ``m1`` and ``m2`` or the truth ``x``. ``fit`` runs one of the paper's methods on it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from mebridge._typing import Floats
from mebridge.api.moment_reconstruction import moment_reconstruction
from mebridge.api.multiple_imputation import multiple_imputation
from mebridge.api.naive import naive
from mebridge.api.regression_calibration import regression_calibration
from mebridge.numerics.rrandom import RRandom
from mebridge.results.fit import Fit
from mebridge.spec.errors import Markers, Validation

METHODS: dict[str, Callable[..., Fit]] = {
    "naive": naive,
    "RC1": regression_calibration,
    "RC2": partial(regression_calibration, variant="substudy"),
    "ERC": partial(regression_calibration, variant="efficient"),
    "MR": moment_reconstruction,
    "IM": multiple_imputation,
}
_LOGISTIC_INTERCEPT = -2.2
_BATCH = 4096

# One value, or the controls' and the cases'.
ByOutcome = float | tuple[float, float]


@dataclass(frozen=True)
class Scenario:
    """X is N(0, 1), and W = gamma_0 + gamma_x X + δ.

    ``design`` is ``"linear"``, with residual variance ``var_epsilon``; or the logistic ``"cohort"``
    or ``"case-control"``, the latter half cases in both the main study and the sub-study. A
    ``var_u`` of 0 means that the sub-study sees X itself.
    """

    design: str
    beta: float
    size: int
    substudy: int
    gamma_0: ByOutcome = 0.0
    gamma_x: ByOutcome = 1.0
    var_delta: ByOutcome = 1.0
    var_u: float = 1.0
    var_epsilon: float = 1.0

    @property
    def error(self) -> Markers | Validation:
        return Markers("w", ["m1", "m2"]) if self.var_u else Validation("w", truth="x")

    def simulate(self, seed: int) -> pd.DataFrame:
        stream, n = RRandom(seed), self.substudy
        x, y = self._population(stream)
        gamma_0, gamma_x, var_delta = (
            np.where(y == 1, each[1], each[0]) if isinstance(each, tuple) else each
            for each in (self.gamma_0, self.gamma_x, self.var_delta)
        )
        columns = {"y": y, "w": gamma_0 + gamma_x * x + np.sqrt(var_delta) * stream.rnorm(len(x))}
        for name in self.error._partial_columns:
            columns[name] = np.full(len(x), np.nan)
            columns[name][:n] = x[:n] + np.sqrt(self.var_u) * stream.rnorm(n)
        return pd.DataFrame(columns)

    def fit(self, method: str, data: pd.DataFrame, **options: Any) -> Fit:
        """``method`` is a key of METHODS. Give IM a ``seed`` other than the data's."""
        family = "gaussian" if self.design == "linear" else "binomial"
        design = "case-control" if self.design == "case-control" else "cohort"
        return METHODS[method]("y ~ w", data, self.error, family=family, design=design, **options)

    def _population(self, stream: RRandom) -> tuple[Floats, Floats]:
        if self.design == "linear":
            x = stream.rnorm(self.size)
            return x, self.beta * x + np.sqrt(self.var_epsilon) * stream.rnorm(self.size)
        if self.design == "cohort":
            return self._cohort(stream, self.size)
        half, groups = self.size // 2, [np.empty(0), np.empty(0)]
        while min(map(len, groups)) < half:
            x, y = self._cohort(stream, _BATCH)
            groups = [
                np.append(group, x[y == status])[:half] for status, group in enumerate(groups)
            ]
        # Controls and cases alternate, so the first rows are a balanced sub-study.
        return np.column_stack(groups).ravel(), np.tile([0.0, 1.0], half)

    def _cohort(self, stream: RRandom, n: int) -> tuple[Floats, Floats]:
        x = stream.rnorm(n)
        return x, (stream.runif(n) < expit(_LOGISTIC_INTERCEPT + self.beta * x)).astype(float)


# Each table's rows, in the paper's order.
TABLE_I = tuple(
    Scenario("linear", beta, 1000, 100, gamma_x=slope, var_delta=spread, var_epsilon=1 - beta**2)
    for beta in (0.3, 0.6)
    for slope, spread in ((1, 1), (0.75, 1), (0.5, 1), (0.5, 2), (0.5, 4))
)
DIFFERENTIAL = (
    Scenario("case-control", 0.3, 2000, 200, gamma_0=(0, 0.25)),
    Scenario("case-control", 0.3, 2000, 200, gamma_x=(0.5, 1)),
    Scenario("case-control", 0.3, 2000, 200, var_delta=(2, 0.5)),
)
TABLE_II = (
    *(
        Scenario(design, beta, size, substudy, gamma_x=0.5, var_delta=spread)
        for design, size, substudy in (("cohort", 100_000, 1000), ("case-control", 2000, 200))
        for beta in (0.3, 0.6)
        for spread in (1, 2, 4)
    ),
    *DIFFERENTIAL,
)
# The paper's sub-study is apart from its main study. Here it is within it, as the methods need.
TABLE_BI = tuple(
    Scenario("linear", 1, 10_000, 500, gamma_0=1, var_delta=spread, var_u=0, var_epsilon=residual)
    for spread, residual in ((1, 1), (1, 0.04), (1, 9), (4, 1))
)
