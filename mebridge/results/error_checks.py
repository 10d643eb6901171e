"""The result of checking an error model."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.numerics.selection.decision import PLAIN, Choice
from mebridge.results.output import Provenance
from mebridge.spec.error_checks import CHOSEN_PAIRS, ErrorData
from mebridge.spec.errors.base import RANDOM, RECORDED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDTH = 100
_BIASED = "Use a method that allows a biased measure, such as regression_calibration."
_DIFFERENTIAL = (
    "If no covariate explains that, the error is differential: with internal validation data "
    "and a linear or logistic model, use moment_reconstruction or multiple_imputation."
)
_FINDINGS = {
    "grows": (
        "The error grows with the level",
        "It may be multiplicative: check the logarithms of the measures.",
    ),
    "shrinks": (
        "The error shrinks as the level rises",
        "Try another scale, or give Known a size for each row.",
    ),
    "not normal": (
        "The error is not normal",
        "Look for outliers or a better scale. Regression calibration is little affected; "
        "maximum_likelihood and simex assume normal error.",
    ),
    "occasions differ": (
        "The occasions have different means",
        "That inflates the error variance. Remove the drift from the columns first.",
    ),
    "mean is not zero": ("The error's mean is not zero", _BIASED),
    "slope is not one": ("The measure's slope on the truth is not one", _BIASED),
    "spread differs by outcome": ("The error's size differs by outcome", _DIFFERENTIAL),
    "mean differs by outcome": ("The error's mean differs by outcome", _DIFFERENTIAL),
    "differs by outcome": (
        "The misclassification differs by outcome",
        "That biases simex, and no correction here allows for it. Fit the true level with naive, "
        "weighting each validated row by one over its chance of validation.",
    ),
}
_CHOSEN = "chosen by recorded level"


@stored
@dataclass(frozen=True, eq=False, repr=False)
class ErrorCheck:
    """What replicates or validation data say about the error. It keeps a copy of their columns.

    Attributes
    ----------
    estimates
        Variance components and the reliability, or the chances of each record, with intervals.
    tests
        A row for each departure from classical, normal, nondifferential error.
    provenance
        Which code answered.
    """

    estimates: pd.DataFrame
    tests: pd.DataFrame
    provenance: Provenance
    _data: ErrorData

    @property
    def reliability(self) -> float:
        """Of one measurement, with its interval in ``estimates``. For categories, Cohen's kappa."""
        name = "kappa" if self._data.error._is_categorical else "reliability"
        return float(self.estimates.loc[name, "estimate"])

    @property
    def matrix(self) -> pd.DataFrame:
        """The chance of each recorded level (rows) given each true level (columns)."""
        if not self._data.error._is_categorical:
            raise MebridgeError("Only a Misclassification has a matrix. See estimates.")
        labels = self._data.labels
        chances = self.estimates["estimate"].to_numpy()[: len(labels) ** 2]
        axes = pd.Index(labels, name="recorded"), pd.Index(labels, name="true")
        return pd.DataFrame(chances.reshape(len(labels), -1).T, *axes, copy=True)

    @property
    def nobs(self) -> int:
        """The number of rows that show the error."""
        return int(self._data.informative.sum())

    @property
    def findings(self) -> tuple[str, ...]:
        """For each test that rejects at ``alpha``: what it found, and what to do."""
        if self._has_chosen_pairs():
            return (f"{CHOSEN_PAIRS}.",)
        sentences = []
        for name, test in self.tests[self.tests["p.value"] < self._data.alpha].iterrows():
            trend = "grows" if test["statistic"] > 0 else "shrinks"
            finding, remedy = _FINDINGS.get(name) or _FINDINGS[trend]
            if name == _CHOSEN:
                finding, remedy = self._of_choice(test["p.value"])
            sentences.append(f"{finding} (p = {test['p.value']:.2g}). {remedy}")
        return tuple(sentences)

    def _of_choice(self, p_value: float) -> tuple[str, str]:
        stated = self._data.error._selection
        if stated == RECORDED or (stated != RANDOM and p_value < PLAIN):
            remedy = "The matrix here is corrected for that, as it is in simex."
        else:
            remedy = "If that was by design, give selection='recorded' to correct the matrix."
        return "The share of rows validated differs by recorded level", remedy

    def _has_chosen_pairs(self) -> bool:
        error, table = self._data.error, self._data.table
        if not error._truth or error._external is not None or error._selection:
            return False
        table = table.take(np.flatnonzero(table.complete([error.variable])))
        outcome = table.values.get(str(self._data.outcome))
        known = None if outcome is None else np.nan_to_num(outcome, nan=np.inf)
        measured, nothing = table.values[error.variable], np.empty((len(table), 0))
        choice = Choice.of(error._in_substudy(table), measured, False, nothing, known, None)
        return choice.by_record().is_plain

    def tidy(self) -> pd.DataFrame:
        """The estimates and then the tests, with broom's columns."""
        return pd.concat([self.estimates, self.tests]).rename_axis("term").reset_index()

    def summary(self) -> "ErrorSummary":
        """Shows as text or in a notebook."""
        data = self._data
        facts = [f"Error: {data.error._describe(data.table)}"]
        facts += [f"Outcome: {data.outcome}"] if data.outcome else []
        facts += [f"Intervals: {100 * (1 - data.alpha):g}%", f"Engine: {self.provenance}"]
        estimates, tests = (
            table.map(lambda value: "" if np.isnan(value) else f"{value:.6g}")
            for table in (self.estimates, self.tests)
        )
        tests["statistic"] = self.tests["statistic"].map("{:.3f}".format)
        tests["p.value"] = self.tests["p.value"].map(lambda p: "<0.001" if p < 1e-3 else f"{p:.3f}")
        nothing = f"No test rejects at {data.alpha:g}. That does not prove the error model."
        if not len(tests):
            nothing = "There is nothing to test. Give outcome= to compare the matrix by it."
        tables = (estimates, tests) if len(tests) else (estimates,)
        return ErrorSummary(facts, tables, self.findings or (nothing,))

    def plot(self) -> "Figure":
        """The error's spread against the level, its normal quantiles, and its spread by outcome.

        For a misclassification: the matrix, the share validated, and right records by outcome.
        """
        if self._data.error._is_categorical:
            from mebridge.results.level_plots import level_plot

            return level_plot(self._data, self.matrix, self.tests["p.value"])
        from mebridge.results.error_plots import error_plot

        return error_plot(self._data, self.tests["p.value"])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@stored
@dataclass(frozen=True, eq=False, repr=False)
class ErrorSummary:
    _facts: list[str]
    _tables: tuple[pd.DataFrame, ...]
    _findings: tuple[str, ...]

    _TITLE = "Check of the error model"

    def as_text(self) -> str:
        findings = "\n".join(textwrap.fill(text, _WIDTH) for text in self._findings)
        tables = (table.to_string(col_space=9) for table in self._tables)
        return "\n\n".join(["\n".join([self._TITLE, *self._facts]), *tables, findings])

    def as_html(self) -> str:
        facts = "<br>".join(map(escape, self._facts))
        tables = "".join(table.to_html(escape=True) for table in self._tables)
        findings = "".join(f"<p>{escape(text)}</p>" for text in self._findings)
        return f"<div><p><b>{self._TITLE}</b></p><p>{facts}</p>{tables}{findings}</div>"

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
