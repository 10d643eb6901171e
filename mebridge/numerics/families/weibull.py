"""A Weibull time to an event: its logarithm has a minimum extreme value error."""

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.likelihoods.log_time import LogTime
from mebridge.numerics.links import LINKS


class Weibull(LogTime):
    error_law, error_variance = LINKS["cloglog"], np.pi**2 / 6
    on_page = (20, "Time to an event (Weibull)")

    def log_likelihood(self, z: Floats, events: Floats) -> Floats:
        return events * z - np.exp(z)

    def derivatives(self, z: Floats, events: Floats) -> tuple[Floats, Floats]:
        hazard = np.exp(z)
        return events - hazard, hazard


MODEL = Weibull
