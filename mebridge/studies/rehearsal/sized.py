"""Errors whose size is stated, shown by replicates, or implied by instruments."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mebridge._typing import Floats
from mebridge.native.shared.error_covariance import error_covariance
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import MULTIPLICATIVE, on_additive_scale, variables_of_kind
from mebridge.studies.rehearsal.scene import (
    Columns,
    Law,
    NoisyLaw,
    Scene,
    correlated,
    refuse,
    regress,
)
from mebridge.studies.rehearsal.shapes import (
    Shape,
    chosen_shape,
    shape_of_differences,
    stated_model,
)

# The most of what the instruments leave of a measure that is put down to its error.
_MOST_ERROR = 0.95


class Sized(NoisyLaw):
    """Classical or multiplicative error with a covariance from the description."""

    def __init__(self, scene: Scene, errors: Sequence[ErrorDescription]) -> None:
        values = scene.sample.values
        self.variables = [name for error in errors for name in error._variables]
        self.recorded = np.column_stack(
            [on_additive_scale(error, values[v]) for error in errors for v in error._variables]
        )
        self._logged = variables_of_kind(errors, MULTIPLICATIVE)
        biases = [stated_model(scene, name).bias for name in self.variables]
        self._lines = [bias if isinstance(bias, tuple) else (0.0, 1.0) for bias in biases]
        shown = self._shapes_shown(scene, errors)
        self._shapes = [chosen_shape(scene, v, shown.get(v, Shape())) for v in self.variables]
        self.misshapen = frozenset(name for name, shape in shown.items() if shape.pool is not None)
        self.covariance = self._covariance(scene, errors)

    def _shapes_shown(self, scene: Scene, errors: Sequence[ErrorDescription]) -> dict[str, Shape]:
        return {}

    def _covariance(self, scene: Scene, errors: Sequence[ErrorDescription]) -> Floats:
        return error_covariance(errors, scene.sample).by_row()

    def truth(self, signal: Floats) -> Columns:
        return {
            name: np.exp(column) if name in self._logged else (column - intercept) / slope
            for name, column, (intercept, slope) in zip(
                self.variables, signal.T, self._lines, strict=True
            )
        }

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        return self._once(truth, self.covariance, rng)

    def _once(self, truth: Columns, covariance: Floats, rng: np.random.Generator) -> Columns:
        standard = np.column_stack([each.draw(rng, len(self.recorded)) for each in self._shapes])
        return {
            name: truth[name] * np.exp(u) if name in self._logged else a + b * truth[name] + u
            for name, u, (a, b) in zip(
                self.variables, correlated(standard, covariance).T, self._lines, strict=True
            )
        }


class Replicated(Sized):
    """The errors of different variables are correlated on the same occasion only."""

    def __init__(self, scene: Scene, errors: Sequence[ErrorDescription]) -> None:
        super().__init__(scene, errors)
        values = scene.sample.table.values
        self._occasions = {error._variable: list(error._replicates) for error in errors}
        self._copies = {}
        # For changelm the variable is one measurement: a replicate, a copy of one, or another.
        for error in errors:
            name = error._variable
            if error._derived_variables or name in error._replicates:
                continue
            same = [
                column
                for column in error._replicates
                if (seen := ~np.isnan(values[column])).any()
                and (values[column] == values[name])[seen].all()
            ]
            if same:
                self._copies[name] = same[0]
            else:
                self._occasions[name].append(name)
        scene.trusted.append("Replicates have independent errors, of one size in every row.")

    def _shapes_shown(self, scene: Scene, errors: Sequence[ErrorDescription]) -> dict[str, Shape]:
        shapes = {}
        for error in errors:
            columns = [scene.sample.table.values[name] for name in error._replicates]
            measures = on_additive_scale(error, np.column_stack(columns))
            blanks_last = np.argsort(np.isnan(measures), axis=1, kind="stable")
            first, second = np.take_along_axis(measures, blanks_last[:, :2], axis=1).T
            shapes[error._variable] = shape_of_differences((first - second)[~np.isnan(second)])
        return shapes

    def _covariance(self, scene: Scene, errors: Sequence[ErrorDescription]) -> Floats:
        with np.errstate(invalid="ignore"):  # A single measurement may have no replicate.
            found = error_covariance(errors, scene.sample)
        self._of_one = found._matrices([(e, e.value) for e in found.entries], found.variables)
        return found.by_row() if all(e._derived_variables for e in errors) else self._of_one

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        columns: Columns = {}
        for k in range(max(map(len, self._occasions.values()))):
            for name, values in self._once(truth, self._of_one, rng).items():
                columns |= dict.fromkeys(self._occasions[name][k : k + 1], values)
        return columns | {name: columns[source] for name, source in self._copies.items()}


class Instrumented(Sized):
    """The instruments stay as they are. The error is what would attenuate the fit as it was."""

    def __init__(self, scene: Scene, errors: Sequence[ErrorDescription], fit: Fit) -> None:
        self._slopes = _own_slopes(scene, fit)
        self._shift = self._slopes - _own_slopes(scene, fit.naive)
        if fit.naive is fit:
            refuse(
                "instruments show the size of the error only through a corrected fit. "
                "Check the fit from instrumental"
            )
        super().__init__(scene, errors)
        scene.trusted.append(
            "The instruments are valid, and the naive fit differs from this one only because of "
            "classical error, whose size is inferred from that difference."
        )

    def _covariance(self, scene: Scene, errors: Sequence[ErrorDescription]) -> Floats:
        if not set(self.variables) <= set(self._slopes.index):
            refuse("an instrumented variable has no term of its own. Add it to the formula")
        _, residuals, df = regress(self.recorded, scene.covariates())
        moved = residuals.T @ residuals / df @ self._shift[self.variables].to_numpy()
        instruments = [scene.sample.values[name] for e in errors for name in e._required_columns]
        _, left, df = regress(self.recorded, np.column_stack([scene.covariates(), *instruments]))
        room = left.T @ left / df
        sizes = np.clip(moved / self._slopes[self.variables].to_numpy(), 0, np.diag(room))
        largest = np.linalg.eigvals(np.linalg.solve(room, np.diag(sizes))).real.max()
        return np.diag(sizes * _MOST_ERROR / max(largest, _MOST_ERROR))[None]


def _own_slopes(scene: Scene, fit: Fit) -> pd.Series:
    """By variable, and per unit of it, the coefficient of the term that holds it alone."""
    columns, prone = scene.study.design.columns, scene.study.analysis._error_prone
    alone = [each for each in columns if len(each.parts) == 1 and each.uses(prone)]
    linear = [each for each in alone if each.is_linear_in(prone) and each.name in fit.params]
    return pd.Series({c.uses(prone)[0]: fit.params[c.name] * c.rescaling[1] for c in linear})


class Berkson(Law):
    """The recorded values stay, and the truth scatters about them."""

    def __init__(self, scene: Scene, errors: Sequence[ErrorDescription]) -> None:
        found = error_covariance(errors, scene.sample)
        self._variables, self._covariance = found.variables, found.by_row()
        self._recorded = np.column_stack([scene.sample.values[name] for name in self._variables])
        scene.trusted.append("The Berkson errors are normal.")

    def realise(self, rng: np.random.Generator) -> Columns:
        noise = correlated(rng.standard_normal(self._recorded.shape), self._covariance)
        return dict(zip(self._variables, (self._recorded + noise).T, strict=True))

    def measure(self, truth: Columns, outcome: Floats, rng: np.random.Generator) -> Columns:
        return {}
