"""MC-SIMEX's perturbation: misclassify by a power of the matrix (docs/methods/mc-simex.md)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.linalg import expm

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.validated_levels import ValidatedLevels
from mebridge.numerics.markov import NEGLIGIBLE, logarithm, nearest_generator, rounded_power
from mebridge.numerics.rrandom import RRandom
from mebridge.numerics.rsampling import by_cumulative_mass
from mebridge.results.steps import Step
from mebridge.spec.errors.misclassification import Misclassification, levels_seen
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


@dataclass(frozen=True, eq=False)
class Law:
    """``levels`` maps values to labels. ``change`` is how far ``matrix`` moved to be valid."""

    variable: str
    levels: dict[float, str]
    matrix: Floats
    generator: Floats
    change: float
    validated: ValidatedLevels | None

    def step(self) -> Step:
        labels = self.levels.values()
        name = f"misclassification matrix of {self.variable}"
        return Step.of(name, "closed", self.matrix, labels, labels)

    def warnings(self) -> list[str]:
        if not self.change:
            return []
        return [
            f"The misclassification matrix of {self.variable!r} has no valid fractional powers, so "
            f"the nearest valid one was used. It moves a probability by up to {self.change:.4g}."
        ]


class Reclassification:
    """One uniform for each row of each variable, taken level by level as R's simex takes them."""

    def __init__(self, laws: Sequence[Law], sample: Sample) -> None:
        self._laws, self._rows = laws, len(sample)
        self._groups = []
        for law in laws:
            column = sample.table.values[law.variable]
            ends = np.searchsorted(np.sort(column), list(law.levels), side="right")
            self._groups.append((ends[:-1], np.argsort(np.argsort(column, kind="stable"))))

    def at(self, lambda_: float) -> Callable[[int, RRandom], dict[str, Floats]]:
        powers = [rounded_power(law.generator, lambda_) for law in self._laws]

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            uniforms = stream._uniforms(size * len(powers) * self._rows)
            by_variable = uniforms.reshape(size, len(powers), self._rows).transpose(1, 0, 2)
            drawn = {}
            for law, power, block, (cuts, places) in zip(
                self._laws, powers, by_variable, self._groups, strict=True
            ):
                values = np.array(list(law.levels))
                for chances, part in zip(power.T, np.split(block, cuts, axis=1), strict=True):
                    part[:] = values[by_cumulative_mass(chances / np.cumsum(chances)[-1], part)]
                drawn[law.variable] = block.take(places, axis=1)
            return drawn

        return draw


def law_of(error: Misclassification, study: Study, sample: Sample) -> Law:
    """The levels are the study's, even where ``sample`` is a resample that lacks one."""
    levels = levels_seen(study.sample.table, error.variable)
    labels = list(levels.values())
    validated = ValidatedLevels.of(error, labels, sample) if error.truth else None
    given = validated.table.matrix if validated else error._given_matrix(labels)
    rates = logarithm(given)
    if rates is None:
        raise _no_better_than_chance(error.variable, given)
    between = rates - np.diag(np.diag(rates))
    if between.min() >= -NEGLIGIBLE:
        return Law(error.variable, levels, given, rates, 0.0, validated)
    generator = nearest_generator(rates)
    nearest = expm(generator)
    change = float(np.abs(nearest - given).max())
    if not error.nearest:
        recorded, true = np.unravel_index(between.argmin(), between.shape)
        shown = pd.DataFrame(nearest, labels, labels).to_string(float_format="{:.4f}".format)
        raise MebridgeError(
            f"The misclassification matrix of {error.variable!r} has no valid fractional powers. "
            f"A true {labels[true]!r} is recorded as {labels[recorded]!r} with probability "
            f"{given[recorded, true]:.4g}, less than mistakes by way of other levels imply, so a "
            "small power would make that probability negative. The nearest valid matrix, which "
            f"moves no probability by more than {change:.4g}, is\n{shown}\n"
            "Pass nearest=True to Misclassification to use it."
        )
    return Law(error.variable, levels, nearest, generator, change, validated)


def _no_better_than_chance(variable: str, matrix: Floats) -> MebridgeError:
    cause = "an eigenvalue is zero or negative"
    if len(matrix) == 2:
        cause = f"sensitivity and specificity sum to {np.trace(matrix):.4g}, not to more than 1"
    return MebridgeError(
        f"The misclassification matrix of {variable!r} has no fractional powers, because {cause}: "
        "the recorded levels are no better than chance, and no valid matrix is near. Check for "
        "swapped labels, or merge levels that cannot be told apart."
    )
