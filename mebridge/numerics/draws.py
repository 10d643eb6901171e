"""What drawing an outcome from any model takes and gives (docs/check-fit.md)."""

from typing import NamedTuple

from mebridge._typing import Floats


class CannotDrawError(Exception):
    """The model gives no law to draw from. The message says why, and what to do."""


class Remeasured(NamedTuple):
    """One simulated study's true linear predictor, and the design matrix that it would record."""

    eta: Floats
    matrix: Floats


class Spread(NamedTuple):
    """How outcomes scatter about the model. Each is the mean of ``sizes`` independent ones.

    ``notes`` say what was assumed. With ``is_exhausted``, the error alone would scatter the
    outcomes more than they do, and ``dispersion`` is only a floor.
    """

    dispersion: float = 1.0
    sizes: Floats | float = 1.0
    notes: tuple[str, ...] = ()
    is_exhausted: bool = False


class Drawn(NamedTuple):
    """With ``times``, which are laid out as those observed, ``outcome`` marks the events."""

    outcome: Floats
    times: Floats | None = None
