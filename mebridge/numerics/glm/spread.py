"""A GLM's dispersion about the true covariates, and the meaning of its weights.

The naive fit's residuals hold the error's share too. That share is what a naive fit leaves of the
true means, with no noise in the outcome, so it is found by simulation and taken off.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mebridge._typing import Floats
from mebridge.numerics.draws import CannotDrawError, Remeasured, Spread
from mebridge.numerics.fits import Observed
from mebridge.numerics.glm.fit import Response, fit_glm

if TYPE_CHECKING:
    from mebridge.numerics.glm.model import Glm

_LEAST_SHARE = 0.01
_SAMPLING = (
    "The weights are sampling weights that do not depend on the outcome: each row is one subject, "
    "and not a count of subjects."
)
_SIZES = "The weights are numbers of trials or amounts of exposure, with independent events."
_PRECISIONS = "The weights are precisions, since the residuals are smaller where they are larger."


def find_spread(
    model: "Glm", matrix: Floats, observed: Observed, studies: Sequence[Remeasured]
) -> Spread:
    y, weights = observed.outcome, observed.weights
    is_weighted = bool((weights != 1).any())
    sizes: Floats = np.ones(len(y))
    notes = (_SAMPLING,) * is_weighted
    if model.is_discrete and not _whole(y):
        if not _whole(y * weights) or (model.is_binary and not _whole(weights)):
            raise CannotDrawError(
                "the outcomes are not whole numbers of events. Give the events, or their share "
                "with the number of trials as weights="
            )
        sizes, notes = weights, (_SIZES,)
    if not (model.has_dispersion or model.estimates_shape):
        return Spread(1.0, sizes, notes)

    def residuals(matrix: Floats, outcome: Floats) -> tuple[Floats, Floats]:
        """Squared, and the variance function that puts them on one scale."""
        fit = fit_glm(matrix, Response(outcome, weights, observed.offset, model), None)
        mean = model.link.mean(fit.eta)
        return (outcome - mean) ** 2 / (1 - matrix.shape[1] / len(y)), model.variance(mean)

    squares, scale = residuals(matrix, y)
    seen, parts = squares / scale, []
    for eta, remeasured in studies:
        mean = model.link.mean(eta)
        share, scale = residuals(remeasured, mean)
        fixed, free = model.variance_parts(mean)
        parts.append([(share + fixed / sizes) / scale, free / scale])
    explained, unit = np.mean(parts, axis=0)

    def solve(sizes: Floats) -> tuple[float, float]:
        """The dispersion, and how badly it then accounts for the residuals."""
        found = float(np.sum(seen - explained) / np.sum(unit / sizes))
        expected = explained.mean() + max(found, 0) * unit.mean() / sizes
        return found, float(np.sum(np.log(expected) + seen / expected))

    with np.errstate(all="ignore"):
        if is_weighted and model.has_dispersion and solve(weights)[1] < solve(sizes)[1]:
            sizes, notes = weights, (_PRECISIONS,)
        dispersion = solve(sizes)[0]
    if not model.has_dispersion:
        return Spread(max(dispersion, 0.0), sizes, notes)
    least = _LEAST_SHARE * float(seen.sum() / np.sum(unit / sizes))
    return Spread(max(dispersion, least), sizes, notes, dispersion < least)


def _whole(values: Floats) -> bool:
    return bool(np.all(np.abs(values - np.rint(values)) < 1e-3))
