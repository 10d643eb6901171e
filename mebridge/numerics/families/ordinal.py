"""Ordered levels, under a cumulative link (docs/outcome-models.md)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.fits import NoConvergenceError, Observed
from mebridge.numerics.likelihoods.as_r import as_polr
from mebridge.numerics.likelihoods.cumulative import Cumulative, chance_between
from mebridge.numerics.likelihoods.levelled import Levelled
from mebridge.numerics.likelihoods.newton import LikelihoodFit
from mebridge.numerics.terms import Terms


class Ordinal(Levelled):
    links = unbounded_links = ("logit", "probit", "cloglog", "loglog")
    r_fitter = ("MASS", "polr")
    on_page = (23, "Ordered categories (proportional odds)")
    fewest_levels = 3
    is_ordered = True
    has_intercept = False
    idle_column = "is constant, so it is collinear with the cut points"

    def reading(self, levels: Sequence[str]) -> str:
        scale = "log odds ratios of" if self.effect else "shifts towards"
        return f"{scale} a higher level; then the cut points"

    def terms(self, columns: Sequence[str], levels: Sequence[str] = ()) -> Terms:
        return Terms(tuple(columns), others=tuple(map("|".join, pairwise(levels))))

    def likelihood(self, observed: Observed) -> Cumulative:
        return Cumulative(observed.weights, observed.offset, self.positions(observed), self.link)

    def stop_as_r(self, matrix: Floats, settled: LikelihoodFit) -> LikelihoodFit:
        return as_polr(matrix, settled, self.link_name)

    def means(self, eta: Floats, cuts: Floats) -> Floats:
        limits, levels = cuts - eta, np.arange(len(cuts) + 1)
        lower, upper = np.pad(limits, ((0, 0), (1, 0))), np.pad(limits, ((0, 0), (0, 1)))
        with np.errstate(over="ignore"):
            return chance_between(self.link, lower, upper, levels > 0, levels < len(cuts))

    def mean_slopes(self, eta: Floats, cuts: Floats) -> Floats:
        sides = np.eye(len(cuts) + 1, len(cuts)) - np.eye(len(cuts) + 1, len(cuts), -1)
        with np.errstate(over="ignore"):
            in_cuts = self.link.slope(cuts - eta)[:, None] * sides
        return np.concatenate([-in_cuts.sum(axis=2, keepdims=True), in_cuts], axis=2)

    def explain(self, failure: NoConvergenceError) -> str:
        return (
            "This is separation: a group has only the highest or only the lowest level, or a term "
            "puts the levels in perfect order. Remove that term, or merge levels."
        )


MODEL = Ordinal
