"""The result of any method, from either engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.results.inference import Wald, as_the_analysis_asks, tidy_table
from mebridge.results.output import Output, Provenance
from mebridge.results.steps import Steps
from mebridge.spec.analysis import Analysis
from mebridge.spec.prepared import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mebridge.results.curve import Curve
    from mebridge.results.summary import Summary


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates and their covariance, with the record of how they were reached.

    A fit keeps a copy of the columns it used, so that ``verify`` can run it again. A pickled fit
    therefore holds those data.

    Attributes
    ----------
    params
        The estimates, by term.
    df
        Each term's degrees of freedom for tests and intervals; inf for the normal distribution.
    nobs
        The number of rows used.
    naive
        The fit that ignores the error, on the same rows. A naive fit is its own.
    warnings
        What a reader should know, R's own warnings included.
    analysis, provenance, steps
        What was asked, which code answered, and its intermediate results.
    """

    params: pd.Series
    df: pd.Series
    nobs: int
    warnings: tuple[str, ...]
    analysis: Analysis
    provenance: Provenance
    steps: Steps
    _covariance: pd.DataFrame
    _naive: "Fit | None"
    _study: Study
    _output: Output
    # Supplied by the layer above, which knows the engines.
    _revise: "Callable[[Fit, Analysis], Fit]"

    @property
    def naive(self) -> "Fit":
        return self._naive or self

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.diag(self._covariance)), self._covariance.index)

    @property
    def tvalues(self) -> pd.Series:
        return pd.Series(self._inference().statistics, self.params.index)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided, from the test that goes with the intervals."""
        return pd.Series(self._inference().p_values, self.params.index)

    def cov_params(self) -> pd.DataFrame:
        return self._covariance.copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Lower limits in column 0 and upper in column 1, of the analysis's kind of interval."""
        return pd.DataFrame(self._inference().limits(alpha), self.params.index, [0, 1])

    def tidy(self, *, exponentiate: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """A row for each term, with broom's columns.

        ``exponentiate`` gives odds, rate or hazard ratios. As in broom, it changes the estimate
        and its limits, and leaves the standard error on the link's scale.
        """
        table = tidy_table(self._inference(), self.conf_int(alpha).to_numpy(), exponentiate)
        table.insert(0, "term", self.params.index)
        return table

    def contrast(
        self,
        combination: Any = None,
        *,
        change: Mapping[str, Any] | None = None,
        at: Mapping[str, Any] | None = None,
        exponentiate: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Linear combinations of the coefficients, with the columns of ``tidy``.

        Parameters
        ----------
        combination
            Text such as ``"10*w"`` or ``"w + w:g[T.b]"``, a list of such texts, a dictionary of
            weights by term, or a row of weights for each combination.
        change
            In its place, the effect of taking one variable from one value to another, through
            all its terms: ``{"w": (120, 140)}``, or ``{"w": "iqr"}`` for its quartiles.
        at
            The values of variables that share a term with that one. By default they are at their
            first level or their median, and the row's label says so.
        """
        from mebridge.results.contrasts import contrast

        return contrast(self, combination, change, at, exponentiate, alpha)

    def curve(
        self,
        variable: str,
        reference: Any = None,
        *,
        values: Any = None,
        at: Mapping[str, Any] | None = None,
    ) -> "Curve":
        """The corrected dose-response beside the naive one, with ``tidy()`` and ``plot()``.

        It is the linear predictor at each of ``values``, less that at ``reference``. By default
        those span the central 95% of the variable, and the reference is its median. ``at`` is as
        in ``contrast``.
        """
        from mebridge.results.curve import curve

        return curve(self, variable, reference, values, at)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The corrected estimates beside the naive ones. Shows as text or in a notebook."""
        from mebridge.results.summary import summarise

        return summarise(self, alpha)

    def predict(
        self, data: Any = None, *, which: str = "mean", se: bool = False, alpha: float = 0.05
    ) -> pd.Series | pd.DataFrame:
        """The model's mean, or with ``which="linear"`` its linear predictor.

        The corrected model describes true values, so error-prone columns are taken as true. With
        no ``data``, the fitted rows are used. A row that misses a needed value gets NaN.
        A Cox model's "mean" is the hazard relative to a row of zeros. An outcome with levels gets
        a column of probabilities for each.

        With ``se``, the result has the columns ``estimate``, ``std.error``, ``conf.low`` and
        ``conf.high``, each with one for every level.
        """
        from mebridge.results.prediction import predict

        self._check_it_predicts()
        return predict(self, data, which, alpha if se else None)

    def wald_test(self, hypothesis: Any, *, use_f: bool | None = None) -> Any:
        """A joint test of linear restrictions, returned as statsmodels' ``ContrastResults``.

        ``hypothesis`` is text such as ``"w = 0, g[T.b] = g[T.c]"``, a list of such texts, a matrix
        R for Rβ = 0, or a tuple (R, q) for Rβ = q. The test is F where the terms involved have
        finite degrees of freedom, and χ² otherwise, unless ``use_f`` says which.
        """
        from mebridge.results.wald import wald_test

        return wald_test(self, hypothesis, use_f)

    def plot(self, terms: str | list[str] | None = None) -> "Figure":
        """Corrected and naive estimates with 95% intervals; by default, all but the intercept."""
        from mebridge.results.plots import interval_plot

        return interval_plot(self, terms)

    def _inference(self, weights: Floats | None = None) -> Wald:
        """For each row of ``weights`` times the coefficients; by default, for those themselves."""
        return as_the_analysis_asks(self, weights)

    def _check_it_predicts(self) -> None:
        """Refuse, or warn, where the estimates are not all that a prediction needs."""

    def _author_of(self, quantity: str) -> str:
        return self.provenance._author_of(quantity)

    def _comparable(self) -> "Fit":
        """The fit in mebridge's conventions, where another program's differ by a known factor."""
        return self

    def _details(self) -> list[tuple[str, str]]:
        """Further labelled lines for the summary."""
        return []

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()
