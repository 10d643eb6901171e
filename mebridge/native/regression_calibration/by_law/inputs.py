"""What the law is estimated from: the groups, the predictors, and each kind of variable's data."""

from collections.abc import Sequence

import numpy as np

from mebridge._typing import Floats, Ints
from mebridge.native.regression_calibration.by_law.transport import Transport
from mebridge.native.regression_calibration.predictors import Predictors
from mebridge.native.shared.error_covariance import error_covariance
from mebridge.numerics.conditional.referenced import Reference
from mebridge.numerics.conditional.sized import Sized
from mebridge.numerics.linalg import independent_columns
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import on_additive_scale
from mebridge.spec.law import is_transported
from mebridge.spec.law.groups import group_numbers
from mebridge.spec.law.terms import exact_predictors
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import calibrating_rows
from mebridge.spec.table import Table


class Inputs:
    """``names`` has the sized variables first, and of those the transported ones last.

    The references' ``predictors`` end with a column for each variable and group, in that order.
    """

    def __init__(self, study: Study, sample: Sample, strata: Predictors) -> None:
        analysis = study.analysis
        self.study, self.sample, self._strata = study, sample, strata
        given = [error for error in analysis.errors if error._gives_size]
        carried = [error for error in analysis.errors if is_transported(error, analysis)]
        self.referenced = [e for e in analysis.errors if not e._gives_size and e not in carried]
        self.errors = error_covariance(given, sample) if given else None
        self.transport = Transport(study, sample, carried) if carried else None
        ordered = (*given, *carried, *self.referenced)
        self.names = [name for error in ordered for name in error._variables]
        self.size = len(self.names) - len(self.referenced)
        self.weights = sample.weights * calibrating_rows(analysis, sample)

        self._groups = group_numbers(study, sample, self.referenced)
        self.groups = self._groups[None]
        self.group_count = int(self.groups.max()) + 1
        self._table = table = sample.table.with_columns(sample.derived)
        exact = self._exact(table, self.groups)
        self._kept = independent_columns(exact)
        exact = exact[:, self._kept]
        self.predictors = np.hstack([exact, self._by_group(table, self.groups, self.names)])
        self.sized = self._sized([*given, *carried], exact) if self.size else None
        self.references = [self._reference(error) for error in self.referenced]

    @property
    def scales(self) -> Floats:
        """B's diagonal: how many of a recorded measure's units make one of its true value's."""
        slopes = self.transport.slopes if self.transport else np.ones(0)
        return np.append(np.ones(self.size - len(slopes)), slopes)

    def _exact(self, table: Table, groups: Ints) -> Floats:
        columns = exact_predictors(self.study.design, self._table, self.study.analysis)
        values = [np.broadcast_to(each.evaluate(table.values), len(table)) for each in columns]
        indicators = groups[:, None] == np.arange(1, self.group_count)
        return self._strata.with_strata(np.column_stack([*values, indicators]), table)

    def _by_group(self, table: Table, groups: Ints, names: Sequence[str]) -> Floats:
        members = groups[:, None] == np.arange(self.group_count)
        return (self._measures(table, names)[:, :, None] * members[:, None]).reshape(len(table), -1)

    def _measures(self, table: Table, names: Sequence[str]) -> Floats:
        error_of = self.study.analysis._error_of
        columns = [on_additive_scale(error_of(name), table.values[name]) for name in names]
        return np.column_stack([np.empty((len(table), 0)), *columns])

    def _sized(self, described: list[ErrorDescription], exact: Floats) -> Sized:
        sample, size, n = self.sample, self.size, len(self.sample)
        measured, errors = self._measures(self._table, self.names[:size]), np.zeros((n, size, size))
        own = len(self.errors.variables) if self.errors else 0
        if self.errors:
            errors[:, :own, :own] = self.errors.by_row()
        if self.transport:
            measured[:, own:], errors[:, own:, own:] = (
                self.transport.measured,
                self.transport.errors,
            )
        counts = [error._counts(sample.table) for error in described if error._replicates]
        shares_unit = len({error._unit for error in described}) == 1
        return Sized(
            measured,
            np.hstack([exact, self._by_group(self._table, self.groups, self.names[size:])]),
            errors,
            self.weights * (np.mean(counts, axis=0) if counts else 1),
            self.groups,
            sample.follow_up.strata if sample.follow_up else np.zeros(n, dtype=np.int64),
            sample.units_of(described[0]).codes if shares_unit else np.arange(n),
        )

    def _reference(self, error: ErrorDescription) -> Reference:
        index, table = self.sample.table_index(error), self.sample.table_of(error)
        groups, predictors, weights = self._groups[index], self.predictors, self.weights
        if index is not None:
            exact, weights = self._exact(table, groups)[:, self._kept], np.ones(len(table))
            predictors = np.hstack([exact, self._by_group(table, groups, self.names)])
        values, noise = error._reference(table), np.zeros(len(table))
        if error._markers:
            deviations = np.array([table.values[name] for name in error._markers]) - values
            k = np.sum(~np.isnan(deviations), axis=0)
            noise = np.nansum(deviations**2, axis=0) / np.where(k > 1, k * (k - 1), np.nan)
        units = self.sample.units_of(error) if index is None else self.sample.units_in(index)
        return Reference(index, values, noise, predictors, weights, groups, units.codes)
