"""Calibration within the sub-study (RC2), and its weighted mean with the standard one (ERC)."""

from dataclasses import replace

import numpy as np

from mebridge._typing import Floats
from mebridge.native.regression_calibration.corrected_model import Corrected, correct
from mebridge.native.regression_calibration.predictors import Predictors
from mebridge.native.shared.sandwich import Influence, sandwich
from mebridge.results.steps import Step
from mebridge.spec.errors import Replicates
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import one_cluster, referenced, substudy_rows

_PARTS = ("standard", "substudy")


def correct_substudy(
    study: Study, sample: Sample, predictors: Predictors, start: Floats
) -> Corrected:
    """A truth replaces its variable, and markers become replicates of it."""
    analysis = study.analysis
    inside = sample.take(np.flatnonzero(substudy_rows(analysis, sample)), [])
    if inside.cluster and not inside.clusters.any():
        raise one_cluster()
    references = {error._variable: error._reference(inside.table) for error in referenced(analysis)}
    derived = inside.derived | references
    matrix = study.design.matrix(inside.table.with_columns(derived))
    described = [
        Replicates(error._variable, error._markers, unit=error._unit) if error._markers else error
        for error in analysis.errors
        if not error._truth
    ]
    inside = replace(inside, derived=derived, matrix=matrix)
    return correct(study, inside, predictors, start, described, "the sub-study's model")


class Efficient:
    """β₁ + K(β₂[x] − β₁[x]), in the symbols of docs/methods/regression-calibration.md."""

    def __init__(self, study: Study, sample: Sample, predictors: Predictors, start: Floats) -> None:
        self.standard = first = correct(study, sample, predictors, start)
        self.substudy = second = correct_substudy(study, sample, predictors, start)
        self._rows = substudy_rows(study.analysis, sample)
        self._x = x = study.design.using([error._variable for error in referenced(study.analysis)])
        self._on_first, self._on_second = first.influence()[None], second.influence()[None][:, x]
        v_1 = sandwich({None: self._on_first}, sample)[x]
        v_2 = sandwich({None: self._on_second}, second.sample)
        self._gain = np.linalg.solve(v_1[:, x] + v_2, v_1)
        self._errors = np.sqrt([np.diag(v_1[:, x]), np.diag(v_2)])
        self._estimates = np.array([first.coefficients[x], second.coefficients[x]])
        difference = self._estimates[1] - self._estimates[0]
        self.coefficients = first.coefficients + difference @ self._gain

    def influence(self) -> Influence:
        """With the weights held fixed: where both parts are consistent, theirs is second order."""
        difference = -self._on_first[:, self._x]
        difference[self._rows] += self._on_second
        return {None: self._on_first + difference @ self._gain}

    def steps(self) -> list[Step]:
        terms = [self.standard.terms[j] for j in self._x]
        weights = np.diag(self._gain[:, self._x])
        return [
            *self.standard.steps(),
            substudy_step(self.substudy),
            Step.of("part estimates", "estimates", self._estimates, terms, _PARTS),
            Step.of("part standard errors", "standard errors", self._errors, terms, _PARTS),
            Step.of("part weights", "variances", [1 - weights, weights], terms, _PARTS),
        ]


def substudy_step(substudy: Corrected) -> Step:
    return Step.of("sub-study rows", "exact", len(substudy.sample), ["count"])
