"""Fits over a grid of error sizes, and the sizes at which their conclusions change."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge._pickling import stored
from mebridge.results.fit import Fit
from mebridge.results.inference import Fieller
from mebridge.spec.grid import Grid, as_meant
from mebridge.spec.intervals import USE_PERCENTILE, why_no_fieller

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The conclusion when each quantity is below zero, and when it is above.
_CONCLUSIONS = {
    "conf.low": ("not significant", "significant (+)"),
    "estimate": ("negative", "positive"),
    "conf.high": ("significant (-)", "not significant"),
}
# As a share of the gap between the two grid values.
_PRECISION = 1e-7
_Entry = TypeVar("_Entry")


@stored
class ByGridValue(dict[float, _Entry]):
    """Also finds an entry by the number that the user gave, before the Grid rounded it."""

    def __missing__(self, key: float) -> _Entry:
        if key not in self:
            raise KeyError(key)
        return self[as_meant(key)]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(as_meant(key) if isinstance(key, float) else key)

    def get(self, key: float, default: Any = None, /) -> Any:
        return self[key] if key in self else default  # noqa: SIM401


class _Crossing(NamedTuple):
    """A term's quantity has opposite signs at two neighbouring grid values."""

    term: str
    quantity: str
    ends: dict[float, float]


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity:
    """The result of ``mebridge.sensitivity``. Like a fit, it keeps a copy of the data.

    Attributes
    ----------
    grid
        What was varied.
    fits
        The fit at each feasible value, in rising order.
    infeasible
        For each other value, why the method refused it.
    """

    grid: Grid
    fits: dict[float, Fit]
    infeasible: dict[float, str]
    # Supplied by the layer above, which knows the engines and the workers.
    _refit: Callable[[float], Fit | str]
    _spread: Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

    @property
    def seed(self) -> int | None:
        """The seed that every fit used; None if the analysis draws no random numbers."""
        analysis = self._first.analysis
        return analysis.seed if analysis._spec.is_random(analysis) else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The infeasible values, and each of the fits' warnings with the values that drew it."""
        places: dict[str, list[float]] = {}
        for value, fit in self.fits.items():
            for message in fit.warnings:
                places.setdefault(message, []).append(value)
        found = [f"At {self._named(values)}: {message}" for message, values in places.items()]
        if self.infeasible:
            first, reason = next(iter(self.infeasible.items()))
            where = self._named(list(self.infeasible))
            found.insert(0, f"There is no fit at {where}. At {first:g}: {reason}")
        return (*found, *self._spurious(self._crossings(self._untippable, 0.05)))

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each grid value and term: the value, ``Fit.tidy``'s columns, and ``feasible``.

        An infeasible value has blank numbers, and its ``reason``.
        """
        tables = []
        for value in self.grid._values:
            if value in self.fits:
                table = self.fits[value].tidy(exponentiate=exponentiate, alpha=alpha)
            else:
                table = self._first.tidy(alpha=alpha)
                table[table.columns.drop("term")] = np.nan
            table.insert(0, self.grid._measure, value)
            reason = self.infeasible.get(value, "")
            tables.append(table.assign(feasible=value in self.fits, reason=reason))
        return pd.concat(tables, ignore_index=True)

    def tipping_points(
        self, terms: str | list[str] | None = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The error sizes at which a term gains or loses significance, or changes sign.

        Where an estimate or a confidence limit differs in sign between neighbouring feasible grid
        values, its zero is found by refitting, about six times. ``crossing`` says which it was,
        and ``below`` and ``above`` give the conclusion on each side. Two crossings of one quantity
        between the same neighbours cancel, and need a finer grid. By default the terms are all but
        the intercept. No size overturns the test of the only error-prone term, so a limit of it
        that crosses zero draws a warning instead.
        """
        found = self._crossings(self._chosen(terms), alpha)
        for message in self._spurious(found):
            warnings.warn(message, MebridgeWarning, stacklevel=2)
        crossings = [each for each in found if not self._is_spurious(each)]
        for message in self._from_widening(crossings):
            warnings.warn(message, MebridgeWarning, stacklevel=2)
        roots = self._spread(partial(_locate, self._refit, alpha), crossings)
        rows = []
        for (term, quantity, ends), root in zip(crossings, roots, strict=True):
            if isinstance(root, str):
                message = f"The tipping point of {term!r} between {self._named(list(ends))} "
                warnings.warn(f"{message}was not found: {root}", MebridgeWarning, stacklevel=2)
            sides = [_CONCLUSIONS[quantity][int(each > 0)] for each in ends.values()]
            rows.append((term, np.nan if isinstance(root, str) else root, quantity, *sides))
        table = pd.DataFrame(
            rows, columns=["term", self.grid._measure, "crossing", "below", "above"]
        )
        return table.astype({self.grid._measure: float})

    def plot(self, terms: str | list[str] | None = None, *, alpha: float = 0.05) -> "Figure":
        """Each coefficient with its confidence band, against the error size."""
        from mebridge.results.sensitivity_plot import band_plot

        table, naive = self.tidy(alpha=alpha), self._first.naive.params
        return band_plot(table, self.grid, naive, self._chosen(terms), alpha)

    def __repr__(self) -> str:
        lines = [*self._heading(), "", self._overview().to_string()]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])

    def _repr_html_(self) -> str:
        heading = "<br>".join(map(escape, self._heading()))
        notes = "".join(f"<p><b>Warning:</b> {escape(text)}</p>" for text in self.warnings)
        return f"<div><p>{heading}</p>{self._overview().to_html(escape=True)}{notes}</div>"

    @property
    def _first(self) -> Fit:
        return next(iter(self.fits.values()))

    @property
    def _untippable(self) -> list[str]:
        """The terms, if any, that are zero exactly when their naive counterparts are."""
        analysis, design = self._first.analysis, self._first._study.design
        if analysis._estimator is not None or analysis._spec.reported_less(self._first._study):
            return []
        columns = design.using(analysis._error_prone)
        own = self._first._study.terms.names_of(columns)
        names = [name for name in own if name in self._first.naive.params]
        return names if len(columns) == 1 else []

    def _is_spurious(self, crossing: _Crossing) -> bool:
        return crossing.quantity != "estimate" and crossing.term in self._untippable

    def _spurious(self, crossings: list[_Crossing]) -> list[str]:
        first = self._first
        is_served = first.analysis._interval != "fieller" and not why_no_fieller(first._study)
        return [
            f"The interval of {term!r} crosses zero between {self._named(list(ends))}, but that is "
            "no tipping point: with one error-prone term the naive test "
            f"(p = {first.naive.pvalues[term]:.2g}) holds at every size of error."
            + (" Use interval='fieller', which agrees with it." if is_served else "")
            for term, _, ends in filter(self._is_spurious, crossings)
        ][:1]

    def _from_widening(self, crossings: list[_Crossing]) -> list[str]:
        """Wald's limit of a ratio can reach zero while the estimate runs away from it."""
        first, found = self._first, []
        if first.analysis._interval != "wald":
            return []
        remedy = "interval='fieller'"
        if why_no_fieller(first._study):
            remedy = USE_PERCENTILE
        for term, quantity, ends in crossings:
            sign = {"conf.low": 1, "conf.high": -1}.get(quantity, 0)
            holds_zero, excludes_zero = sorted(ends, key=lambda value: sign * ends[value])
            lost, kept = (self.fits[value].params[term] for value in (holds_zero, excludes_zero))
            if sign * lost > sign * kept:
                found.append(
                    f"Between {self._named(list(ends))}, {term!r} loses significance only because "
                    "its Wald interval widens: the estimate moves away from zero. That may be no "
                    "tipping point."
                    + f" Check it with {remedy}."
                    * ("interval" in first.analysis._spec.options)
                )
        return found

    def _named(self, values: list[float]) -> str:
        return f"{self.grid._measure} {', '.join(f'{value:g}' for value in values)}"

    def _chosen(self, terms: str | list[str] | None) -> list[str]:
        from mebridge.results.plots import terms_of

        return terms_of(self._first, terms)

    def _crossings(self, terms: list[str], alpha: float) -> list[_Crossing]:
        if not terms:
            return []
        tables = {value: _quantities(fit, alpha) for value, fit in self.fits.items()}
        gaps = [pair for pair in pairwise(self.grid._values) if set(pair) <= tables.keys()]
        crossings = []
        for term in terms:
            for gap in gaps:
                low, high = (tables[value].loc[term] for value in gap)
                # A rising band meets zero with its upper limit first.
                order = -1 if high["estimate"] > low["estimate"] else 1
                crossings += [
                    _Crossing(term, name, {gap[0]: low[name], gap[1]: high[name]})
                    for name in list(_CONCLUSIONS)[::order]
                    if (low[name] > 0) != (high[name] > 0)
                ]
        return crossings

    def _heading(self) -> list[str]:
        analysis = self._first.analysis
        engines = dict.fromkeys(str(fit.provenance) for fit in self.fits.values())
        return [
            f"Sensitivity to the error in {self.grid.variable}",
            f"Method:  {analysis._spec.describe(analysis)}",
            f"Formula: {analysis.formula}",
            *([] if self.seed is None else [f"Seed:    {self.seed}"]),
            f"Engine:  {'; '.join(engines)}",
            "Estimates (standard errors); * where the 95% interval excludes zero",
        ]

    def _overview(self) -> pd.DataFrame:
        values, terms = self.grid._values, self._first.params.index
        sizes = pd.Index(values, name=self.grid._measure)
        table = pd.DataFrame("infeasible ", sizes, terms, dtype=object)
        for value, fit in self.fits.items():
            signs = _quantities(fit, 0.05)
            marks = np.where((signs["conf.low"] > 0) | (signs["conf.high"] < 0), "*", " ")
            cells = zip(fit.params, fit.bse, marks, strict=True)
            table.loc[value] = [f"{b:#.4g} ({se:#.2g}){mark}" for b, se, mark in cells]
        return table


def _quantities(fit: Fit, alpha: float) -> pd.DataFrame:
    limits = fit.conf_int(alpha).to_numpy()
    # Fieller's limits can jump to infinity while its test of zero changes smoothly.
    if isinstance(inference := fit._inference(), Fieller):
        limits = inference.margins(alpha)
    return pd.DataFrame(
        {"conf.low": limits[:, 0], "estimate": fit.params, "conf.high": limits[:, 1]}
    )


def _locate(refit: Callable[[float], Fit | str], alpha: float, crossing: _Crossing) -> float | str:
    """The zero between the two ends, or the refusal that was met on the way."""
    from scipy.optimize import brentq

    refusals = []

    def quantity(value: float) -> float:
        if value in crossing.ends:
            return crossing.ends[value]
        fit = refit(value)
        if isinstance(fit, str):
            refusals.append(fit)
            raise MebridgeError(fit)
        return float(_quantities(fit, alpha).at[crossing.term, crossing.quantity])

    low, high = crossing.ends
    try:
        return float(brentq(quantity, low, high, xtol=_PRECISION * (high - low)))
    except MebridgeError:
        if not refusals:
            raise
        return refusals[0]
