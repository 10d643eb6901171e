"""Logistic outcomes with the number of cases fixed by design: overall, or in each matched set."""

import numpy as np
from scipy.special import expit

from mebridge._typing import Floats, Ints
from mebridge.spec.prepared import Study

# By chance, so many levels would hardly ever have the same number of cases.
_FEWEST_SETS = 10
_HALVINGS = 40


def matching_factor(study: Study) -> str | None:
    """A factor of a logistic model whose levels all hold equally many cases, or the same share."""
    outcome, formula = study.sample.outcome, study.analysis._parsed
    model = study.analysis._model
    if model.is_matched or not model.is_logistic or not np.isin(outcome, (0, 1)).all():
        return None
    for index, levels in study.design.levels.items():
        name = formula.variables[index].expression.name
        if len(levels) < _FEWEST_SETS or (index,) not in formula.terms:
            continue
        sets = np.unique(study.sample.values[name], return_inverse=True)[1]
        cases = np.bincount(sets, outcome)
        is_fixed = not np.ptp(cases) or not np.ptp(cases / np.bincount(sets))
        if is_fixed and name not in study.analysis._error_prone:
            return name
    return None


class FixedCases:
    """``shifts`` give each set its number of cases on average. Given that number, they cancel."""

    def __init__(self, sets: Ints, outcome: Floats, eta: Floats) -> None:
        self._sets, self._cases = sets, np.bincount(sets, outcome)
        self.shifts, step = np.zeros(len(self._cases)), float(np.abs(eta).max()) + 20
        for _ in range(_HALVINGS):
            expected = np.bincount(sets, expit(eta + self.shifts[sets]))
            self.shifts += np.where(expected < self._cases, step, -step)
            step /= 2

    def draw(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Each set is drawn again until it has its number."""
        chances, outcome = expit(eta + self.shifts[self._sets]), np.zeros(len(eta))
        rows = np.arange(len(eta))
        while len(rows):
            outcome[rows] = rng.random(len(rows)) < chances[rows]
            rows = np.flatnonzero((np.bincount(self._sets, outcome) != self._cases)[self._sets])
        return outcome
