"""Each variable of R's model as a column of a table, and as text for mebridge's formula."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools
from mebridge.audit.saved import language
from mebridge.audit.saved.language import NotEvaluableError, name_of
from mebridge.audit.saved.learnt import Stated
from mebridge.audit.saved.recovered import other_data, unstatable
from mebridge.audit.saved.rows import spread
from mebridge.io.r_files.values import RValue
from mebridge.spec.formula.expression import FUNCTIONS
from mebridge.spec.formula.parser import column_in_formula, parse_formula

_BLANK_LEVEL = "(blank)"


class Variable(NamedTuple):
    """``label`` begins R's names for its coefficients. ``stored`` is the object's own copy."""

    call: RValue
    label: str
    stored: pd.Series | None = None


class Columns:
    """Takes each variable from the raw table where it can, and otherwise as R stored it.

    ``raw`` has R's rows, and ``kept`` marks those that R did not drop for a blank. ``is_given`` is
    for a user's table: a variable that cannot be worked out from that would go unchecked.
    """

    def __init__(self, raw: pd.DataFrame, kept: Bools, raw_name: str, is_given: bool) -> None:
        self.raw, self.kept, self._raw_name, self.is_given = raw, kept, raw_name, is_given
        self.names: dict[str, str] = {}
        self.rebuilt: set[str] = set()
        self.factors: set[str] = set()
        self.uses: Counter[str] = Counter()
        self._values: dict[str, pd.Series] = {}
        self._as_stored: list[str] = []
        self._written: list[str] = []
        self._undefined = np.zeros(len(raw), dtype=bool)

    def table(self) -> pd.DataFrame:
        """R drops a row where a term is undefined, which mebridge would refuse: it is blanked."""
        table = pd.DataFrame(self._values)
        blanked = self._undefined & ~self.kept & table.notna().all(axis=1)
        return table.mask(blanked, axis=0) if blanked.any() else table

    def notes(self) -> list[str]:
        given = {"values": self._as_stored, "knots, breaks or scale": self._written}
        return [
            f"Python was given R's own {what} of {', '.join(labels)}."
            for what, labels in given.items()
            if labels
        ]

    def excuse(self, rows: Bools) -> None:
        """Rows that R had its own reason to drop."""
        self._undefined |= rows

    def computed(self, variable: Variable) -> pd.Series | None:
        try:
            return language.evaluate(variable.call, self.raw, self._raw_name)
        except NotEvaluableError:
            return None

    def values(self, variable: Variable, is_optional: bool = False) -> pd.Series:
        """``is_optional`` is for weights and the like, which often lie outside the table."""
        if (values := self.computed(variable)) is not None:
            return values
        if variable.stored is not None and (is_optional or not self.is_given):
            self._as_stored.append(variable.label)
            rows = np.flatnonzero(self.kept)
            return variable.stored.set_axis(rows).reindex(self.raw.index)
        raise self._unbuilt(variable)

    def _unbuilt(self, variable: Variable) -> MebridgeError:
        if lacking := sorted(language.symbols(variable.call) - set(self.raw)):
            return MebridgeError(
                f"The data have no column {lacking[0]!r}, which R's model uses. Give the table "
                "that R was given; if R found that value elsewhere, add it as a column."
            )
        remedy = "Compute it as a column in R, or fit with model = TRUE and leave out the data."
        return unstatable(f"{variable.label!r} from the table's columns", remedy)

    def add(self, name: str, values: pd.Series) -> str:
        self._values[name] = values
        return name

    def column(self, variable: Variable, is_optional: bool = False) -> str:
        """The name of one column that holds it."""
        self.rebuilt |= language.symbols(variable.call)
        name = name_of(variable.call) or variable.label
        values = self.values(variable, is_optional)
        if name in self.factors:  # Such as the strata, when they are the clusters too.
            return name
        return self.add(name, values)

    def number(self, variable: Variable, is_optional: bool = False) -> str:
        """Its text in the formula."""
        expression = language.as_expression(variable.call)
        needed = set(expression.columns if expression else ())
        if expression and needed and needed <= set(self.raw) - self.factors:
            for name in expression.columns:
                self.add(name, self.raw[name])
            if (values := self.computed(variable)) is not None and expression.args:
                self.excuse(values.isna().to_numpy())
            is_whole = not expression.args or expression.op in FUNCTIONS
            return expression.source() if is_whole else f"I({expression.source()})"
        return column_in_formula(self.column(variable, is_optional))

    def term(self, variable: Variable) -> str:
        text = self.number(variable)
        self.names[_label_of(text)] = variable.label
        return text

    def stated(self, variable: Variable, found: Stated, suffixes: list[str]) -> str | None:
        """A term in mebridge's own grammar. ``suffixes`` end R's names for its columns."""
        if any(name in self.factors and name not in found.table.levels for name in found.columns):
            return None
        for name in set(found.columns) - self.factors:
            self.add(name, self.raw[name])
        self.excuse(found.undefined())
        self.rebuilt |= set(found.columns) if found.formula.learns_constants else set()
        self._written += [variable.label] * found.has_constants_written
        encoding, label = found.design.encodings.get(0), found.formula.variables[0].label
        own = list(encoding.functions(reduced=False)) if encoding else [""]
        if len(own) != len(suffixes):
            raise other_data(f"{variable.label!r} has {len(own)} columns, not {len(suffixes)}")
        for ours, theirs in zip(own, suffixes, strict=True):
            for mark in ("[", "[T."):
                self.names[label + ours.replace("[", mark, 1)] = variable.label + theirs
        return found.text

    def matrix(self, variable: Variable, stored: RValue, suffixes: list[str]) -> str:
        """A basis as R stored it, where the raw variable is not to be had."""
        if self.is_given or not stored:
            raise self._unbuilt(variable)
        values = stored.numbers().reshape(self.kept.sum(), len(suffixes))
        self._as_stored.append(variable.label)
        self.rebuilt |= language.symbols(variable.call)
        names = [variable.label + suffix for suffix in suffixes]
        for name, column in zip(names, values.T, strict=True):
            self.names[self.add(name, pd.Series(spread(column, self.kept), self.raw.index))] = name
        return f"({' + '.join(map(column_in_formula, names))})"

    def factor(self, variable: Variable, levels: list[str]) -> str:
        """With R's own order of levels, whatever the table's or the locale's."""
        inner = name_of(language.relevelled(variable.call))
        is_own = inner and (name_of(variable.call) or self.uses[inner] == 1)
        name = inner if is_own else variable.label
        self.rebuilt |= set() if is_own else language.symbols(variable.call)
        codes = self.codes(variable, levels)
        shown = [level if level.strip() else level + _BLANK_LEVEL for level in levels]
        # A level that is only in dropped rows is as good as any other there.
        self.add(name, pd.Series(pd.Categorical.from_codes(np.where(codes < -1, 0, codes), shown)))
        text = column_in_formula(name)
        if is_own and language.function_of(variable.call).endswith("factor"):
            text = f"factor({text})"
        for level, ours in zip(levels, shown, strict=True):
            for mark in ("", "T."):
                self.names[f"{_label_of(text)}[{mark}{ours}]"] = variable.label + level
        return text

    def codes(self, variable: Variable, levels: list[str]) -> np.ndarray:
        """Positions in ``levels``: -1 for a blank, and -2 for another level in a dropped row."""
        found = language.labels(self.values(variable))
        # A file's reader trims text, and may take a level such as "01" for a number.
        places = {_loosely(level): i for i, level in enumerate(levels)}
        exact = {level: i for i, level in enumerate(levels)}
        rows, seen = pd.factorize(found)
        known = [exact.get(label, places.get(_loosely(label), -2)) for label in seen]
        codes = np.array([*known, -1])[rows]
        codes[(codes == -1) & self.kept] = places.get("", places.get("NA", -1))
        if (strange := (codes == -2) & self.kept).any():
            level = found[strange].iloc[0]
            raise other_data(f"{variable.label!r} has the level {level!r}, which R's fit lacks")
        self.excuse(codes == -2)
        return codes


def _loosely(level: str) -> object:
    try:
        return float(level)
    except ValueError:
        return level.strip()


def _label_of(text: str) -> str:
    return parse_formula(f"`(outcome)` ~ {text}").variables[0].label
