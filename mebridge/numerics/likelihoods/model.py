"""The outcome models that the Newton engine fits."""

from abc import abstractmethod

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.fits import ModelFit, Observed, OneByOne, Refitter
from mebridge.numerics.likelihoods.base import Likelihood
from mebridge.numerics.likelihoods.newton import BlockRefitter, LikelihoodFit, maximise
from mebridge.numerics.outcome_model import OutcomeModel


class LikelihoodModel(OutcomeModel):
    @abstractmethod
    def likelihood(self, observed: Observed) -> Likelihood:
        """Raises NoEventsError."""

    def stop_as_r(self, matrix: Floats, settled: LikelihoodFit) -> LikelihoodFit:
        """For a model that ``follows_r``."""
        raise NotImplementedError

    def fit(self, matrix: Floats, observed: Observed, start: Floats | None = None) -> LikelihoodFit:
        return self._fit(matrix, self.likelihood(observed), start)

    def _fit(self, matrix: Floats, likelihood: Likelihood, start: Floats | None) -> LikelihoodFit:
        # R's rule also stops under separation, so the settled fit decides whether there is one.
        fit = maximise(matrix, likelihood, start)
        with np.errstate(all="ignore"):
            return self.stop_as_r(matrix, fit) if self.stops_as_r else fit

    def refitter(self, matrix: Floats, varying: list[int], base: ModelFit) -> Refitter:
        assert isinstance(base, LikelihoodFit)
        if not self.stops_as_r:
            return BlockRefitter(matrix, varying, base)
        likelihood, start = base.likelihood, base.coefficients
        return OneByOne(matrix, varying, lambda x, _: self._fit(x, likelihood, start), len(start))
