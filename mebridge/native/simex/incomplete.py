"""Noise for an estimator that is also handed the rows which miss an error-prone variable."""

from dataclasses import replace

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.native.simex.perturbation import Draw, Perturbation, Perturbations, perturbations
from mebridge.numerics.rrandom import RRandom
from mebridge.spec.prepared import Study
from mebridge.spec.prepared_for_estimator import by_measured_rows
from mebridge.spec.sample import Sample


def where_measured(study: Study, sample: Sample) -> Perturbations:
    """Each variable's perturbation on the rows that have it. The others stay blank."""
    found = Perturbations([], [], [], sizes=None, laws=[])
    whole = [np.arange(len(table)) for table in sample.externals]
    table = sample.table.with_columns(sample.derived)
    for rows, errors in by_measured_rows(study.analysis.errors, table):
        own = perturbations(study, sample.take(rows, whole), errors)
        names = ", ".join(name for error in errors for name in error._variables)
        taken = {step.name for step in found.steps}
        found.parts.append(_Scattered(own, rows, len(sample)))
        found.steps.extend(
            replace(step, name=f"{step.name} of {names}") if step.name in taken else step
            for step in own.steps
        )
        found.warnings.extend(own.warnings)
    return found


class _Scattered:
    def __init__(self, of_rows: Perturbation, rows: Ints, total: int) -> None:
        self._of_rows, self._rows, self._total = of_rows, rows, total

    def at(self, lambda_: float) -> Draw:
        of_rows = self._of_rows.at(lambda_)

        def draw(size: int, stream: RRandom) -> dict[str, Floats]:
            drawn = {}
            for name, values in of_rows(size, stream).items():
                drawn[name] = np.full((size, self._total), np.nan)
                drawn[name][:, self._rows] = values
            return drawn

        return draw
