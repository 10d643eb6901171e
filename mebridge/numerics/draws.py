"""What drawing an outcome from any model takes and gives (docs/check-fit.md)."""

from typing import NamedTuple

from mebridge._typing import Floats
from mebridge.numerics.fits import Observed


class CannotDrawError(Exception):
    """The model gives no law to draw from. The message says why, and what to do."""


class Remeasured(NamedTuple):
    """One simulated study's true linear predictor, and the design matrix that it would record."""

    eta: Floats
    matrix: Floats


class Spread(NamedTuple):
    """How outcomes scatter about the model. Each is the mean of ``sizes`` independent ones.

    ``notes`` say what was assumed. With ``is_exhausted``, the error alone would scatter the
    outcomes more than they do, and ``dispersion`` is only a floor. ``cuts`` are an ordinal
    model's cut points.
    """

    dispersion: float = 1.0
    sizes: Floats | float = 1.0
    notes: tuple[str, ...] = ()
    is_exhausted: bool = False
    cuts: tuple[float, ...] = ()


class Drawn(NamedTuple):
    """With ``times``, which are laid out as those observed, ``outcome`` marks the events."""

    outcome: Floats
    times: Floats | None = None


def sampling_notes(observed: Observed) -> tuple[str, ...]:
    """For a model whose weights can only be sampling weights."""
    note = "The weights are sampling weights that do not depend on the outcome."
    return (note,) if (observed.weights != 1).any() else ()
