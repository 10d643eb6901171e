"""What a change in one variable does to the linear predictor, as weights on the coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge._typing import Floats
from mebridge.results.fit import Fit
from mebridge.spec.options import finite_number
from mebridge.spec.table import Table, number_label


class Change:
    """Of ``variable``, with those that share a term with it ``at`` stated or typical values."""

    def __init__(self, fit: Fit, variable: Any, at: Mapping[str, Any] | None) -> None:
        study, predictors = fit._study, fit.analysis._parsed.predictor_columns
        self._study, self.variable = study, variable
        if fit.analysis._estimator is not None or fit.analysis.options.get("mean_model"):
            raise MebridgeError(
                "This fit's terms are not columns of a formula, so it is not known how they change "
                "with a variable. Give contrast a combination of its terms, such as '10*w'."
            )
        if not isinstance(at := {} if at is None else at, Mapping):
            raise MebridgeError(f"at must be a dictionary such as {{'age': 50}}, not {at!r}.")
        for name in (variable, *at):
            if not isinstance(name, str) or name not in predictors:
                raise MebridgeError(
                    f"{name!r} is not a predictor in the formula. {suggestion(name, predictors)}"
                )
        if variable in at:
            raise MebridgeError(f"{variable!r} is what changes, so it cannot be held in at= too.")
        self._columns = study.design.using([variable])
        if lacking := set(study.terms.names_of(self._columns)) - set(fit.params.index):
            raise MebridgeError(f"This fit has no estimate of {quoted(sorted(lacking))}.")
        self._table = study.sample.table.with_columns(study.sample.derived)
        self._held = {name: self._typical(name) for name in predictors}
        self._held |= {name: self._number(name, value) for name, value in at.items()}

    @property
    def held(self) -> dict[str, Any]:
        """The variables that matter to the result, and their values."""
        columns = [self._study.design.columns[j] for j in self._columns]
        names = dict.fromkeys(name for column in columns for name in column.uses(self._held))
        return {n: self._shown(n, self._held[n]) for n in names if n != self.variable}

    @property
    def conditions(self) -> str:
        pairs = ", ".join(f"{name} = {as_text(value)}" for name, value in self.held.items())
        return f", at {pairs}" if pairs else ""

    @property
    def levels(self) -> list[Any] | None:
        """Those of a variable that can have no other values."""
        values = self._level_values(self.variable)
        return None if values is None else [self._shown(self.variable, each) for each in values]

    def _level_values(self, name: str) -> list[float] | None:
        """Of a factor or a 0/1 column, with the reference first."""
        analysis, values = self._study.analysis, self._table.values[name]
        for index, labels in self._study.design.levels.items():
            if analysis._parsed.variables[index].expression.name == name:
                return list(labels)
        is_flag = name not in analysis._error_prone and np.isin(values, (0, 1)).all()
        return np.unique(values).tolist() if is_flag or name in self._table.levels else None

    def quantiles(self, shares: Sequence[float]) -> list[float]:
        """Of the truth or its markers where they are seen, since a measure may have other units."""
        if self.levels:
            raise MebridgeError(
                f"{self.variable!r} has levels, and so no quantiles. Name two levels."
            )
        return np.quantile(self._seen(self.variable), shares).tolist()

    def weights(self, fit: Fit, values: Sequence[Any], reference: Any) -> Floats:
        """On ``fit``'s coefficients: a row for each value, within each linear predictor."""
        study, given = self._study, [reference, *values]
        columns = {name: np.full(len(given), value) for name, value in self._held.items()}
        columns[self.variable] = np.array([self._number(self.variable, each) for each in given])
        labels = pd.Index([f"{self.variable} = {as_text(each)}" for each in given])
        table = Table(columns, self._table.levels, labels)
        for index, encoding in study.design.encodings.items():
            encoding.check(study.analysis._parsed.variables[index], table, "the values asked for")
        rows = study.design.matrix(table)[:, self._columns]
        if (undefined := ~np.isfinite(rows).all(axis=1)).any():
            raise MebridgeError(
                f"A term is undefined at {labels[undefined.argmax()]}{self.conditions}. "
                "Ask for values at which the formula can be worked out."
            )
        names, blocks = np.array(study.terms.names), []
        for positions in study.terms.index[:, self._columns]:
            block = np.zeros((len(values), len(fit.params)))
            block[:, fit.params.index.get_indexer(names[positions])] = rows[1:] - rows[0]
            blocks.append(block)
        return np.vstack(blocks)

    def beyond_the_data(self, values: Sequence[Any]) -> str | None:
        """A warning for a curved term, whose shape out there no data support."""
        columns = [self._study.design.columns[j] for j in self._columns]
        if self.levels or all(column.is_linear_in([self.variable]) for column in columns):
            return None
        seen = np.append(self._seen(self.variable), self._table.values[self.variable])
        if seen.min() <= min(values) and max(values) <= seen.max():
            return None
        return (
            f"The data have {self.variable!r} from {seen.min():.4g} to {seen.max():.4g}. Beyond "
            "that the curve is an extrapolation."
        )

    def _seen(self, name: str) -> Floats:
        analysis, sample = self._study.analysis, self._study.sample
        if analysis._spec.corrects and name in analysis._error_prone:
            error = analysis._error_of(name)
            if error._has_reference and not error._is_categorical:
                values = error._reference(sample.table_of(error))
                return values[~np.isnan(values)]
        return self._table.values[name]

    def _typical(self, name: str) -> float:
        """A reference level, or a median that is one of the values, which every term can take."""
        if levels := self._level_values(name):
            return float(levels[0])
        return float(np.quantile(self._seen(name), 0.5, method="lower"))

    def _number(self, name: str, value: Any) -> float:
        if (levels := self._table.levels.get(name)) is None:
            return finite_number(f"A value of {name!r}", value + 0 if _is_flag(value) else value)
        if (label := as_text(value, exactly=True)) not in levels:
            raise MebridgeError(f"{name!r} has no level {value!r}. {suggestion(label, levels)}")
        return float(levels.index(label))

    def _shown(self, name: str, value: float) -> Any:
        levels = self._table.levels.get(name)
        return levels[int(value)] if levels else float(value)


def as_text(value: Any, exactly: bool = False) -> str:
    if isinstance(value, float | np.floating):
        return number_label(float(value)) if exactly else f"{value:.6g}"
    return str(value)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)
