"""Which rows of a simulated study are in its sub-study."""

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.spec.errors.base import RECORDED
from mebridge.studies.rehearsal.scene import Columns, Scene, plainly_adds, refuse, regress

_MOST_CELLS = 10


class Selection:
    """Deals out the user's rows of blanks again, among rows that were as likely to have them.

    A sub-study that kept the same rows would keep the same true values, and their chance
    differences from the rest would pass for bias. Replicates show no true values, so their blanks
    stay in place unless they follow something that is drawn afresh.
    """

    def __init__(self, scene: Scene) -> None:
        errors, table = scene.study.analysis.errors, scene.sample.table
        if any(e._external is not None and e._selection == RECORDED for e in errors):
            refuse(
                "the rule by which the record chose the external table's rows is not known, so no "
                "such table can be simulated. Check a fit with the matrix or the size given"
            )
        names = dict.fromkeys(name for error in errors for name in error._partial_columns)
        self._blank = {name: np.isnan(table.values[name]) for name in names}
        self.by_recorded = self.by_outcome = self._moves = False
        partial = [blank for blank in self._blank.values() if blank.any()]
        if not partial:
            return
        firsts = [(e._replicates if e._derived_variables else e._variables, e) for e in errors]
        self._recorded = {
            name: (np.sort(table.values[name]), error._is_categorical)
            for candidates, error in firsts
            for name in candidates
            if table.complete([name]).all() and name != scene.study.analysis._parsed.response.name
        }
        outcome, exact = scene.sample.outcome, scene.covariates()
        self._outcomes = np.sort(outcome)
        self._exact = np.column_stack([exact, np.log(scene.sample.weights)])
        groups = self._features(table.values, outcome)
        missing, constant = np.sum(partial, axis=0, dtype=float), exact[:, :1]
        self._used = [
            plainly_adds(missing, np.column_stack([constant, *groups[:j], *groups[j + 1 :]]), each)
            for j, each in enumerate(groups)
        ]
        # Features that are too alike to tell apart may matter only together.
        if not any(self._used) and plainly_adds(missing, constant, np.column_stack(groups)):
            self._used = [plainly_adds(missing, constant, each) for each in groups]
        self.by_recorded, self.by_outcome, _ = self._used
        shows_truth = any(e._partial_columns and not e._replicates for e in errors)
        self._moves = shows_truth or self.by_recorded or self.by_outcome
        self._coefficients = regress(missing, self._chosen(groups))[0]
        score = self._chosen(groups) @ self._coefficients
        distinct, ordered = np.unique(score.round(9)), np.sort(score.round(9))
        if len(distinct) > _MOST_CELLS:
            edges = ordered[np.arange(1, _MOST_CELLS) * len(score) // _MOST_CELLS]
            above = np.unique(np.searchsorted(distinct, edges))
            above = above[above > 0]
        else:
            above = np.arange(1, len(distinct))
        self._cuts = (distinct[above - 1] + distinct[above]) / 2
        self._cells = np.searchsorted(self._cuts, score)
        self._describe(scene)

    def blank(self, columns: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        donors = self._donors(columns, outcome, rng) if self._moves else slice(None)
        return columns | {
            name: np.where(blank[donors], np.nan, columns[name])
            for name, blank in self._blank.items()
        }

    def _donors(self, columns: Columns, outcome: Floats, rng: np.random.Generator) -> Ints:
        score = self._chosen(self._features(columns, outcome)) @ self._coefficients
        cells, donors = np.searchsorted(self._cuts, score), np.arange(len(score))
        for cell in np.unique(self._cells):
            rows, own = np.flatnonzero(cells == cell), np.flatnonzero(self._cells == cell)
            donors[rng.permutation(rows)] = np.resize(rng.permutation(own), len(rows))
        return donors

    def _features(self, columns: Columns, outcome: Floats) -> list[Floats]:
        recorded: list[Floats] = [np.zeros((len(outcome), 0))]
        for name, (ordered, is_categorical) in self._recorded.items():
            levels = columns[name][:, None] == np.unique(ordered) if is_categorical else None
            recorded.append(_ranks(ordered, columns[name]) if levels is None else 1.0 * levels)
        return [np.column_stack(recorded), _ranks(self._outcomes, outcome), self._exact]

    def _chosen(self, groups: list[Floats]) -> Floats:
        used = [each for each, is_used in zip(groups, self._used, strict=True) if is_used]
        return np.column_stack([self._exact[:, 0], *used])

    def _describe(self, scene: Scene) -> None:
        words = ("the recorded value", "the outcome", "the covariates")
        if not (by := [word for word, used in zip(words, self._used, strict=True) if used]):
            scene.trusted.append("The sub-study is a random sample of the rows, as it seems to be.")
            return
        scene.trusted.append(
            f"The sub-study was plainly chosen by {' and '.join(by)}. So is each simulated one, "
            "and by nothing else."
        )
        if self.by_recorded and self.by_outcome:
            scene.untested.append(
                "The sub-study was chosen by both the recorded value and the outcome, so it gives "
                "no fair picture of the error to simulate from."
            )


def _ranks(ordered: Floats, values: Floats) -> Floats:
    """Centred ranks among the user's values, and their squares for a choice of both extremes."""
    sides = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    ranks = sides / len(ordered) - 1
    return np.column_stack([ranks, ranks**2])
