"""The large-sample bias of the naive model for change (Yanez and others, Section 2.1).

The paper has no simulation. These settings take its illustration's size and range of reliabilities.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from mebridge.api.changelm import changelm
from mebridge.api.naive import naive
from mebridge.numerics.rrandom import RRandom
from mebridge.results.fit import Fit
from mebridge.spec.errors import Known
from mebridge.studies.papers.table import Cell, Table, exact
from mebridge.studies.setting import Method, Setting

_ROWS, _BETA, _GAMMA, _RESIDUAL_SD = 4044, 0.1, 0.5, 0.5


@dataclass(frozen=True)
class _Scenario:
    """The true baseline has variance 1 and slope γ on z. True change is βz + α × baseline + ε."""

    alpha: float
    reliability: float

    @property
    def truth(self) -> dict[str, float]:
        return {"z": _BETA, "before": self.alpha}

    @property
    def naive_limit(self) -> dict[str, float]:
        error = 1 / self.reliability - 1
        share = error / (1 - _GAMMA**2 + error)
        return {
            "z": _BETA + share * (1 + self.alpha) * _GAMMA,
            "before": self.alpha * (1 - share) - share,
        }

    def simulate(self, seed: int) -> pd.DataFrame:
        z, noise, residual, *errors = RRandom(seed).rnorm(5 * _ROWS).reshape(5, -1)
        first = _GAMMA * z + np.sqrt(1 - _GAMMA**2) * noise
        second = first + _BETA * z + self.alpha * first + _RESIDUAL_SD * residual
        before, after = np.array([first, second]) + np.sqrt(1 / self.reliability - 1) * np.array(
            errors
        )
        return pd.DataFrame({"z": z, "before": before, "after": after, "change": after - before})

    def corrected(self, data: pd.DataFrame, seed: int) -> Fit:
        error = Known("before", reliability=self.reliability)
        return changelm("after ~ z", data, error, seed=seed)


def _naive(data: pd.DataFrame, seed: int) -> Fit:
    return naive("change ~ z + before", data, seed=seed)


def table() -> Table:
    settings, cells = [], []
    for row, (alpha, reliability) in enumerate(product((0.0, -0.3), (0.6, 0.7, 0.8)), 1):
        each, label = _Scenario(alpha, reliability), f"alpha={alpha} reliability={reliability}"
        methods = {"naive": Method(_naive, {}), "changelm": Method(each.corrected, {})}
        stream = f"yanez {row}"
        settings.append(Setting(label, repr(each), stream, each.simulate, methods, each.truth))
        for term, truth in each.truth.items():
            cells += [
                Cell(row, "naive", term, "mean", exact(each.naive_limit[term])),
                Cell(row, "changelm", term, "mean", exact(truth)),
                Cell(row, "changelm", term, "coverage", exact(0.95)),
            ]
    title = "Yanez, Lumley, Hu, Andre and Juraska, Section 2: large-sample theory for change"
    return Table("yanez", title, [setting.label for setting in settings], settings, cells)
