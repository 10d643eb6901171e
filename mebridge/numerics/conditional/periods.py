"""Follow-up cut into periods with about equal numbers of events."""

from typing import NamedTuple

import numpy as np

from mebridge._typing import Bools, Ints


class Period(NamedTuple):
    """The ``rows`` at risk between its first and last event times, and whose event is in it."""

    rows: Ints
    events: Bools


def periods(start: Ints, stop: Ints, events: Bools, most: int = 20) -> list[Period]:
    """``start`` and ``stop`` are ranks of times."""
    times = np.sort(stop[events])
    positions = -(-np.arange(1, most + 1) * len(times) // most)
    lasts = np.unique(times[positions - 1])
    firsts = times[np.append(0, np.searchsorted(times, lasts[:-1], side="right"))]
    found = []
    for first, last in zip(firsts, lasts, strict=True):
        rows = np.flatnonzero((start < last) & (stop >= first))
        found.append(Period(rows, events[rows] & (stop[rows] <= last)))
    return found
