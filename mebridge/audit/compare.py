"""Compare two fits, quantity by quantity, in the order they were computed."""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.api.engines import Engine, run_study
from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.monte_carlo import compare_posteriors
from mebridge.audit.statistical import compare_over_seeds
from mebridge.audit.tolerances import FIRST_LOOK, MOST_SEEDS, TOLERANCES, UNSEEDED_RUNS
from mebridge.audit.unseeded import compare_unseeded
from mebridge.results.fit import Fit
from mebridge.results.sampled import SampledFit
from mebridge.spec.options import one_of, whole_number

_ROWS = "rows used"
_MAY_BE_INFINITE = ("degrees of freedom", "intervals")


def compare(a: Fit, b: Fit, *, mode: str | None = None, seeds: int | None = None) -> Agreement:
    """Compare rows used, terms, steps, estimates, covariance, intervals and p-values.

    Values are matched by name. A NaN, or a term that only one fit has, never passes.

    Parameters
    ----------
    mode
        ``"statistical"`` is for codes that cannot share random draws. It runs both again over
        derived seeds, and passes only on showing that their mean estimates and standard errors
        lie within fixed margins of each other. The default is ``"exact"``, except for two different
        runs of a sampler, which are compared statistically through their Monte Carlo errors,
        and for a saved SIMEX run without its seed.
    seeds
        The most seeds that the statistical mode may use; 640 by default, or 40 for a saved run.
    """
    _check_is_fit(a)
    _check_is_fit(b)
    most, comparison = _most_seeds(mode, seeds), _Comparison(a, b)
    if a.provenance._is_unseeded or b.provenance._is_unseeded:
        if mode == "exact":
            raise MebridgeError("An exact comparison needs the run's seed. Give it to from_r.")
        exact = list(comparison.checks_before_simulating())
        return compare_unseeded(a, b, exact, comparison.worst, most if seeds else UNSEEDED_RUNS)
    if mode == "statistical":
        return compare_over_seeds(a, b, list(comparison.checks_of_the_data()), most)
    if mode is None and _is_sampled(a) and _is_sampled(b) and not a.params.equals(b.params):
        return compare_posteriors(a, b, list(comparison.checks_before_sampling()))
    checks = tuple(comparison.checks())
    return Agreement(a, b, tuple(comparison.left_out), checks)


def verify(
    fit: Fit, *, engine: "Engine | None" = None, mode: str | None = None, seeds: int | None = None
) -> Agreement:
    """Run a fit's analysis again on the other engine, or on ``engine``, and compare the two.

    ``mode`` and ``seeds`` are those of ``compare``.
    """
    _check_is_fit(fit)
    _most_seeds(mode, seeds)
    if engine is None:
        engine = "r" if fit.provenance.engine == "python" else "python"
    return compare(fit, run_study(fit._study, engine), mode=mode, seeds=seeds)


def _is_sampled(fit: Fit) -> TypeGuard[SampledFit]:
    return isinstance(fit, SampledFit) and fit._is_sampled


def _most_seeds(mode: str | None, seeds: int | None) -> int:
    mode = "exact" if mode is None else mode
    if one_of("mode", mode, ("exact", "statistical")) == "exact" and seeds is not None:
        raise MebridgeError("seeds= belongs to mode='statistical'. Add that, or leave seeds out.")
    return MOST_SEEDS if seeds is None else whole_number("seeds", seeds, FIRST_LOOK, 100_000)


def _check_is_fit(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise MebridgeError(f"Expected a fit from mebridge, not a {type(fit).__name__}.")


class _Comparison:
    def __init__(self, a: Fit, b: Fit) -> None:
        self._a, self._b = a._comparable(), b._comparable()
        self._closed_form = all(f.analysis._spec.is_closed_form(f.analysis) for f in (a, b))
        self._errors = pd.concat([a.bse, b.bse], axis=1).max(axis=1)
        self.left_out: dict[str, None] = {}

    def checks_of_the_data(self) -> Iterator[Check]:
        """Those that no random draw affects."""
        yield from self._rows_and_terms()
        for name in ("design matrix", "outcome"):
            if name in self._a.steps:
                yield from self._step(name)

    def checks_before_sampling(self) -> Iterator[Check]:
        yield from self._rows_and_terms()
        for name in self._a.steps:
            if name not in (_ROWS, *SampledFit.SAMPLED_STEPS):
                yield from self._step(name)

    def checks_before_simulating(self) -> Iterator[Check]:
        yield from self.checks_of_the_data()
        yield from self._step("naive estimates")
        errors = self._a.naive.bse, self._b.naive.bse
        yield _worst(self._by_term("naive standard errors", "standard errors", *errors))

    def worst(self, quantity: str, kind: str, a: pd.DataFrame, b: pd.DataFrame) -> Check:
        return _worst(self._cells(quantity, kind, a, b))

    def checks(self) -> Iterator[Check]:
        a, b = self._a, self._b
        yield from self._rows_and_terms()
        for name in {**a.steps._steps, **b.steps._steps}:
            if name != _ROWS:
                yield from self._step(name)
        yield from self._by_term("estimates", "estimates", a.params, b.params)
        if self._both_report("standard errors"):
            yield from self._by_term("standard errors", "standard errors", a.bse, b.bse)
        if self._both_report(name := "covariance"):
            yield _worst(self._cells(name, "estimate covariance", a.cov_params(), b.cov_params()))
        if self._both_report(name := "degrees of freedom"):
            yield _worst(self._by_term(name, name, a.df, b.df))
        for name, read in (("intervals", _own_limits), ("p-values", _own_p_values)):
            first, second = read(a), read(b)
            if self._both_report(name, first is not None and second is not None):
                yield _worst(self._cells(name, name, first, second))
        if a.naive is a or b.naive is b:
            return
        is_shown = _shows_its_naive_fit(a) and _shows_its_naive_fit(b)
        if not is_shown and self._both_report("naive estimates"):
            naive = ("naive coefficients", "estimates", a.naive.params, b.naive.params)
            yield _worst(self._by_term(*naive))
        if self._both_report(name := "naive standard errors"):
            yield _worst(self._by_term(name, "standard errors", a.naive.bse, b.naive.bse))

    def _both_report(self, quantity: str, is_present: bool = True) -> bool:
        """A pass needs two separate computations. Anything else is listed as not compared."""
        if is_present and all(fit.provenance._reports(quantity) for fit in (self._a, self._b)):
            return True
        self.left_out[quantity] = None
        return False

    def _rows_and_terms(self) -> Iterator[Check]:
        a, b = self._a, self._b
        yield from self._step(_ROWS)
        if a.nobs != b.nobs and self._both_report(_ROWS):
            yield Check(_ROWS, "nobs", a.nobs, b.nobs, abs(a.nobs - b.nobs), 0, False)
        first, second = self._a.params.index, self._b.params.index
        for term in (odd := first.symmetric_difference(second, sort=False)):
            yield Check("terms", term, float(term in first), float(term in second), 1, 0, False)
        if odd.empty:
            yield Check("terms", "count", len(first), len(second), 0, 0, True)

    def _step(self, name: str) -> Iterator[Check]:
        a, b = self._a, self._b
        if not self._both_report(name, name in a.steps and name in b.steps):
            return
        first, second = a.steps[name], b.steps[name]
        # A user's own work may give the number of its rows, but not which they were. Of the
        # outcome's columns, a saved fit may lack some, such as a Cox model's strata.
        if name in (_ROWS, "outcome") and (a.provenance._is_foreign or b.provenance._is_foreign):
            first, second = first.align(second, join="inner", axis=1)
        yield _worst(self._cells(name, a.steps._steps[name].kind, first, second))

    def _by_term(self, quantity: str, kind: str, a: pd.Series, b: pd.Series) -> list[Check]:
        return self._cells(quantity, kind, a.to_frame("value").T, b.to_frame("value").T)

    def _cells(self, quantity: str, kind: str, a: pd.DataFrame, b: pd.DataFrame) -> list[Check]:
        rows, columns = a.index.union(b.index, sort=False), a.columns.union(b.columns, sort=False)
        first, second = (f.reindex(index=rows, columns=columns).to_numpy(float) for f in (a, b))
        limits = TOLERANCES[kind]
        tolerance = limits.closed_form if self._closed_form else limits.iterative
        if not first.size:
            return [Check(quantity, "nothing to compare", np.nan, np.nan, np.nan, tolerance, False)]
        with np.errstate(all="ignore"):
            pair = (
                np.log(np.maximum([first, second], 1e-300))
                if kind == "p-values"
                else (first, second)
            )
            scaled = np.abs(pair[0] - pair[1]) / self._scale(kind, pair[0], pair[1], columns)
        # Equal values pass even on a scale of zero. Only these two kinds may be infinite.
        equal = (first == second) & (np.isfinite(first) | (kind in _MAY_BE_INFINITE))
        scaled[equal] = 0
        return [
            Check(
                quantity,
                str(column) if row == "value" and len(rows) == 1 else f"{row}, {column}",
                float(first[i, j]),
                float(second[i, j]),
                float(scaled[i, j]),
                tolerance,
                bool(scaled[i, j] <= tolerance),
            )
            for i, row in enumerate(rows)
            for j, column in enumerate(columns)
        ]

    def _scale(self, kind: str, first: Floats, second: Floats, columns: pd.Index) -> Floats:
        size = np.fmax(np.abs(first), np.abs(second))
        if kind == "exact":
            return np.ones(1)
        if kind == "p-values":
            return np.fmax(size, 1)
        if kind in ("digest", "closed", "variances"):
            return np.fmax.reduce(size, axis=0)
        if kind in ("covariance", "estimate covariance"):
            return np.outer(np.sqrt(np.diag(size)), np.sqrt(np.diag(size)))
        if kind == "estimates":
            return np.fmax(size, self._errors.reindex(columns).to_numpy())
        if kind == "intervals":
            half_width = (first[1] - first[0]) / 2
            # Beside an infinite limit, any finite one would pass.
            errors = self._errors.reindex(columns).to_numpy()
            return np.fmax(size, np.where(np.isinf(half_width), errors, half_width))
        return size


def _own_limits(fit: Fit) -> pd.DataFrame | None:
    """An R fit's ``conf_int`` is Python's arithmetic, so R's side is what R itself returned."""
    estimate, rows = fit._output.estimate, ["lower", "upper"]
    if fit.provenance.engine == "python":
        return fit.conf_int().set_axis(rows, axis=1).T
    return (
        None if estimate.limits is None else pd.DataFrame(estimate.limits.T, rows, estimate.terms)
    )


def _own_p_values(fit: Fit) -> pd.DataFrame | None:
    estimate = fit._output.estimate
    if fit.provenance.engine == "python":
        return fit.pvalues.to_frame("value").T
    if estimate.p_values is None:
        return None
    return pd.DataFrame(estimate.p_values[None], ["value"], estimate.terms)


def _shows_its_naive_fit(fit: Fit) -> bool:
    """Whether comparing the steps has already compared the naive estimates that a user sees."""
    step = fit.steps.get("naive estimates")
    return step is not None and step.to_dict("records") == [fit.naive.params.to_dict()]


def _worst(checks: list[Check]) -> Check:
    return max(checks, key=lambda check: np.inf if np.isnan(check.difference) else check.difference)
