"""A time to an event whose logarithm has a normal error."""

import numpy as np
from scipy.special import erfcx, log_ndtr

from mebridge._typing import Floats
from mebridge.numerics.likelihoods.log_time import LogTime
from mebridge.numerics.links import LINKS


class LogNormal(LogTime):
    error_law, error_variance = LINKS["probit"], 1.0
    on_page = (21, "Time to an event (lognormal)")

    def log_likelihood(self, z: Floats, events: Floats) -> Floats:
        return np.where(events == 1, -(z**2) / 2, log_ndtr(-z))

    def derivatives(self, z: Floats, events: Floats) -> tuple[Floats, Floats]:
        slope, bend, censored = -z, np.ones_like(z), np.flatnonzero(events == 0)
        beyond = z.take(censored, axis=-1)
        hazard = np.sqrt(2 / np.pi) / erfcx(beyond / np.sqrt(2))
        slope[..., censored], bend[..., censored] = -hazard, hazard * (hazard - beyond)
        return slope, bend


MODEL = LogNormal
