"""Calibration by the conditional law of X given W and Z (docs/methods/conditional-law.md)."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats, Ints
from mebridge.native.regression_calibration.by_law.columns import ColumnMeans
from mebridge.native.regression_calibration.by_law.inputs import Inputs
from mebridge.native.regression_calibration.by_law.law import Law, Totals
from mebridge.native.regression_calibration.predictors import Predictors
from mebridge.native.shared.model import digest, fit_model
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.conditional.periods import Period, periods
from mebridge.numerics.conditional.regression import group_sums
from mebridge.numerics.conditional.variance_term import VarianceTerm
from mebridge.numerics.fits import ModelFit, NoConvergenceError
from mebridge.results.steps import Step
from mebridge.spec.errors.kinds import MULTIPLICATIVE, additive_label, variables_of_kind
from mebridge.spec.law import needs_spread
from mebridge.spec.methods.regression_calibration import NOT_VALIDATED
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.survival import FollowUp


class _Block(NamedTuple):
    """Rows that share a law. ``source`` is the period that lent it, or 0 for all rows."""

    rows: Ints
    law: Law
    source: int


class CorrectedByLaw:
    """The model is fitted to episodes: the rows themselves, or each row in each of its periods."""

    def __init__(self, study: Study, sample: Sample, predictors: Predictors, start: Floats) -> None:
        self.sample, self._study, options = sample, study, study.analysis.options
        self._inputs = inputs = Inputs(study, sample, predictors)
        self._periods: list[Period] = []
        if options["risk_sets"] and sample.follow_up:
            self._periods = periods(*sample.follow_up.ranks(), sample.outcome == 1)
        self._blocks = _blocks(inputs, self._periods, needs_spread(study))
        self._rows = rows = np.concatenate([block.rows for block in self._blocks])
        moments = zip(*(block.law.at(block.rows) for block in self._blocks), strict=True)
        self._mean, self._covariance = (np.concatenate(each) for each in moments)

        self._is_calibrated = np.ones(len(rows), dtype=bool)
        if options["variant"] == "validation":
            truths = np.column_stack([each.values[rows] for each in inputs.references])
            seen = ~np.isnan(truths[:, 0])
            self._mean[seen], self._covariance[seen], self._is_calibrated = truths[seen], 0, ~seen

        means = ColumnMeans(study, inputs.names)
        used = study.analysis._parsed.predictor_columns
        values = {name: sample.values[name][rows] for name in used}
        self._columns = means.positions
        self._expected = means.at(values, self._mean, self._covariance)
        matrix, terms = np.asfortranarray(sample.matrix[rows]), study.terms
        matrix[:, self._columns] = self._expected.values
        if options["variant"] == "validation" and options["own_intercept"]:
            matrix = np.column_stack([matrix, self._is_calibrated])
            terms, start = terms.with_column(NOT_VALIDATED, start)
        self.terms, self._names = terms.names, terms.columns
        self._episodes = _episodes(sample, self._periods) if self._periods else sample
        self.model = self._fit(matrix, 0.0, start)
        self._variance_term = self._add_variance_term(matrix) if options["variance_term"] else None
        if self._variance_term:
            self.model = self._variance_term.model

    @property
    def coefficients(self) -> Floats:
        return self.model.coefficients

    def _fit(self, matrix: Floats, shift: Floats | float, start: Floats) -> ModelFit:
        episodes = replace(self._episodes, offset=self._episodes.offset + shift)
        family = self._study.analysis.family
        return fit_model(matrix, self._names, episodes, family, start, "the calibrated model")

    def _add_variance_term(self, matrix: Floats) -> VarianceTerm:
        loadings, start = self._expected.by_mean, self.model.coefficients
        try:
            return VarianceTerm(matrix, self._columns, loadings, self._covariance, self._fit, start)
        except NoConvergenceError:
            raise MebridgeError(
                "The fit with the variance term did not settle: the data say too little about so "
                "strong an effect. Use fewer terms, or leave out variance_term."
            ) from None

    def influence(self) -> Influence:
        """Stacking the estimating equations comes to adding each row's influence by every route."""
        size = len(self.coefficients)
        if self._variance_term:
            on_mean, on_cov, compounded = self._variance_term.pull_back()
        else:
            on_values = np.stack([self.model.sensitivity(j) for j in self._columns], axis=2)
            on_mean, compounded = on_values @ self._expected.by_mean, np.eye(size)
            on_cov = np.einsum("ipj,ijab->ipab", on_values, self._expected.by_covariance)
        on_mean[~self._is_calibrated], on_cov[~self._is_calibrated] = 0, 0
        totals, first = Totals.zeros(self._inputs, size), 0
        for rows, law, _ in self._blocks:
            own = slice(first, first := first + len(rows))
            law.pull_back(rows, on_mean[own], on_cov[own], totals)
        totals.influence[None] += group_sums(self.model.influence(), self._rows, len(self.sample))
        return {table: rows @ compounded for table, rows in totals.finish().items()}

    def steps(self) -> list[Step]:
        inputs, analysis = self._inputs, self._study.analysis
        steps = inputs.errors.steps() if inputs.errors else []
        steps += [inputs.transport.step()] if inputs.transport else []
        steps.append(Step.of("calibration groups", "exact", inputs.group_count, ["count"]))
        if self._periods:
            table = [
                [period.events.sum(), len(period.rows), block.source]
                for period, block in zip(self._periods, self._blocks, strict=True)
            ]
            labels = ("events", "rows", "law from"), range(1, len(table) + 1)
            steps.append(Step.of("risk sets", "exact", table, *labels))
        order = [inputs.names.index(name) for name in analysis._error_prone]
        logged = variables_of_kind(analysis.errors, MULTIPLICATIVE)
        names = [additive_label(name, logged) for name in analysis._error_prone]
        steps.append(digest("conditional means", self._mean[:, order], names))
        if needs_spread(self._study):
            steps.append(digest("conditional variances", self._covariance[:, order, order], names))
        columns = [self._names[j] for j in self._columns]
        return [*steps, digest("calibrated values", self._expected.values, columns)]


def _blocks(inputs: Inputs, spans: list[Period], with_spread: bool) -> list[_Block]:
    @cache
    def whole() -> Law:
        law = Law(inputs, everyone, with_spread)
        law.check(everyone)
        return law

    everyone, laws, blocks = np.arange(len(inputs.sample)), [], []
    for period in spans:
        laws.append(Law(inputs, period.rows, with_spread))
        serving = (j for j in range(len(laws), 0, -1) if laws[j - 1].will_do(period.rows))
        source = next(serving, 0)
        blocks.append(_Block(period.rows, laws[source - 1] if source else whole(), source))
    return blocks or [_Block(everyone, whole(), 0)]


def _episodes(sample: Sample, spans: list[Period]) -> Sample:
    """Each period is a stratum of its own, which confines an episode to that period's events."""
    assert sample.follow_up
    rows = np.concatenate([period.rows for period in spans])
    numbers = np.repeat(np.arange(len(spans)), [len(period.rows) for period in spans])
    ranks = np.column_stack(sample.follow_up.ranks())[rows].astype(float)
    follow_up = FollowUp(ranks, sample.follow_up.strata[rows] * len(spans) + numbers)
    events = np.concatenate([period.events for period in spans]).astype(float)
    bare = replace(sample, table=replace(sample.table, values={}), derived={}, externals=())
    return replace(bare.take(rows, []), outcome=events, follow_up=follow_up)
