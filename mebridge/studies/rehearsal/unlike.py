"""Signs that the user's study is not of the kind simulated, so that no verdict would apply."""

import numpy as np

from mebridge._typing import Floats
from mebridge.studies.rehearsal.scene import Scene

# Neighbouring rows match this much more often than any two rows do.
_RUNS = 0.25
_MOSTLY = 0.8
_FEWEST_VALUES = 20


def unlike_the_simulation(scene: Scene) -> list[str]:
    analysis, design, sample = scene.study.analysis, scene.study.design, scene.sample
    found = []
    for name in scene.hidden:
        values = sample.values[name]
        if analysis._error_of(name)._is_categorical or len(np.unique(values)) < _FEWEST_VALUES:
            continue
        if _is_shared(values):
            found.append(
                f"Rows seem to share one measurement of {name!r}, but the simulation gives each "
                "row its own error and an independent outcome. Name their column in unit=."
            )
            continue
        order = np.argsort(values)
        found += [
            f"{column.name!r} seems to be computed from {name!r}, but the simulation takes it as "
            "exact."
            for column, each in zip(design.columns, sample.matrix.T, strict=True)
            if not column.uses(analysis._error_prone) and _follows(each[order])
        ]
    return found


def _is_shared(values: Floats) -> bool:
    """Values repeat in unsorted runs, or all equally often. Rounding alone does neither."""
    counts, steps = np.unique(values, return_counts=True)[1], np.diff(values)
    in_runs = np.mean(steps == 0) > np.sum((counts / len(values)) ** 2) + _RUNS
    is_sorted = max(np.sum(steps > 0), np.sum(steps < 0)) > _MOSTLY * np.sum(steps != 0)
    repeats = np.bincount(counts)[2:].max(initial=0)
    return bool((in_runs and not is_sorted) or repeats > _MOSTLY * len(counts))


def _follows(ordered: Floats) -> bool:
    """Whether a column, in order of another, is one step or a curve with a few turns."""
    signs = np.sign(np.diff(ordered))
    signs = signs[signs != 0]
    if len(signs) == 1:
        return bool(min(np.sum(ordered == ordered[0]), np.sum(ordered == ordered[-1])) >= 5)
    return len(signs) >= _FEWEST_VALUES // 2 and np.sum(np.diff(signs) != 0) <= len(signs) // 20
