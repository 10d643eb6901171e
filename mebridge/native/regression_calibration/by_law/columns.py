"""The means of the error-prone columns under the law, and their derivatives in its moments."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.numerics.conditional.quadrature import REACH, NormalRule
from mebridge.spec.errors.kinds import MULTIPLICATIVE, variables_of_kind
from mebridge.spec.formula.design import Column
from mebridge.spec.law.critical import critical_values
from mebridge.spec.law.terms import curved_variables, prone_parts
from mebridge.spec.prepared import Study

# Rows whose quadrature points are held at once.
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Expected:
    """By row and column: the mean, and its derivatives in mᵢ and in Cᵢ."""

    values: Floats
    by_mean: Floats
    by_covariance: Floats

    def block(self, rows: slice) -> "Expected":
        return Expected(self.values[rows], self.by_mean[rows], self.by_covariance[rows])


class ColumnMeans:
    """``names`` orders the law's variables, and ``positions`` are the columns' in the design."""

    def __init__(self, study: Study, names: list[str]) -> None:
        analysis, self._study, self._names = study.analysis, study, names
        self.positions = study.design.using(names)
        self._columns = [study.design.columns[j] for j in self.positions]
        self._logged = variables_of_kind(analysis.errors, MULTIPLICATIVE)
        curved = [curved_variables(column, analysis) for column in self._columns]
        integrated = {name for each in curved for name in each}
        # The variable over which each column is integrated, if any.
        self._over: list[str | None] = []
        for column, own in zip(self._columns, curved, strict=True):
            first, *others = own or column.uses(names)
            self._over.append(first if first in integrated and not others else None)

    def at(self, values: Mapping[str, Floats], mean: Floats, covariance: Floats) -> Expected:
        """``values`` are the rows' data columns."""
        shape, q = (len(mean), len(self._columns)), len(self._names)
        found = Expected(np.zeros(shape), np.zeros((*shape, q)), np.zeros((*shape, q, q)))
        for j in (j for j, name in enumerate(self._over) if name is None):
            self._multilinear(j, values, mean, covariance, found)
        for name in filter(None, dict.fromkeys(self._over)):
            for first in range(0, len(mean), _BLOCK):
                rows = slice(first, first + _BLOCK)
                block = {key: column[rows] for key, column in values.items()}
                self._integrate(name, block, mean[rows], covariance[rows], found.block(rows))
        return found

    def _evaluate(
        self, column: Column, values: Mapping[str, Floats], true: Mapping[int, Floats | float]
    ) -> Floats:
        return column.evaluate(self._with_truth(values, true))

    def _with_truth(
        self, values: Mapping[str, Floats], true: Mapping[int, Floats | float]
    ) -> dict[str, Floats]:
        """``true`` has variables by position, on the scale of the law."""
        named = {self._names[a]: np.asarray(each) for a, each in true.items()}
        return {**values, **{k: np.exp(v) if k in self._logged else v for k, v in named.items()}}

    def _slope(
        self, column: Column, values: Mapping[str, Floats], true: Mapping[int, Floats], a: int
    ) -> Floats:
        """In a variable in which the column is linear."""
        high, low = (self._evaluate(column, values, {**true, a: each}) for each in (1.0, 0.0))
        return high - low

    def _multilinear(
        self, j: int, values: Mapping[str, Floats], mean: Floats, covariance: Floats, out: Expected
    ) -> None:
        column = self._columns[j]
        true = {a: mean[:, a] for a in map(self._names.index, column.uses(self._names))}
        out.values[:, j] = self._evaluate(column, values, true)
        for a in true:
            out.by_mean[:, j, a] = self._slope(column, values, true, a)
        if len(true) == 2:
            a, b = true
            high, low = (self._slope(column, values, {b: np.array(v)}, a) for v in (1.0, 0.0))
            out.values[:, j] += (high - low) * covariance[:, a, b]
            out.by_covariance[:, j, a, b] = high - low

    def _integrate(
        self, name: str, values: dict[str, Floats], mean: Floats, covariance: Floats, out: Expected
    ) -> None:
        """The derivatives act on the normal density, so the terms need not have any."""
        a, analysis = self._names.index(name), self._study.analysis
        parts = {
            part.label: part
            for column in self._columns
            for part in prone_parts(column, analysis)
            if name in part.expression.columns
        }.values()
        sd = np.sqrt(np.maximum(covariance[:, a, a], 0))
        breaks, edges, poles = critical_values(parts, name, values, name in self._logged)
        if (abs(poles - mean[:, [a]]) <= REACH * sd[:, None]).any():
            raise self._undefined(name, "divides by zero at a plausible true value of some row")
        rule = NormalRule(mean[:, a], sd, breaks, edges)
        rows, u = rule.rows, rule.scores
        at_points = {key: column[rows, None] for key, column in values.items()}
        inside = self._with_truth(at_points, {a: rule.points})
        defined = np.ones(u.shape, dtype=bool)
        for part in parts:
            defined &= np.isfinite(part.expression.evaluate(inside))
        if not rule.keep(defined).all():
            raise self._undefined(name, "is undefined at every plausible true value of some row")

        per_sd = np.divide(1, sd, out=np.zeros(len(sd)), where=sd > 0)
        for j in (j for j, each in enumerate(self._over) if each == name):
            column = self._columns[j]
            others = [self._names.index(v) for v in column.uses(self._names) if v != name]
            true = {a: rule.points} | {b: mean[rows, b, None] for b in others}
            terms = np.where(defined, self._evaluate(column, at_points, true), 0)
            for b in others:
                slope = np.where(defined, self._slope(column, at_points, true, b), 0)
                gain = covariance[:, a, b] * per_sd**2
                terms = terms + slope * (gain * sd)[rows, None] * u
                out.by_mean[:, j, b] = rule.mean(slope)
                out.by_covariance[:, j, a, b] = rule.mean(slope * u) * per_sd
                out.by_mean[:, j, a] -= gain * out.by_mean[:, j, b]
                out.by_covariance[:, j, a, a] -= gain * out.by_covariance[:, j, a, b]
            out.values[:, j] = rule.mean(terms)
            tilted = (terms - out.values[rows, j, None]) * u
            out.by_mean[:, j, a] += rule.mean(tilted) * per_sd
            out.by_covariance[:, j, a, a] += rule.mean(tilted * u) * per_sd**2 / 2

    def _undefined(self, name: str, fault: str) -> MebridgeError:
        return MebridgeError(
            f"A term in {name!r} {fault}, so it has no mean to be calibrated to. Change the term. "
            "If the variable is positive and its error grows with it, describe that error with "
            "kind='multiplicative'."
        )
