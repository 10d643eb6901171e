"""The shape of an error's law, with mean 0 and variance 1."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from mebridge._typing import Floats
from mebridge.numerics.rrandom import RRandom
from mebridge.spec.error_model import NORMAL_SCORES, ErrorModel, error_models
from mebridge.studies.laws import draw
from mebridge.studies.rehearsal.scene import Scene, refuse

_POOL = 100_000
# Normal values are this many standard errors out in skewness or kurtosis well under 1% of the time.
_PLAINLY = 4.0
_FEWEST = 50
_MOST_STRETCH = 3.0


@dataclass(frozen=True, eq=False)
class Shape:
    """Normal, or that of the values in ``pool``."""

    pool: Floats | None = None

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.standard_normal(count) if self.pool is None else rng.choice(self.pool, count)


def standardised(values: Floats) -> Floats:
    return (values - values.mean()) / values.std()


def shape_of_errors(errors: Floats) -> Shape:
    if len(errors) < _FEWEST or not np.ptp(errors):
        return Shape()
    pool = standardised(errors)
    is_skewed = abs(np.mean(pool**3)) > _PLAINLY * np.sqrt(6 / len(pool))
    return Shape(pool) if is_skewed or _has_heavy_tails(pool) else Shape()


def shape_of_differences(differences: Floats) -> Shape:
    """The difference of two errors shows no skewness, and half of their excess kurtosis."""
    if len(differences) < _FEWEST or not np.ptp(differences):
        return Shape()
    pool = standardised(differences)
    if not _has_heavy_tails(pool):
        return Shape()
    wanted, sizes = 2 * np.mean(pool**4) - 3, np.abs(pool)

    def shortfall(power: float) -> float:
        return float(wanted - np.mean(sizes ** (4 * power)) / np.mean(sizes ** (2 * power)) ** 2)

    power = _MOST_STRETCH if shortfall(_MOST_STRETCH) > 0 else brentq(shortfall, 1, _MOST_STRETCH)
    return Shape(standardised(np.append(sizes**power, -(sizes**power))))


def stated_model(scene: Scene, variable: str) -> ErrorModel:
    """What a method's ``error_model`` option says of the variable; by default, nothing."""
    analysis = scene.study.analysis
    if "error_model" not in analysis.options:
        return ErrorModel()
    model = error_models(analysis.options, analysis._error_prone)[variable]
    if model.variance is not None:
        refuse(
            "its error model has a variance function, which the simulation lacks. "
            "To try such errors in a design like yours, use simulate"
        )
    return model


def chosen_shape(scene: Scene, variable: str, shown: Shape) -> Shape:
    """The law that the analysis states, unless the data plainly show their own."""
    law = stated_model(scene, variable).law
    if shown.pool is not None:
        scene.trusted.append(
            f"The errors in {variable!r} are plainly not normal. They are drawn with the tails "
            "that the data show, which may be lighter than the real ones."
        )
        return shown
    if law == "normal":
        scene.trusted.append(f"The errors in {variable!r} are normal.")
        return shown
    scene.trusted.append(f"The errors in {variable!r} follow the stated law.")
    if isinstance(law, str):
        return Shape(standardised(draw(law, RRandom(1), _POOL)))
    scores = ndtri((np.arange(_POOL) + 0.5) / _POOL)
    return Shape(standardised(np.interp(scores, NORMAL_SCORES, law["quantiles"])))


def _has_heavy_tails(pool: Floats) -> bool:
    return bool(np.mean(pool**4) - 3 > _PLAINLY * np.sqrt(24 / len(pool)))
