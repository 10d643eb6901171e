"""SIMEX's simulation step for a user's own estimator: perturb the table, and call it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._progress import Advance, progress
from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import MOST_FAILED_SHARE
from mebridge.native.simex.dependent_rows import clustered_covariance
from mebridge.native.simex.perturbation import Perturbations
from mebridge.native.simex.simulation import Curves, Moments
from mebridge.numerics.rrandom import RRandom
from mebridge.spec.estimator_result import Estimates, read_estimates
from mebridge.spec.prepared import Study
from mebridge.spec.prepared_for_estimator import POSITION
from mebridge.spec.sample import Sample

# Doubled rows leave a half of an independent variance, and all of a clustered one.
_HALVED = 0.7


class Estimator:
    """The user's function on one sample. Each call gets a table of its own, which it may change."""

    def __init__(self, study: Study, sample: Sample, terms: list[str] | None = None) -> None:
        assert study.frame is not None
        self._function, self._options = study.analysis._estimator, study.analysis.options
        self._table = _rows_of(study.frame, sample, is_resample=sample is not study.sample)
        # One cell of the user's column for each level, so that redrawn levels keep their type.
        self._levels = {}
        for error in study.analysis._misclassified:
            values, first = np.unique(study.sample.values[error.variable], return_index=True)
            cells = study.frame[error.variable].iloc[study.rows[first]]
            self._levels[error.variable] = values, cells
        is_jackknife = self._options["variance"] == "jackknife"
        self._cluster = sample.cluster if is_jackknife else None
        self._is_unchecked = False
        self.naive = self._call({}, terms)

    def covariance_doubts(self) -> list[str]:
        """Copies of rows within their own units add nothing, so must not halve a variance."""
        if not (self._cluster and self._is_unchecked) or self.naive.covariance is None:
            return []
        assert self._function is not None
        table = self._table
        if not table[self._cluster].duplicated().any():
            return []
        try:
            again = read_estimates(self._function(pd.concat([table, table], ignore_index=True)))
        except Exception:  # Such as one that needs distinct times, and so knows of the units.
            return []
        if again.covariance is None or again.terms != self.naive.terms:
            return []
        if (np.diag(again.covariance) > _HALVED * np.diag(self.naive.covariance)).any():
            return []
        return [
            "The estimator's covariance takes rows to be independent, but those with the same "
            f"{self._cluster!r} share an error, so the standard errors may be far too small. "
            "Return a covariance that allows for that, or use variance='bootstrap'."
        ]

    def simulate(self, errors: Perturbations, stream: RRandom) -> Curves:
        total = self._options["simulations"] * len(self._options["lambdas"])
        with progress("Simulating", total) as advance:
            return self._curves(errors, stream, advance)

    def _curves(self, errors: Perturbations, stream: RRandom, advance: Advance) -> Curves:
        naive, simulations = self.naive, self._options["simulations"]
        no_covariance = np.zeros((len(naive.terms),) * 2)
        means, spreads, failures = [naive.values], [], []
        jackknife = [no_covariance if naive.covariance is None else naive.covariance]
        for lambda_ in self._options["lambdas"]:
            moments, draw, causes = Moments(means[-1]), errors.at(lambda_), []
            for _ in range(simulations):
                try:
                    refit = self._call(draw(1, stream), naive.terms)
                    if refit.covariance is None and self._options["variance"] == "jackknife":
                        raise MebridgeError("The estimator gave no covariance.")
                except MebridgeError as failure:
                    causes.append(str(failure))
                    continue
                finally:
                    advance(1)
                covariance = no_covariance if refit.covariance is None else refit.covariance
                moments.add(refit.values[None], covariance[None])
            if len(causes) > MOST_FAILED_SHARE * simulations:
                raise MebridgeError(
                    f"At lambda = {lambda_:g}, {len(causes)} of {simulations} refits failed, too "
                    "many to trust the rest. Make the estimator more robust, or use smaller "
                    f"lambdas. The first: {causes[0]}"
                )
            means.append(moments.mean())
            jackknife.append(moments.jackknife())
            spreads.append(moments.spread())
            failures.append(len(causes))
        lambdas = np.array([0, *self._options["lambdas"]])
        curves = Curves(lambdas, np.array(means), np.array(jackknife), np.array(failures), None)
        return replace(curves, spreads=np.array(spreads)) if self._cluster else curves

    def _estimates(self, table: pd.DataFrame) -> Estimates:
        assert self._function is not None
        if not self._cluster:
            return read_estimates(self._function(table))
        returned = self._function(table.copy())
        result = read_estimates(returned)
        if result.covariance is None:
            return result
        covariance = clustered_covariance(returned, table, self._cluster)
        self._is_unchecked |= covariance is None
        return result if covariance is None else result._replace(covariance=covariance)

    def _call(self, drawn: dict[str, Floats], terms: list[str] | None) -> Estimates:
        table = self._table.copy()
        for name, (column,) in drawn.items():
            if name in self._levels:
                values, cells = self._levels[name]
                table[name] = cells.iloc[np.searchsorted(values, column)].set_axis(table.index)
            else:
                table[name] = column
        try:
            result = self._estimates(table)
        except MebridgeError:
            raise
        except Exception as error:
            raise MebridgeError(
                f"The estimator raised {type(error).__name__}: {error}. It must run on a pandas "
                "table of the rows used."
            ) from error
        if terms is None or result.terms == terms:
            return result
        if sorted(result.terms) != sorted(terms):
            raise MebridgeError(
                f"The estimator's terms changed from {quoted(terms)} to {quoted(result.terms)}."
            )
        order = [result.terms.index(term) for term in terms]
        covariance = None if result.covariance is None else result.covariance[np.ix_(order, order)]
        return Estimates(terms, result.values[order], covariance)


def _rows_of(frame: pd.DataFrame, sample: Sample, is_resample: bool) -> pd.DataFrame:
    derived = dict(sample.derived)
    positions = derived.pop(POSITION).astype(int)
    table = frame.iloc[positions].copy()
    for name, column in derived.items():
        table[name] = column
    if not is_resample:
        return table
    for name, codes in (sample.units or {}).items():
        table[name] = codes + 1
    if sample.cluster:
        # A cluster drawn twice is two clusters to a mixed model. Each starts at its first row.
        clusters = sample.clusters
        first = positions[np.unique(clusters, return_index=True)[1]]
        table[sample.cluster] = np.cumsum(positions == first[clusters])
    return table.reset_index(drop=True)
