"""Event times from proportional hazards, with a study's own baseline, entry and censoring."""

import numpy as np

from mebridge._typing import Bools, Floats
from mebridge.numerics.draws import Drawn
from mebridge.numerics.fits import Observed

# With fewer distinct event times than this share of the events, time is taken to be grouped.
_GROUPED = 0.9


def draw_times(eta: Floats, observed: Observed, rng: np.random.Generator) -> Drawn:
    follow_up, weights = observed.follow_up, observed.weights
    assert follow_up is not None
    times, had_event = follow_up.times.copy(), observed.outcome == 1
    stop = times[:, -1].copy()
    start = times[:, 0] if times.shape[1] == 2 else np.full(len(stop), -np.inf)
    is_grouped = len(np.unique(stop[had_event])) < _GROUPED * had_event.sum()
    risk, events = np.exp(eta - eta.mean()), np.zeros(len(stop))
    order = np.argsort(follow_up.strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(follow_up.strata[order])) + 1):
        if not had_event[rows].any():
            continue
        entry, leaving, failed = start[rows], stop[rows], had_event[rows]
        knots, hazard = _cumulative_hazard(entry, leaving, failed, weights[rows], risk[rows])
        needed = rng.exponential(size=len(rows)) / risk[rows]
        if is_grouped:
            event = _next_jump(knots, hazard, entry, needed)
        else:
            # Joining the steps keeps the times as free of ties as the user's.
            origin = entry.min() if times.shape[1] == 2 else 0.0
            knots, hazard = np.append(origin, knots), np.append(0, hazard)
            event = np.interp(np.interp(entry, knots, hazard) + needed, hazard, knots, right=np.inf)
        end = draw_censoring(entry, leaving, failed, rng)
        events[rows], times[rows, -1] = event <= end, np.minimum(event, end)
    return Drawn(events, times)


def draw_censoring(start: Floats, stop: Floats, failed: Bools, rng: np.random.Generator) -> Floats:
    """A censored row keeps its time. Another draws one from those later than its event."""
    ones = np.ones(len(stop))
    knots, hazard = _cumulative_hazard(start, stop, ~failed, ones, ones)
    later = _next_jump(knots, hazard, np.nextafter(stop, -np.inf), rng.exponential(size=len(stop)))
    return np.where(failed, np.minimum(later, stop.max()), stop)


def _cumulative_hazard(
    start: Floats, stop: Floats, ended: Bools, weights: Floats, risk: Floats
) -> tuple[Floats, Floats]:
    """Breslow's, at each distinct ending. Tied rows leave the risk set in turn, as in Efron's."""
    knots, which, tied = np.unique(stop[ended], return_inverse=True, return_counts=True)
    load = weights * risk

    def from_then_on(times: Floats) -> Floats:
        order = np.argsort(times)
        totals = np.append(np.cumsum(load[order][::-1])[::-1], 0)
        return totals[np.searchsorted(times[order], knots)]

    leaving = np.bincount(which, load[ended], len(knots))
    at_risk = np.maximum(from_then_on(stop) - from_then_on(start), leaving)
    at_risk -= leaving * (tied - 1) / (2 * tied)
    return knots, np.cumsum(np.bincount(which, weights[ended], len(knots)) / at_risk)


def _next_jump(knots: Floats, hazard: Floats, after: Floats, needed: Floats) -> Floats:
    """The first knot by which this much hazard has built up; inf if there is none."""
    spent = np.append(0, hazard)[np.searchsorted(knots, after, side="right")]
    return np.append(knots, np.inf)[np.searchsorted(hazard, spent + needed)]
