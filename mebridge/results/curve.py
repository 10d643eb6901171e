"""The dose-response of one variable, corrected and naive (docs/reporting.md#curves)."""

import warnings
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge._pickling import stored
from mebridge.results.changes import Change, as_text
from mebridge.results.fit import Fit
from mebridge.results.inference import tidy_table
from mebridge.spec.options import is_sequence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS, _SHOWN = 101, 11
_COLUMNS = ["estimate", "std.error", "conf.low", "conf.high"]


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """The result of ``Fit.curve``: the linear predictor at each value, less that at the reference.

    Attributes
    ----------
    variable, values, reference
        What varies, where the curve is worked out, and where it is zero.
    at
        The values of the variables that share a term with it.
    """

    variable: str
    values: tuple[Any, ...]
    reference: Any
    at: dict[str, Any]
    _fit: Fit

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each value: the estimate, its standard error and limits, and the naive ones.

        A multinomial model has those rows for each ``level`` after the first.
        """
        change, tables = self._change, []
        for fit in (self._fit, self._fit.naive):
            inference = fit._inference(change.weights(fit, self.values, self.reference))
            tables.append(tidy_table(inference, inference.limits(alpha), exponentiate)[_COLUMNS])
        tables[1].columns = ["naive", *(f"naive.{name}" for name in _COLUMNS[1:])]
        table, levels = pd.concat(tables, axis=1), self._fit._study.terms.equations
        if any(levels):
            table.insert(0, "level", np.repeat(levels, len(self.values)))
        name = "value" if self.variable in table else self.variable
        table.insert(0, name, list(self.values) * len(levels))
        return table

    def plot(self, *, exponentiate: bool | None = None, alpha: float = 0.05) -> "Figure":
        """Both curves with their bands; as ratios by default, where the model has them."""
        from mebridge.results.curve_plot import curve_plot

        effect = self._fit.analysis._model.effect
        exponentiate = bool(effect) if exponentiate is None else exponentiate
        scale = (effect or "ratio") if exponentiate else "difference in the linear predictor"
        table = self.tidy(exponentiate=exponentiate, alpha=alpha)
        return curve_plot(self, table, scale, exponentiate, alpha)

    @property
    def _change(self) -> Change:
        return Change(self._fit, self.variable, self.at)

    @property
    def _heading(self) -> str:
        return f"Against {self.variable} = {as_text(self.reference)}{self._change.conditions}"

    def _overview(self, **options: Any) -> pd.DataFrame:
        """About a dozen rows of each curve."""
        table, count = self.tidy(**options), len(self.values)
        step = 1 if self._change.levels else max((count - 1) // (_SHOWN - 1), 1)
        return table[table.index % count % step == 0]

    def __repr__(self) -> str:
        return f"{self._heading}\n{self._overview().to_string(index=False)}"

    def _repr_html_(self) -> str:
        table = self._overview().to_html(index=False, escape=True)
        return f"<div><p>{escape(self._heading)}</p>{table}</div>"


def curve(fit: Fit, variable: str, reference: Any, values: Any, at: Any) -> Curve:
    change = Change(fit, variable, at)
    if values is None and (values := change.levels) is None:
        low, high = change.quantiles([0.025, 0.975])
        values = np.linspace(low, high, _POINTS).tolist()
    if not is_sequence(values) or not (values := tuple(values)):
        raise MebridgeError(f"values must list at least one value of {variable!r}.")
    if reference is None:
        reference = change.levels[0] if change.levels else change.quantiles([0.5])[0]
    change.weights(fit, values, reference)  # So that a bad value is refused here.
    if doubt := change.beyond_the_data([*values, reference]):
        warnings.warn(doubt, MebridgeWarning, stacklevel=3)
    return Curve(variable, values, reference, change.held, fit)
