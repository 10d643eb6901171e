"""A categorical variable that is recorded at the wrong level with fixed chances."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import chdtrc, softmax, xlogy

from mebridge._typing import Floats, Ints
from mebridge.native.shared.error_size import exact_basis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.misclassification import Misclassification, level_keys, levels_seen
from mebridge.spec.table import Table
from mebridge.studies.rehearsal.scene import PLAIN, Columns, Law, Scene, refuse
from mebridge.studies.rehearsal.selection import Selection

# Keeps the model of the true level finite where a covariate all but fixes it.
_RIDGE = 0.1


class Misclassified(Law):
    """Levels are positions among those recorded. A matrix has a column for each true level."""

    def __init__(self, scene: Scene, error: Misclassification, selection: Selection) -> None:
        table, analysis, name = scene.sample.table, scene.study.analysis, error.variable
        levels = levels_seen(table, name)
        self.error, self._values = error, np.array(list(levels))
        self._keys = level_keys(levels.values())
        self.is_outcome = name == analysis._parsed.response.name
        self._recorded = self._positions(table, name)
        # Each row's matrix: one for all, or one for each value of a binary outcome.
        self._groups = np.zeros(len(table), int)
        self._external_truth = None
        if error.truth is None:
            self._matrices = error._given_matrix(levels.values())[None]
            return
        source = table if error.data is None else scene.external(error)
        recorded, true = self._positions(source, name), self._positions(source, error.truth)
        if error.data is not None:
            self._external_truth = true
        elif analysis._model.is_binary and not self.is_outcome:
            self._split_by_outcome(scene, true)
        groups = self._groups if error.data is None else np.zeros(len(source), int)
        counts = self._counts(groups, recorded, true)
        is_by_level = selection.by_outcome if self.is_outcome else selection.by_recorded
        if error.data is None and is_by_level:
            # Each validated row stands for those of its recorded level.
            totals = self._counts(groups, recorded, recorded).sum(axis=2, keepdims=True)
            counts *= totals / np.maximum(counts.sum(axis=2, keepdims=True), 1)
            if not counts.any(axis=2).all():
                refuse(f"no validated row has some recorded level of {name!r}. Validate some")
        if not counts.any(axis=1).all():
            refuse(f"no validated row has some true level of {name!r}. Merge levels, or add rows")
        self._matrices = counts / counts.sum(axis=1, keepdims=True)

    def _positions(self, table: Table, name: str) -> Ints:
        """−1 for a blank."""
        positions, levels = np.full(len(table), -1), levels_seen(table, name)
        for value, key in zip(levels, level_keys(levels.values()), strict=True):
            if key not in self._keys:
                refuse(f"{name!r} has the level {key!r}, which is never recorded. Recode it")
            positions[table.values[name] == value] = self._keys.index(key)
        return positions

    def _counts(self, groups: Ints, recorded: Ints, true: Ints) -> Floats:
        counts, seen = np.zeros((groups.max() + 1, len(self._keys), len(self._keys))), true >= 0
        np.add.at(counts, (groups[seen], recorded[seen], true[seen]), 1)
        return counts

    def _split_by_outcome(self, scene: Scene, true: Ints) -> None:
        """Where the record plainly depends on the outcome given the truth, by a G test."""
        if not np.isin(scene.sample.outcome, (0, 1)).all():
            return
        groups = scene.sample.outcome.astype(int)
        counts = self._counts(groups, self._recorded, true)
        if not counts.any(axis=1).all():
            return
        expected = counts.sum(axis=0) * counts.sum(axis=1, keepdims=True) / counts.sum(axis=(0, 1))
        statistic = 2 * np.sum(xlogy(counts, counts) - xlogy(counts, expected))
        if chdtrc(len(self._keys) * (len(self._keys) - 1), statistic) < PLAIN:
            self._groups = groups
            scene.trusted.append(
                f"The validated rows plainly show that {self.error.variable!r} is misclassified "
                "differently by outcome, and so it is in the simulated studies."
            )

    def true_levels(self, predictors: Floats, rng: np.random.Generator) -> Floats:
        """A draw given each row's record, under a multinomial logit of the truth on predictors."""
        basis = exact_basis(predictors)
        chances, shape = self._matrices[self._groups, self._recorded], (-1, len(self._keys))
        chances = np.maximum(chances, 1e-12)

        def posterior(coefficients: Floats) -> tuple[Floats, Floats]:
            prior = softmax(basis @ coefficients.reshape(shape), axis=1)
            return prior, prior * chances

        def loss(coefficients: Floats) -> tuple[float, Floats]:
            prior, joint = posterior(coefficients)
            total = joint.sum(axis=1, keepdims=True)
            slope = (basis.T @ (prior - joint / total)).ravel() + _RIDGE * coefficients
            return _RIDGE * coefficients @ coefficients / 2 - np.log(total).sum(), slope

        start = np.zeros(basis.shape[1] * len(self._keys))
        return self._pick(posterior(minimize(loss, start, jac=True, method="L-BFGS-B").x)[1], rng)

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        true = truth[self.error.variable]
        groups = outcome.astype(int) if len(self._matrices) > 1 else 0
        chances = self._matrices[groups, :, np.searchsorted(self._values, true)]
        seen = dict.fromkeys(self.error._partial_columns, true)
        return seen | {self.error.variable: self._pick(chances, rng)}

    def redescribe(
        self, truth: Columns, population: Table, rows: Ints, rng: np.random.Generator
    ) -> dict[str, ErrorDescription]:
        if (true := self._external_truth) is None:
            return {}
        name, drawn = self.error.variable, self._pick(self._matrices[0][:, true].T, rng)
        columns = {name: drawn, str(self.error.truth): self._values[true]}
        levels = (
            dict.fromkeys(columns, population.levels[name]) if name in population.levels else {}
        )
        frame = Table(columns, levels, pd.RangeIndex(len(true))).to_pandas()
        return {name: replace(self.error, data=frame)}

    def _pick(self, chances: Floats, rng: np.random.Generator) -> Floats:
        cumulative = np.cumsum(chances, axis=1)
        threshold = rng.random((len(chances), 1)) * cumulative[:, -1:]
        return self._values[(cumulative[:, :-1] <= threshold).sum(axis=1)]
