"""An error model from an external table: W = α + bX + γ′Z₀ + U, applied to the study's rows."""

from collections.abc import Sequence

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.sandwich import Influence
from mebridge.numerics.conditional.regression import Regression
from mebridge.results.steps import Step
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.law import shared_covariates
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.table import Table


class _ErrorModel:
    """``measured`` is the study's W, less the bias that the table shows."""

    def __init__(self, study: Study, sample: Sample, error: ErrorDescription) -> None:
        name, table = error._variable, sample.table_of(error)
        self.table, columns = sample.table_index(error), shared_covariates(study, table)

        def exact(rows: Table) -> Floats:
            values = (np.broadcast_to(each.evaluate(rows.values), len(rows)) for each in columns)
            return np.column_stack([np.ones(len(rows)), *values])

        predictors = np.column_stack([exact(table), table.values[error._truth]])
        self.line = line = Regression(predictors, table.values[name][:, None], np.ones(len(table)))
        size = int(sample.counted(error).sum())
        if size <= line.rank:
            raise MebridgeError(
                f"Too few validation rows: the external table has {size} complete ones, and the "
                f"error model of {name!r} needs more than its coefficients. Collect more, or "
                "leave covariates out of that table."
            )
        self.slope, self.residuals = line.coefficients[-1, 0], line.residuals[:, 0]
        if not self.slope:
            raise MebridgeError(
                f"In the external table, {error._truth!r} is constant, or is fixed by the "
                f"covariates, so it cannot show how {name!r} follows it. Check that column."
            )
        self.share_free = 1 - line.rank / size
        bias = exact(sample.table) @ line.coefficients[:-1, 0]
        self.measured = (sample.values[name] - bias) / self.slope
        self.predictors = np.column_stack([exact(sample.table), self.measured])


class Transport:
    """``errors`` is the covariance of the errors that the ``measured`` values have left."""

    def __init__(self, study: Study, sample: Sample, described: Sequence[ErrorDescription]) -> None:
        self._names = [error._variable for error in described]
        self._models = models = [_ErrorModel(study, sample, error) for error in described]
        self.measured = np.column_stack([each.measured for each in models])
        self.slopes = np.array([each.slope for each in models])
        self._pairs = [
            (a, b) for a, b in np.ndindex(len(models), len(models))
            if models[a].table == models[b].table
        ]  # fmt: skip
        self._spread = np.zeros((len(models),) * 2)
        for a, b in self._pairs:
            products = models[a].residuals * models[b].residuals
            self._spread[a, b] = products.mean() / models[a].share_free
        self.errors = self._spread / np.outer(self.slopes, self.slopes)

    def pull_back(
        self, on_measured: Floats, on_errors: Floats, on_slopes: Floats, influence: Influence
    ) -> None:
        """Adds the tables' rows' influence."""
        on_errors = on_errors + on_errors.swapaxes(1, 2)
        on_slopes = on_slopes - np.sum(on_errors * self.errors, axis=2) / self.slopes
        on_residuals = [np.zeros((len(each.residuals), len(on_slopes))) for each in self._models]
        for a, b in self._pairs:
            first, second = self._models[a], self._models[b]
            divisor = len(first.residuals) * first.share_free * first.slope * second.slope
            on_products = on_errors[:, a, b] / divisor
            equations = first.residuals * second.residuals - first.share_free * self._spread[a, b]
            influence[first.table] += np.outer(equations, on_products / 2)
            on_residuals[a] += np.outer(second.residuals, on_products)
        for a, model in enumerate(self._models):
            only_slope = np.eye(model.predictors.shape[1])[-1:]
            on_targets = model.line.on_targets(
                (model.predictors, -on_measured[:, :, [a]] / model.slope),
                (model.line.predictors, -on_residuals[a][..., None]),
                (only_slope, on_slopes[None, :, [a]]),
            )
            influence[model.table] += model.line.influence(on_targets)

    def step(self) -> Step:
        intercepts = [each.line.coefficients[0, 0] for each in self._models]
        values = np.vstack([intercepts, self.slopes, np.diag(self._spread)])
        rows = ("Intercept", "slope", "variance")
        return Step.of("error model", "closed", values, self._names, rows)
