"""A time to an event, under proportional hazards (docs/methods/cox.md)."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.cox.draw import draw_times
from mebridge.numerics.cox.fit import CoxFit, CoxResponse, fit_cox, stop_as_r
from mebridge.numerics.cox.refit import CoxRefitter
from mebridge.numerics.cox.risk_sets import RiskSets
from mebridge.numerics.draws import Drawn, Remeasured, Spread, sampling_notes
from mebridge.numerics.fits import (
    ModelFit,
    NoConvergenceError,
    NoEventsError,
    Observed,
    OneByOne,
    Refitter,
)
from mebridge.numerics.outcome_model import OutcomeModel


class Cox(OutcomeModel):
    links = ("log",)
    tie_rules = ("efron", "breslow")
    r_fitter = ("survival", "coxph")
    ratio = "hazard ratio"
    on_page = (4, "Time to an event (Cox regression)")
    is_survival = takes_strata = has_risk_sets = True
    has_intercept = False
    idle_column = (
        "is constant, overall or within every stratum, so it is collinear with the baseline hazard"
    )

    def __str__(self) -> str:
        return f"Cox proportional hazards ({str(self.ties).title()} ties)"

    def fit(self, matrix: Floats, observed: Observed, start: Floats | None = None) -> CoxFit:
        events, weights, times = observed.outcome, observed.weights, observed.follow_up
        assert times is not None
        if not events.any():
            raise NoEventsError
        sets = RiskSets(*times.ranks(), events == 1, times.strata, weights, self.ties == "efron")
        response = CoxResponse(events, weights, observed.offset, times.strata, sets)
        return self._fit(matrix, response, start)

    def _fit(self, matrix: Floats, response: CoxResponse, start: Floats | None) -> CoxFit:
        fit = fit_cox(matrix, response, start)
        return stop_as_r(fit) if self.stops_as_r else fit

    def refitter(self, matrix: Floats, varying: list[int], base: ModelFit) -> Refitter:
        assert isinstance(base, CoxFit)
        if self.stops_as_r:
            response, start = base.response, base.coefficients
            return OneByOne(matrix, varying, lambda each, _: self._fit(each, response, start))
        return CoxRefitter(matrix, varying, base)

    def spread(self, matrix: Floats, observed: Observed, studies: Sequence[Remeasured]) -> Spread:
        note = "Entry and censoring are unrelated to the risk of the event."
        return Spread(notes=(note, *sampling_notes(observed)))

    def draw(
        self, eta: Floats, observed: Observed, spread: Spread, rng: np.random.Generator
    ) -> Drawn:
        return draw_times(eta, observed, rng)

    def explain(self, failure: NoConvergenceError) -> str:
        if failure.drift is None:
            return (
                "A term, or a combination of terms, does not vary among those at risk together, so "
                "the data say nothing about it. Remove it, or use fewer strata."
            )
        return (
            "The likelihood is monotone, so a hazard ratio is zero or infinite: a group has no "
            "events, or a term puts the events in perfect order. Remove that term, or merge levels."
        )


MODEL = Cox
