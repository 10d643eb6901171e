"""Studies whose rows share measurements: each unit is measured once, and its outcomes are alike."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from mebridge._typing import Floats, Ints
from mebridge.native.shared.model import as_glm, fit_model
from mebridge.numerics.draws import Drawn
from mebridge.results.fit import Fit
from mebridge.spec.sample import Sample
from mebridge.spec.table import Table
from mebridge.studies.rehearsal.scene import Columns, Scene, refuse
from mebridge.studies.rehearsal.world import World

# Outcomes drawn for each row, of which it takes one by rank. That keeps its law, in any family.
_CANDIDATES = 48
# Correlations of the ranks' normal scores to try, and studies to try at each.
_TRIED, _PILOTS = (0.0, 0.25, 0.5, 0.75, 1.0), 6
# Of the outcomes' correlation: a shortfall that would hardly change a standard error.
_MOST_SHORTFALL = 0.1


class SharedWorld(World):
    """True values and records have a row for each unit until they meet the outcome model."""

    def __init__(self, fit: Fit, rng: np.random.Generator) -> None:
        _check_can_simulate(fit)
        self._units = fit._study.sample.units_of(fit.analysis.errors[0])
        super().__init__(fit, rng)
        self._correlation = self._matching_correlation(rng)

    def _of_measurements(self) -> Scene:
        study, sample = self.scene.study, self.scene.sample
        whole = [np.arange(len(table)) for table in sample.externals]
        firsts = replace(sample.take(self._units.first, whole), cluster=None)
        return replace(self.scene, study=replace(study, sample=firsts))

    def _eta(self, truth: Columns) -> Floats:
        return super()._eta({name: values[self._units.codes] for name, values in truth.items()})

    def _outcomes(self, eta: Floats, rng: np.random.Generator) -> Drawn:
        return Drawn(self._alike(eta, self._correlation, rng))

    def _record(
        self, truth: Columns, columns: Columns, outcome: Floats, rng: np.random.Generator
    ) -> Table:
        units, table = self._units, self.scene.sample.table
        once = super()._record(truth, {}, outcome[units.first], rng)
        shared = {name for error in self._analysis.errors for name in error._shared_columns}
        spread = {name: once.values[name][units.codes] for name in shared & once.values.keys()}
        return Table(table.values | columns | spread, once.levels, table.index)

    def _population(self, table: Table, outcome: Floats) -> tuple[Table, Ints]:
        return super()._population(table.take(self._units.first), outcome[self._units.first])

    def _alike(self, eta: Floats, correlation: float, rng: np.random.Generator) -> Floats:
        """A Gaussian copula, with one correlation between any two rows of a unit."""
        draw = super()._outcomes
        candidates = np.sort([draw(eta, rng).outcome for _ in range(_CANDIDATES)], axis=0)
        scores = np.sqrt(correlation) * rng.standard_normal(len(self._units))[self._units.codes]
        scores += np.sqrt(1 - correlation) * rng.standard_normal(len(eta))
        ranks = np.minimum(ndtr(scores) * _CANDIDATES, _CANDIDATES - 1).astype(int)
        return candidates[ranks, np.arange(len(eta))]

    def _matching_correlation(self, rng: np.random.Generator) -> float:
        """That which makes the naive fit's residuals as alike within units as the user's are."""
        if self._units.is_first.all():
            return 0.0
        wanted = self._likeness(self.scene.sample)
        found = [np.mean([self._trial(each, rng) for _ in range(_PILOTS)]) for each in _TRIED]
        self.scene.trusted.append(
            "Each unit is measured once. Any two of its outcomes are equally alike, and about as "
            f"much as yours, whose residuals have correlation {wanted:.2f}."
        )
        if not found[0] - _MOST_SHORTFALL < wanted < found[-1] + _MOST_SHORTFALL:
            self.scene.untested.append(
                "The outcomes within your units are more alike, or less, than the simulation can "
                "make them."
            )
        return float(np.interp(wanted, np.maximum.accumulate(found), _TRIED))

    def _trial(self, correlation: float, rng: np.random.Generator) -> float:
        eta, matrix = self._pilot(rng)
        outcome = self._alike(eta, correlation, rng)
        return self._likeness(replace(self.scene.sample, matrix=matrix, outcome=outcome))

    def _likeness(self, sample: Sample) -> float:
        """The correlation of a naive fit's Pearson residuals, over pairs of rows in one unit."""
        names, family = self.scene.study.design.names, self._analysis.family
        fit = as_glm(fit_model(sample.matrix, names, sample, family))
        squares = fit.response.model.squared_pearson_residuals(fit.eta.copy(), sample.outcome)
        residuals = np.sign(fit.derivatives[0]) * np.sqrt(squares)
        others = self._units.totals(residuals) - residuals
        pairs = np.sum(self._units.totals(np.ones(len(sample))) - 1)
        return float(residuals @ others / pairs / squares.mean())


def _check_can_simulate(fit: Fit) -> None:
    analysis, sample = fit.analysis, fit._study.sample
    if {error._unit for error in analysis.errors} != {sample.cluster}:
        refuse(
            "its rows depend on one another at more than one level, and the fit does not say how. "
            "Check a fit whose descriptions have one unit=, with no other cluster="
        )
    if not analysis._model.is_glm or analysis._is_case_control:
        refuse(
            "it can make a unit's outcomes alike only in a cohort with a generalised linear model"
        )
    if analysis._parsed.response.name in analysis._error_prone:
        refuse("the rows of a unit share a misclassified outcome. Give each unit one row")
    if any(sample.cluster in table.values for table in sample.externals):
        refuse(
            f"the external table has the units {sample.cluster!r}. Give it one row for each, "
            "without that column"
        )
