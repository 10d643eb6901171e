"""Cases and controls in matched sets (docs/outcome-models.md#matched-sets)."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Drawn, Spread
from mebridge.numerics.fits import NoConvergenceError, Observed
from mebridge.numerics.likelihoods.as_r import as_clogit
from mebridge.numerics.likelihoods.matched import Matched
from mebridge.numerics.likelihoods.model import LikelihoodModel
from mebridge.numerics.likelihoods.newton import LikelihoodFit


class ConditionalLogistic(LikelihoodModel):
    links = unbounded_links = ("logit",)
    r_fitter = ("survival", "clogit")
    on_page = (18, "Matched cases and controls (conditional logistic regression)")
    outcome_range = "0 or 1"
    is_binary = is_discrete = is_matched = takes_strata = True
    has_intercept = False
    idle_column = "is constant within every matched set, so the sets' own levels absorb it"

    def __str__(self) -> str:
        return "conditional logistic (exact likelihood)"

    def reading(self, levels: Sequence[str]) -> str:
        return "log odds ratios within matched sets"

    def outside_range(self, outcome: Floats) -> Bools:
        return (outcome != 0) & (outcome != 1)

    def likelihood(self, observed: Observed) -> Matched:
        assert observed.sets is not None
        return Matched(observed.weights, observed.offset, observed.outcome, observed.sets)

    def stop_as_r(self, matrix: Floats, settled: LikelihoodFit) -> LikelihoodFit:
        return as_clogit(settled)

    def means(self, eta: Floats, cuts: Floats) -> Floats:
        """The odds, relative to a row of zeros in the same set."""
        return np.exp(eta)

    def mean_slopes(self, eta: Floats, cuts: Floats) -> Floats:
        return np.exp(eta)[..., None]

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        return Drawn(self.likelihood(observed).draw(eta, rng))

    def explain(self, failure: NoConvergenceError) -> str:
        return (
            "This is separation: wherever a set's rows differ in some term, its cases lie on the "
            "same side of its controls. Remove that term, or merge levels."
        )


MODEL = ConditionalLogistic
