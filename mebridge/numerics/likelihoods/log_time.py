"""log T = η + σε, with right censoring (docs/outcome-models.md#log-time-models)."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.cox.draw import draw_censoring
from mebridge.numerics.draws import Drawn, Remeasured, Spread, sampling_notes
from mebridge.numerics.fits import NoConvergenceError, NoEventsError, Observed
from mebridge.numerics.likelihoods.base import Likelihood, Point, bordered, cross_products
from mebridge.numerics.likelihoods.model import LikelihoodModel
from mebridge.numerics.likelihoods.newton import maximise
from mebridge.numerics.links import Link
from mebridge.numerics.terms import Terms

LOG_SCALE = "log(scale)"
# The starting scale leaves no residual beyond this, so that no hazard overflows.
_FURTHEST_START = 5
_ROUNDS, _LEAST_SHARE = 4, 0.01


class LogTime(LikelihoodModel):
    """A family gives the law of ε."""

    links = ("log",)
    r_fitter = ("survival", "survreg")
    ratio = "time ratio"
    is_survival = True
    follows_r = False
    # The link whose inverse is the distribution function of ε.
    error_law: ClassVar[Link]
    error_variance: ClassVar[float]

    def __str__(self) -> str:
        return f"{self.name} (accelerated failure time)"

    @abstractmethod
    def log_likelihood(self, z: Floats, events: Floats) -> Floats:
        """log f(z) for an event, and log S(z) for a censored row, up to a constant."""

    @abstractmethod
    def derivatives(self, z: Floats, events: Floats) -> tuple[Floats, Floats]:
        """Its slope in z, and minus its second derivative."""

    def terms(self, columns: Sequence[str], levels: Sequence[str] = ()) -> Terms:
        return Terms(tuple(columns), others=(LOG_SCALE,), hides_others=True)

    def likelihood(self, observed: Observed) -> Likelihood:
        assert observed.follow_up is not None
        if not observed.outcome.any():
            raise NoEventsError
        log_times = np.log(observed.follow_up.times[:, -1])
        return _LogTimes(observed.weights, observed.offset, log_times, observed.outcome, self)

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        """The dispersion is σ². A naive fit's holds the error's share too, so σ² is lowered until
        the naive fits of simulated studies show what the real one does.
        """

        def seen_in(matrix: Floats, likelihood: Likelihood) -> float:
            return float(np.exp(2 * maximise(matrix, likelihood).coefficients[-1]))

        def simulated(study: Remeasured, seed: int, variance: float) -> float:
            drawn = self.draw(study.eta, observed, Spread(variance), np.random.default_rng(seed))
            assert drawn.times is not None
            rows = observed.weights, observed.offset, np.log(drawn.times[:, 0]), drawn.outcome
            return seen_in(study.matrix, _LogTimes(*rows, self))

        variance = seen = seen_in(matrix, self.likelihood(observed))
        least = _LEAST_SHARE * seen
        for _ in range(_ROUNDS):
            found = np.mean([simulated(each, k, variance) for k, each in enumerate(studies)])
            variance = max(variance + seen - float(found), least)
        notes = ("Censoring is unrelated to the time of the event.",)
        return Spread(
            variance, notes=notes + sampling_notes(observed), is_exhausted=variance == least
        )

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        assert observed.follow_up is not None
        stop, failed = observed.follow_up.times[:, -1], observed.outcome == 1
        errors = self.error_law.predictor(rng.random(len(eta)))
        event = np.exp(eta + np.sqrt(spread.dispersion) * errors)
        end = draw_censoring(np.zeros(len(stop)), stop, failed, rng)
        if failed[stop.argmax()]:  # Nothing then shows that follow-up had an end.
            end[failed & (end == stop.max())] = np.inf
        return Drawn(1.0 * (event <= end), np.minimum(event, end)[:, None])

    def explain(self, failure: NoConvergenceError) -> str:
        return (
            "The likelihood has no maximum: a group has no events, so its time ratio is infinite, "
            "or the terms give every event's time exactly. Remove that term, or merge levels."
        )


@dataclass(frozen=True, eq=False)
class _LogTimes(Likelihood):
    log_times: Floats
    events: Floats
    law: LogTime

    @property
    def further(self) -> int:
        return 1

    def start(self, x: Floats) -> Floats:
        target = self.log_times - self.offset
        slopes = x @ target / len(target)
        residuals = target - slopes @ x
        scale = max(np.sqrt(np.mean(residuals**2)), np.abs(residuals).max() / _FURTHEST_START)
        return np.append(slopes, np.log(scale))

    def units(self, theta: Floats) -> Floats:
        units = np.ones_like(theta)
        units[:, :-1] = np.exp(theta[:, -1:])
        return units

    def at(self, x: Floats, theta: Floats) -> Point:
        """The likelihood is concave in β / σ and 1 / σ, so the information is carried over from
        those. It differs from that in β and log σ only by multiples of the gradient.
        """
        precision, events = np.exp(-theta[:, -1:]), self.weights * self.events
        z = (self.log_times - self.linear(x, theta)[:, 0]) * precision
        slope, bend = self.law.derivatives(z, self.events)
        slope *= self.weights
        bend *= self.weights
        bend_z, total = bend * z, events.sum()
        information = bordered(
            cross_products(x, bend) * precision[..., None] ** 2,
            x @ bend_z[..., None] * precision[..., None],
            (np.einsum("bn,bn->b", bend_z, z) + total)[:, None, None],
        )
        return Point(
            (slope * -precision)[:, None],
            information,
            lambda: total * theta[:, -1] - self.law.log_likelihood(z, self.events) @ self.weights,
            lambda: np.vstack([x[0] * bend * precision, bend_z - slope])[None] * precision,
            -np.einsum("bn,bn->b", slope, z)[:, None] - total,
            lambda: (-slope * z - events)[:, None],
        )
