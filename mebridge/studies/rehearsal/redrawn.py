"""New true values in each study, for a method that averages over their normal law.

One fixed sample is never exactly normal. Such a method would turn that chance into a bias, which
its standard errors count as noise.
"""

import numpy as np

from mebridge._exceptions import quoted
from mebridge._typing import Floats
from mebridge.diagnostics.law.shape import denies_normal_law
from mebridge.spec.errors.kinds import MULTIPLICATIVE, variables_of_kind
from mebridge.spec.law import needs_spread, uses_law
from mebridge.spec.law.groups import group_numbers
from mebridge.spec.law.terms import exact_predictors
from mebridge.spec.prepared import Study
from mebridge.studies.rehearsal.scene import Columns, Law, Scene, correlated, regress


def is_redrawn(study: Study) -> bool:
    """The rows of a case-control study are no sample of that law."""
    if not (uses_law(study) and needs_spread(study)) or study.analysis._is_case_control:
        return False
    return not any(denies_normal_law(study, name) for name in study.analysis._error_prone)


class Redrawn(Law):
    """With the regression of the ``true`` values on the covariates, and each group's spread."""

    def __init__(self, scene: Scene, true: Columns) -> None:
        study, table = scene.study, scene.sample.table
        self._scene, self._true = scene, true
        self._logged = variables_of_kind(study.analysis.errors, MULTIPLICATIVE)
        values = np.column_stack([np.log(v) if k in self._logged else v for k, v in true.items()])
        groups = group_numbers(study, scene.sample, [])[None]
        members = groups[:, None] == np.unique(groups)
        columns = exact_predictors(study.design, table, study.analysis)[1:]
        exact = [scene.covariates(), members, *(each.evaluate(table.values) for each in columns)]
        _, residuals, df = regress(values, np.column_stack(exact))
        self._means = values - residuals
        spreads = [residuals[rows].T @ residuals[rows] / rows.sum() for rows in members.T]
        self._covariance = np.array(spreads)[groups] * len(groups) / df
        scene.trusted.append(
            f"The true values of {quoted(true)} are normal given the covariates, as they seem to "
            "be. Each study draws its own."
        )

    def realise(self, rng: np.random.Generator) -> Columns:
        """A row keeps its first values if the new ones leave a term undefined."""
        values = self._means + correlated(rng.standard_normal(self._means.shape), self._covariance)
        drawn = {
            name: np.exp(column) if name in self._logged else column
            for name, column in zip(self._true, values.T, strict=True)
        }
        matrix = self._scene.study.design.matrix(self._scene.sample.table.with_columns(drawn))
        defined = np.isfinite(matrix).all(axis=1)
        return {name: np.where(defined, drawn[name], old) for name, old in self._true.items()}

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        return {}
