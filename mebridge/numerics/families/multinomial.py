"""Unordered levels, each with a logit against the first (docs/outcome-models.md)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from mebridge._typing import Floats
from mebridge.numerics.fits import NoConvergenceError, Observed
from mebridge.numerics.likelihoods.as_r import as_multinom
from mebridge.numerics.likelihoods.baseline_logits import BaselineLogits
from mebridge.numerics.likelihoods.levelled import Levelled
from mebridge.numerics.likelihoods.newton import LikelihoodFit
from mebridge.numerics.terms import Terms


class Multinomial(Levelled):
    links = unbounded_links = ("logit",)
    r_fitter = ("nnet", "multinom")
    on_page = (24, "Categories (multinomial logistic regression)")
    fewest_levels = 2
    takes_offset = False

    def reading(self, levels: Sequence[str]) -> str:
        return f"log odds ratios of each level against {levels[0]!r}"

    def terms(self, columns: Sequence[str], levels: Sequence[str] = ()) -> Terms:
        return Terms(tuple(columns), tuple(levels[1:]))

    def likelihood(self, observed: Observed) -> BaselineLogits:
        return BaselineLogits(observed.weights, observed.offset, self.positions(observed))

    def stop_as_r(self, matrix: Floats, settled: LikelihoodFit) -> LikelihoodFit:
        return as_multinom(matrix, settled)

    def means(self, eta: Floats, cuts: Floats) -> Floats:
        return softmax(np.pad(eta, ((0, 0), (1, 0))), axis=1)

    def mean_slopes(self, eta: Floats, cuts: Floats) -> Floats:
        chances = self.means(eta, cuts)
        return chances[:, :, None] * (np.eye(chances.shape[1])[:, 1:] - chances[:, None, 1:])

    def explain(self, failure: NoConvergenceError) -> str:
        return (
            "This is separation: a level of the outcome never occurs in some group, or a term "
            "tells it perfectly from the others. Remove that term, or merge levels."
        )


MODEL = Multinomial
