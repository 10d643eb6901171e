"""The result of checking an error model."""

import textwrap
from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge.results.output import Provenance
from mebridge.spec.error_checks import ErrorData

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
}


@stored
@dataclass(frozen=True, eq=False, repr=False)
class ErrorCheck:
    """What replicates or validation data say about the error. It keeps a copy of their columns.

    Attributes
    ----------
    estimates
        Variance components and the reliability, with intervals.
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
        """Of one measurement. ``estimates`` has its interval."""
        return float(self.estimates.loc["reliability", "estimate"])

    @property
    def nobs(self) -> int:
        """The number of rows that show the error."""
        return int(self._data.informative.sum())

    @property
    def findings(self) -> tuple[str, ...]:
        """For each test that rejects at ``alpha``: what it found, and what to do."""
        sentences = []
        for name, test in self.tests[self.tests["p.value"] < self._data.alpha].iterrows():
            trend = "grows" if test["statistic"] > 0 else "shrinks"
            finding, remedy = _FINDINGS.get(name) or _FINDINGS[trend]
            sentences.append(f"{finding} (p = {test['p.value']:.2g}). {remedy}")
        return tuple(sentences)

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
        return ErrorSummary(facts, (estimates, tests), self.findings or (nothing,))

    def plot(self) -> "Figure":
        """The error's spread against the level, its normal quantiles, and its spread by outcome."""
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
