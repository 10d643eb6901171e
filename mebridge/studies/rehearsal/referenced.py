"""Errors shown by a reference: validation data, markers, or the summary of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mebridge._typing import Floats, Ints
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import seen_counts
from mebridge.spec.errors.calibration_summary import CalibrationSummary
from mebridge.spec.errors.validation import Validation
from mebridge.spec.substudy import calibrating_rows
from mebridge.spec.table import Table
from mebridge.studies.rehearsal.lines import Line, Pairs
from mebridge.studies.rehearsal.scene import Columns, NoisyLaw, Scene, correlated, refuse
from mebridge.studies.rehearsal.selection import Selection
from mebridge.studies.rehearsal.shapes import Shape, chosen_shape, shape_of_errors

_FEWEST_PAIRS, _MOST_PAIRS = 5, 1_000_000


@dataclass(frozen=True, eq=False)
class _Measure:
    """``errors`` are by row of the table with the references, and NaN in a row with none."""

    error: ErrorDescription
    line: Line
    shape: Shape
    errors: Floats
    is_like_main: bool

    def mean(self, exact: Floats, truth: Floats | float) -> Floats:
        return exact @ self.line.shift + self.line.slope * truth


class Referenced(NoisyLaw):
    """The variables whose references lie in one table, and whose errors may be correlated."""

    def __init__(
        self, scene: Scene, errors: Sequence[ErrorDescription], selection: Selection
    ) -> None:
        self._scene, self._given = scene, errors
        self._external = None
        if isinstance(summary := errors[0], CalibrationSummary):
            errors = [Validation(summary.variable, f"true {summary.variable}")]
            self._external = _pairs_like(summary, errors[0])
        elif errors[0]._external is not None:
            self._external = scene.external(errors[0])
        self._exact = scene.exact(also_in=self._external)
        self.variables = [error._variable for error in errors]
        self.recorded = np.column_stack([scene.sample.values[name] for name in self.variables])
        self._measures = [self._read(error, selection) for error in errors]
        self.misshapen = frozenset(
            each.error._variable for each in self._measures if each.shape.pool is not None
        )
        self.covariance = self._covariance()[None]

    def _read(self, error: ErrorDescription, selection: Selection) -> _Measure:
        scene, name = self._scene, error._variable
        table = scene.sample.table if self._external is None else self._external
        exact, reference = scene.exact(table, table), error._reference(table)
        measure = table.values[name]
        seen = ~np.isnan(reference)
        if seen.sum() < _FEWEST_PAIRS or not np.ptp(reference[seen]):
            refuse(
                f"fewer than {_FEWEST_PAIRS} rows have differing references for {name!r}. Add more"
            )
        # An external sample is set against the rows that stand for the population.
        main = calibrating_rows(scene.study.analysis, scene.sample) | (self._external is None)
        pairs = Pairs(
            (scene.sample.values[name][main], self._exact[main]),
            (measure[seen], reference[seen], exact[seen]),
            *_marker_noise(scene, error, table),
        )
        is_like_main = self._external is None or pairs.is_like_main()
        if self._external is None:
            by_recorded, by_truth = selection.by_recorded, selection.by_outcome
        else:
            by_recorded, by_truth = False, not is_like_main
            scene.trusted.append(
                f"The external sample for {name!r} is from the main study's population, as it "
                "seems to be."
                if is_like_main
                else f"The external sample plainly differs from the main study in {name!r}. It is "
                "simulated with its own true values, and the same error as the main study."
            )
        line = pairs.line(by_recorded=by_recorded, by_truth=by_truth)
        scene.trusted.append(
            f"{name!r} is unbiased for its truth, as the references seem to show."
            if line.is_classical
            else f"{name!r} is linear in its truth, with the bias and the slope ({line.slope:.3g}) "
            "that the references show."
        )
        errors = measure - exact @ line.shift - line.slope * reference
        shown = Shape() if error._markers or by_recorded else shape_of_errors(errors[seen])
        return _Measure(error, line, chosen_shape(scene, name, shown), errors, is_like_main)

    def _covariance(self) -> Floats:
        sd = np.sqrt([each.line.variance for each in self._measures])
        errors = pd.DataFrame(np.column_stack([each.errors for each in self._measures]))
        found = errors.cov(min_periods=_FEWEST_PAIRS).fillna(0).to_numpy()
        # Markers add to the variance of these differences, but not to their covariance.
        limit = np.outer(sd, sd)
        return np.where(np.eye(len(sd), dtype=bool), limit, found.clip(-0.95 * limit, 0.95 * limit))

    def truth(self, signal: Floats) -> Columns:
        return {
            each.error._variable: (column - each.mean(self._exact, 0.0)) / each.line.slope
            for each, column in zip(self._measures, signal.T, strict=True)
        }

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        columns = self._record(truth, self._exact, rng)
        for each in self._measures if self._external is None else ():
            true, sd = truth[each.error._variable], np.sqrt(each.line.noise)
            columns |= {name: rng.normal(true, sd) for name in each.error._partial_columns}
        return columns

    def redescribe(
        self, truth: Columns, population: Table, rows: Ints, rng: np.random.Generator
    ) -> dict[str, ErrorDescription]:
        if (own := self._external) is None:
            return {}
        truths = {each.error._variable: each.error._truth for each in self._measures}
        if all(each.is_like_main for each in self._measures):
            chosen = rng.choice(rows, len(own))
            table, exact = population.take(chosen), self._exact[chosen]
            true = {name: truth[name][chosen] for name in truths}
        else:
            table = own.take(rng.integers(len(own), size=len(own)))
            exact = self._scene.exact(table, own)
            true = {name: table.values[column] for name, column in truths.items()}
        columns = self._record(true, exact, rng) | {truths[name]: true[name] for name in truths}
        frame = table.with_columns(columns).to_pandas().reset_index(drop=True)
        frame = frame[[name for name in own.values if name in frame]]
        return {
            name: CalibrationSummary.from_data(name, column, frame)
            if isinstance(error, CalibrationSummary)
            else replace(error, data=frame)  # type: ignore[type-var]
            for error, (name, column) in zip(self._given, truths.items(), strict=True)
        }

    def _record(self, truth: Columns, exact: Floats, rng: np.random.Generator) -> Columns:
        standard = np.column_stack([each.shape.draw(rng, len(exact)) for each in self._measures])
        noise = correlated(standard, self.covariance)
        return {
            name: each.mean(exact, truth[name]) + column
            for name, each, column in zip(self.variables, self._measures, noise.T, strict=True)
        }


def _marker_noise(
    scene: Scene, error: ErrorDescription, table: Table
) -> tuple[float | None, float]:
    """One marker's variance, and the mean share of that in a row's reference."""
    if not error._markers:
        return 0.0, 1.0
    counts = seen_counts(table, error._markers)
    per_row = float(np.mean(1 / counts[counts > 0]))
    if not (df := np.maximum(counts - 1, 0).sum()):
        scene.trusted.append(
            f"No row has two markers of {error._variable!r}, so the data cannot tell their noise "
            "from the truth's spread. The split is a guess, which matters in a nonlinear model."
        )
        return None, per_row
    markers = np.array([table.values[name] for name in error._markers])
    return float(np.nansum((markers - error._reference(table)) ** 2) / df), per_row


def _pairs_like(summary: CalibrationSummary, named: ErrorDescription) -> Table:
    """Normal pairs with exactly the summary's means and sums of squares."""
    if summary.n > _MOST_PAIRS:
        refuse(f"its calibration has more than {_MOST_PAIRS:,} pairs. Give the size with Known")
    draws = np.random.default_rng(0).standard_normal((summary.n, 2))
    pairs = np.linalg.qr(draws - draws.mean(axis=0))[0] @ np.linalg.cholesky(summary.sscp).T
    true, measured = (pairs + summary.mean).T
    return Table({named._truth: true, named._variable: measured}, {}, pd.RangeIndex(summary.n))
