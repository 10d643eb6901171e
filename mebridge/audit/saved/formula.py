"""A model's ``terms``, in which R has expanded its formula, as mebridge's formula and columns.

A new kind of term is a branch of ``_term``, and a new kind of outcome one of ``_outcome``.
"""

from collections import Counter

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.audit.saved import language
from mebridge.audit.saved.columns import Columns, Variable
from mebridge.audit.saved.language import arguments, function_of, name_of, text_of
from mebridge.audit.saved.learnt import state
from mebridge.audit.saved.recovered import Data, Request, data_needed, unstatable
from mebridge.audit.saved.rows import alignments, stored_rows
from mebridge.io.r_files import tables
from mebridge.io.r_files.values import NULL, RValue
from mebridge.spec.formula.parser import column_in_formula
from mebridge.spec.formula.terms import MOST_TERMS

# Their values are a column like any other, but the model treats them in a way of its own.
_SPECIALS = ("frailty", "tt", "ridge", "pspline")
_BASES = ("poly", "ns", "bs", "rcs", "rcspline.eval")
_LONGEST_LABEL = 40
_LEVELLED = ("factor", "ordered", "character", "logical")


class ModelFormula:
    """``text`` is the formula, and ``columns`` has gathered what it needs."""

    def __init__(self, model: RValue, request: Request, outcome: Floats | None) -> None:
        """``outcome`` is R's own coding of it, for the rows that it kept."""
        self._model, self._terms, self._coded = model, model["terms"], outcome
        self._calls = self._terms.attribute("variables").data[1:]
        self._classes = self._terms.attribute("dataClasses")
        self.notes: list[str] = []
        self._has_all_rows = not model["call"]["subset"]
        self._refuse_unknown_terms()
        self.columns = self._source(request)
        self.columns.uses.update(name for call in self._calls for name in language.symbols(call))
        for call, kind in zip(self._calls, self._classes.texts(), strict=False):
            if kind in _LEVELLED and call is not self._calls[0]:
                inner = language.relevelled(call)
                is_own = call is inner or self.columns.uses[name_of(inner)] == 1
                self.columns.factors |= {name_of(inner)} if is_own else set()
        self.text = f"{self._outcome()} ~ {self._right_side()}"

    def argument(self, name: str) -> Variable | None:
        """Such as ``weights=``, which the model frame holds as ``(weights)``."""
        if not (call := self._model["call"][name]):
            return None
        stored = _series(self._model["model"][f"({name})"])
        if stored is None and name == "weights":
            stored = _series(self._model["prior.weights"] or self._model["weights"])
        # A long call may list the values themselves, and a label reaches confidential reports.
        is_short = call.kind == "call" and len(text_of(call)) <= _LONGEST_LABEL
        return Variable(call, text_of(call) if is_short else f"({name})", stored)

    def _refuse_unknown_terms(self) -> None:
        for position, (call, kind) in enumerate(
            zip(self._calls, self._classes.texts(), strict=False)
        ):
            name, label = function_of(call), text_of(call)
            if name.partition(".")[0] in _SPECIALS:
                raise unstatable(f"the term {label!r}")
            is_matrix = kind.startswith("nmatrix") and kind != "nmatrix.1"
            is_outcome_pair = name == "cbind" or self._model["y"].attribute("type")
            if is_matrix and not (name in _BASES if position else is_outcome_pair):
                raise unstatable(f"the term {label!r}, which is a matrix")
        for name, contrast in self._model["contrasts"].items():
            if contrast.texts() != ["contr.treatment"]:
                raise unstatable(
                    f"the contrasts of {name!r} ({''.join(contrast.texts()) or 'a matrix'})",
                    "Fit an unordered factor, with R's default treatment contrasts.",
                )

    def _source(self, request: Request) -> Columns:
        """The user's table, or one that the object or its file holds, or else its frame."""
        model, frame = self._model, self._model["model"]
        names, kept = stored_rows(model)
        given, is_subset = model["call"]["data"], bool(model["call"]["subset"])
        data = request.data or Data.of(model["data"])
        if not data and not frame:
            data = Data.of(request.look_up(given, self._terms.attribute(".Environment")))
            if not data:
                raise data_needed(f"This {model.classes[0]} object does not hold its data")
        try:
            found = alignments(data, names, kept, is_subset) if data else []
        except MebridgeError:
            if request.data or not frame:
                raise
            found = []
        if found:
            choices = [Columns(each, kept, name_of(given), bool(request.data)) for each in found]
            if is_subset or len(found[0]) != len(data.table):  # type: ignore[union-attr]
                self.notes.append("Python was given the subset that R's stored row names pick out.")
            return max(choices, key=self._rows_alike)
        self.notes.append(
            "The data are the object's model frame, which has only the rows that R kept"
            + (f"; it had dropped {(~kept).sum():,} for missing values." if not kept.all() else ".")
        )
        self._has_all_rows &= bool(kept.all())
        plain = {name_of(call): self._stored(i) for i, call in enumerate(self._calls)}
        columns = {name: values for name, values in plain.items() if name and values is not None}
        raw = pd.DataFrame(columns, index=pd.RangeIndex(kept.sum()))
        return Columns(raw, np.ones(len(raw), dtype=bool), "", False)

    def _rows_alike(self, columns: Columns) -> float:
        """How nearly an alignment of the rows gives R's outcome, or its survival times."""
        call = self._calls[0]
        call = call.data[1] if function_of(call) == "Surv" else call
        if self._coded is None or (values := columns.computed(Variable(call, ""))) is None:
            return 0
        coded = self._coded.reshape(len(self._coded), -1)[:, 0]
        ours, theirs = pd.factorize(values[columns.kept])[0], pd.factorize(coded)[0]
        if language.holds_numbers(values):
            return np.isclose(values[columns.kept].to_numpy(float, na_value=np.nan), coded).sum()
        return (ours == theirs).sum()

    def _stored(self, position: int) -> pd.Series | None:
        return _series(stored) if (stored := self._stored_matrix(position)) else None

    def _stored_matrix(self, position: int) -> RValue:
        frame = self._model["model"]
        return frame.data[position] if frame else NULL

    def _variable(self, position: int) -> Variable:
        rows = self._terms.attribute("factors").attribute("dimnames")
        call = self._calls[position]
        label = rows.data[0].texts()[position] if rows else text_of(call)
        return Variable(call, label, self._stored(position))

    def _outcome(self) -> str:
        variable, kind = self._variable(0), self._classes.texts()[0]
        if self._model["y"].attribute("type"):
            return self._survival(variable)
        if function_of(variable.call) == "cbind":
            return self._counts(variable)
        if kind not in ("factor", "ordered"):
            return (kind != "logical" and self._stated(0, [""])) or self.columns.number(variable)
        values = self.columns.values(variable)
        if variable.stored is not None:
            levels = list(variable.stored.cat.categories)
        elif self._coded is not None:  # The level that R coded as 0 comes first.
            seen = language.labels(values)[self.columns.kept]
            levels = list(seen.iloc[np.argsort(self._coded, kind="stable")].dropna().unique())
        else:
            raise unstatable("the event, which this object does not record", "Fit with y = TRUE.")
        codes = self.columns.codes(variable._replace(stored=values[self.columns.kept]), levels)
        event = " or ".join(map(repr, levels[1:]))
        self.notes.append(f"As in R, the event is {event}; the outcome is coded 1 for it.")
        name = name_of(language.relevelled(variable.call)) or variable.label
        coded = pd.Series(np.where(codes < 0, np.nan, codes > 0))
        return column_in_formula(self.columns.add(name, coded))

    def _counts(self, outcome: Variable) -> str:
        stored, calls = self._stored_matrix(0), outcome.call.data[1:]
        if len(calls) != 2:
            raise unstatable(f"the outcome {outcome.label!r}")
        parts = [
            Variable(call, text_of(call), pd.Series(stored.numbers()[:, k]) if stored else None)
            for k, call in enumerate(calls)
        ]
        return f"cbind({', '.join(map(self.columns.number, parts))})"

    def _survival(self, outcome: Variable) -> str:
        kind, coded = self._model["y"].attribute("type").texts()[0], self._model["y"].numbers()
        given = arguments(outcome.call, ("time", "time2", "event"))
        if kind not in ("right", "counting"):
            raise unstatable(f"a Surv() outcome of the type {kind!r}")
        calls = [given[name] for name in ("time", "time2", "event") if name in given]
        is_plain = (
            function_of(outcome.call) == "Surv" and len(calls) == len(given) == coded.shape[1]
        )
        labels = ("(start)", "(time)", "(status)")[-coded.shape[1] :]
        parts = [
            Variable(call, text_of(call) if call else label, pd.Series(column))
            for call, label, column in zip(
                calls if is_plain else [NULL] * len(labels), labels, coded.T, strict=True
            )
        ]
        texts = [self.columns.number(part, is_optional=not is_plain) for part in parts]
        start, stop = (self.columns.computed(part) for part in (parts[0], parts[-2]))
        if kind == "counting" and start is not None and stop is not None:
            self.columns.excuse((stop <= start).fillna(False).to_numpy(bool))
        return f"Surv({', '.join(texts)})"

    def _right_side(self) -> str:
        factors = self._terms.attribute("factors")
        used = (
            factors.numbers() != 0 if len(factors.data) else np.zeros((len(self._calls), 0), bool)
        )
        if used.shape[1] > MOST_TERMS:
            raise unstatable(f"a formula of more than {MOST_TERMS:,} terms")
        offsets = self._terms.attribute("offset")
        offset_at = [int(each) - 1 for each in offsets.numbers()] if offsets else []
        texts = {}
        for position in range(1, len(self._calls)):
            if used[position].any():
                texts[position] = self._term(position, used[:, used[position]])
            elif position not in offset_at:  # As in y ~ . - id, where a blank id still drops a row.
                values = self.columns.computed(self._variable(position))
                self.columns.excuse(~self.columns.kept if values is None else values.isna().values)
        terms = [":".join(texts[int(i)] for i in np.flatnonzero(term)) for term in used.T]
        terms += [f"offset({text})" for text in self._offsets(offset_at)]
        start = [] if self._terms.attribute("intercept").number() else ["0"]
        return " + ".join([*start, *terms]) or "1"

    def _term(self, position: int, within: Bools) -> str:
        variable, kind = self._variable(position), self._classes.texts()[position]
        if function_of(variable.call) == "strata" and self._model["y"].attribute("type"):
            if within.sum() > 1:
                raise unstatable(f"an interaction with {variable.label!r}")
            return self._strata(variable)
        if kind == "logical":
            return self.columns.factor(variable, ["FALSE", "TRUE"])
        if kind in _LEVELLED:
            levels = self._model["xlevels"][self._classes.names[position]].texts()
            text = self._stated(position, levels) if function_of(variable.call) == "cut" else None
            return text or self.columns.factor(variable, levels)
        if function_of(variable.call) in _BASES:
            return self._basis(position, int(kind.partition(".")[2]))
        if kind == "other":
            remedy = "Make it a number or a factor in R."
            raise unstatable(f"the term {variable.label!r}, which is a date or the like", remedy)
        return self._stated(position, [""]) or self.columns.term(variable)

    def _stated(self, position: int, suffixes: list[str]) -> str | None:
        """In mebridge's own grammar, for a variable that is more than arithmetic or logic."""
        variable, model, columns = self._variable(position), self._model, self.columns
        if columns.computed(variable) is not None:
            return None
        used = columns.kept.copy()
        if len((weights := model["prior.weights"] or model["weights"]).data) == used.sum():
            used[columns.kept] = weights.numbers().ravel() > 0
        stored = self._terms.attribute("predvars")
        for_prediction = stored.data[position + 1] if stored else NULL
        try:
            found = state(variable.call, for_prediction, columns.raw, used, self._has_all_rows)
        except MebridgeError:
            if columns.is_given or not self._stored_matrix(position):
                raise
            return None
        return columns.stated(variable, found, suffixes) if found else None

    def _basis(self, position: int, width: int) -> str:
        stored = self._stored_matrix(position)
        headings = stored.attribute("dimnames").data[1:] if width > 1 else [NULL]
        suffixes = headings[0].texts() if headings else []
        suffixes = suffixes or ([str(k + 1) for k in range(width)] if width > 1 else [""])
        if text := self._stated(position, suffixes):
            return text
        return self.columns.matrix(self._variable(position), stored, suffixes)

    def _strata(self, variable: Variable) -> str:
        parts = [Variable(each, text_of(each)) for each in variable.call.data[1:]]
        if variable.call.names or any(self.columns.computed(part) is None for part in parts):
            parts = [variable]
        return f"strata({', '.join(column_in_formula(self.columns.column(x)) for x in parts)})"

    def _offsets(self, positions: list[int]) -> list[str]:
        variables = [self._variable(position) for position in positions]
        variables = [Variable(v.call.data[1], text_of(v.call.data[1]), v.stored) for v in variables]
        texts = [self.columns.number(each) for each in variables]
        if argument := self.argument("offset"):
            texts.append(self.columns.number(argument, is_optional=True))
        # mebridge would count a repeated offset once.
        return [text if n == 1 else f"{n} * {text}" for text, n in Counter(texts).items()]


def _series(value: RValue) -> pd.Series | None:
    return None if (values := tables.column(value)) is None else pd.Series(values)
