"""A time to an event whose logarithm has a logistic error."""

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.likelihoods.log_time import LogTime
from mebridge.numerics.links import LINKS


class LogLogistic(LogTime):
    error_law, error_variance = LINKS["logit"], np.pi**2 / 3
    on_page = (22, "Time to an event (log-logistic)")

    def log_likelihood(self, z: Floats, events: Floats) -> Floats:
        return events * z - (1 + events) * np.logaddexp(0, z)

    def derivatives(self, z: Floats, events: Floats) -> tuple[Floats, Floats]:
        failed = 1 / (1 + np.exp(-z))
        expected = (1 + events) * failed
        return events - expected, expected * (1 - failed)


MODEL = LogLogistic
