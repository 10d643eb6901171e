"""The simulated studies of Zucker and others (2013), Section 4.1. Every true coefficient is 1."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mebridge._typing import Floats
from mebridge.api.recs import recs
from mebridge.numerics.rrandom import RRandom
from mebridge.results.fit import Fit
from mebridge.spec.error_model import ErrorModel
from mebridge.spec.errors import ErrorDescription, Known, Replicates, Validation
from mebridge.studies.laws import MODCHI, draw

TRUE_COEFFICIENT = 1.0


class SimulatedStudy(NamedTuple):
    """``data`` has y, the measurements and any z. ``validation`` has the truth beside them."""

    data: pd.DataFrame
    validation: pd.DataFrame | None
    errors: list[ErrorDescription]


@dataclass(frozen=True)
class Scenario:
    """The error variance is γ₁ + γ₂ × size + γ₃ y, where size is |x|, or |x1| + |x2| + |z|.

    Sets A and B have 200 rows and 70 external validation rows. Set C has 500 rows, two
    error-prone covariates and an exact one, and a known error model.
    """

    name: str
    gamma: tuple[float, float, float]
    error_law: str = "normal"
    truth_law: str = "normal"

    @property
    def formula(self) -> str:
        return "y ~ w1 + w2 + z" if self._is_set_c else "y ~ w"

    @property
    def options(self) -> dict[str, Any]:
        """The paper's settings, as arguments of ``recs``."""
        constant, on_size, on_outcome = self.gamma
        if not on_size:
            model = ErrorModel(self.error_law)
        elif self._is_set_c:
            model = ErrorModel(variance=f"{constant} + {on_size} * (abs(w1) + abs(w2) + abs(z))")
        else:
            function = "g1 + g2 * abs(truth)" + (" + g3 * y" if on_outcome else "")
            model = ErrorModel(
                variance=function, parameters=["g1", "g2", "g3"][: 2 + bool(on_outcome)]
            )
        return {"family": "binomial", "error_model": model, "nodes": 10 if self._is_set_c else 20}

    def simulate(
        self, seed: int, rows: int | None = None, validation_rows: int = 70
    ) -> SimulatedStudy:
        stream = RRandom(seed)
        if self._is_set_c:
            data = self._table(stream, rows or 500).drop(columns=["x1", "x2"])
            size = 1.0 if self.gamma[1] else self.gamma[0]
            return SimulatedStudy(data, None, [Known(["w1", "w2"], variance=[size, size])])
        data = self._table(stream, rows or 200).drop(columns="x")
        validation = self._table(stream, validation_rows)
        return SimulatedStudy(data, validation, [Validation("w", truth="x", data=validation)])

    def replicated(self, seed: int) -> SimulatedStudy:
        """The truth and outcome of ``simulate(seed)``, measured twice with twice the variance."""
        stream = RRandom(seed)
        table = self._table(stream, 500 if self._is_set_c else 200)
        sd = np.sqrt(2) * self._error_sd(table)
        columns = {name: table[name] for name in ("y", "z") if name in table}
        errors: list[ErrorDescription] = []
        for each in self._suffixes:
            names = [f"w{each}_{occasion}" for occasion in "ab"]
            for name in names:
                columns[name] = table[f"x{each}"] + sd * draw(self.error_law, stream, len(table))
            errors.append(Replicates(f"w{each}", names))
        return SimulatedStudy(pd.DataFrame(columns), None, errors)

    def fit(self, study: SimulatedStudy, **changes: Any) -> Fit:
        return recs(self.formula, study.data, study.errors, **(self.options | changes))

    @property
    def _is_set_c(self) -> bool:
        return self.name.startswith("C")

    @property
    def _suffixes(self) -> tuple[str, ...]:
        return ("1", "2") if self._is_set_c else ("",)

    def _error_sd(self, table: Any) -> Floats:
        names = ("x1", "x2", "z") if self._is_set_c else ("x",)
        size = np.abs([table[name] for name in names]).sum(axis=0)
        constant, on_size, on_outcome = self.gamma
        return np.sqrt(constant + on_size * size + on_outcome * np.asarray(table["y"]))

    def _table(self, stream: RRandom, rows: int) -> pd.DataFrame:
        suffixes = self._suffixes
        table = {f"x{each}": draw(self.truth_law, stream, rows) for each in suffixes}
        table |= {"z": stream.rnorm(rows)} if self._is_set_c else {}
        covariates = np.array(list(table.values()))
        risk = special.expit(TRUE_COEFFICIENT * (1 + covariates.sum(axis=0)))
        table["y"] = (stream.runif(rows) < risk).astype(float)
        sd = self._error_sd(table)
        for each in suffixes:
            table[f"w{each}"] = table[f"x{each}"] + sd * draw(self.error_law, stream, rows)
        return pd.DataFrame(table)


# By the paper's name and the error's overall variance, which for A2, A3 and C2 is approximate.
SCENARIOS = {
    ("A1", 0.5): Scenario("A1", (0.5, 0, 0)),
    ("A1", 1.0): Scenario("A1", (1.0, 0, 0)),
    ("A2", 0.5): Scenario("A2", (0.3, 0.25, 0)),
    ("A2", 1.0): Scenario("A2", (0.7, 0.35, 0)),
    ("A3", 0.5): Scenario("A3", (0.15, 0.25, 0.25)),
    ("A3", 1.0): Scenario("A3", (0.35, 0.25, 0.5)),
    ("B1", 0.5): Scenario("B1", (0.5, 0, 0), "double_exponential"),
    ("B1", 1.0): Scenario("B1", (1.0, 0, 0), "double_exponential"),
    ("B2", 0.5): Scenario("B2", (0.5, 0, 0), MODCHI),
    ("B2", 1.0): Scenario("B2", (1.0, 0, 0), MODCHI),
    ("B3", 0.5): Scenario("B3", (0.5, 0, 0), MODCHI, MODCHI),
    ("B3", 1.0): Scenario("B3", (1.0, 0, 0), MODCHI, MODCHI),
    ("C1", 1.0): Scenario("C1", (1.0, 0, 0)),
    ("C2", 1.0): Scenario("C2", (0.4, 0.25, 0)),
    ("C3", 1.0): Scenario("C3", (1.0, 0, 0), MODCHI, MODCHI),
}
