"""The bootstrap that every method shares (docs/models.md gives its draws)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge._typing import Bools, Floats, Ints
from mebridge.execution.workers import map_seeds
from mebridge.numerics.rrandom import RRandom, derived_seeds
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# Past this share of failures, the survivors are no longer a fair sample.
MOST_FAILED_SHARE = 0.2

_Result = TypeVar("_Result")


@stored
@dataclass(frozen=True, eq=False)
class Resamples(Generic[_Result]):
    """The results that succeeded, by resample number, and the reasons for the rest."""

    results: dict[int, _Result]
    failures: list[str]

    @property
    def warnings(self) -> list[str]:
        if not self.failures:
            return []
        return [
            f"{len(self.failures)} of {len(self.results) + len(self.failures)} bootstrap resamples "
            f"failed and were left out, so the standard errors may be too small. "
            f"The first: {self.failures[0]}"
        ]

    def summarise(
        self, terms: Sequence[str], estimates: Callable[[_Result], Floats] = np.asarray
    ) -> tuple[Floats, list[Step]]:
        """The covariance of the resampled estimates, and the steps that record them."""
        table = np.array([estimates(result) for result in self.results.values()])
        return np.atleast_2d(np.cov(table, rowvar=False)), [
            Step.of("failed resamples", "exact", len(self.failures), ["count"]),
            Step.of("bootstrap estimates", "estimates", table, terms, self.results),
        ]


def bootstrap(
    study: Study, statistic: Callable[[Sample, RRandom], _Result], n_jobs: int
) -> Resamples[_Result]:
    """``statistic`` on each resample, with the stream that drew it. A refusal counts as failure."""
    analysis = study.analysis
    assert analysis.seed is not None
    seeds = derived_seeds(analysis.seed, analysis.options["bootstrap"])
    outcomes = map_seeds(partial(_attempt, study.sample, _draws(study), statistic), seeds, n_jobs)
    failures = [str(each) for each in outcomes if isinstance(each, MebridgeError)]
    if len(failures) > MOST_FAILED_SHARE * len(seeds):
        raise MebridgeError(
            f"{len(failures)} of {len(seeds)} bootstrap resamples failed, too many to trust the "
            f"rest. Use another variance or a simpler model. The first: {failures[0]}"
        )
    results = {b: r for b, r in enumerate(outcomes, 1) if not isinstance(r, MebridgeError)}
    return Resamples(results, failures)


class _Draws:
    """Whole groups of one table's rows, drawn within strata so that a resample keeps the design."""

    def __init__(self, groups: Ints, memberships: Sequence[Bools] = ()) -> None:
        self._sizes = np.bincount(groups)
        self._rows = np.argsort(groups, kind="stable")
        self._ends = np.cumsum(self._sizes)
        stratum = np.zeros(len(self._sizes), dtype=np.int64)
        for member in memberships:
            stratum = pd.factorize(2 * stratum + (np.bincount(groups, member) > 0))[0]
        count = stratum.max(initial=0) + 1
        self._strata = [np.flatnonzero(stratum == each) for each in range(count)]

    def rows(self, stream: RRandom) -> Ints:
        groups = np.concatenate([stream.sample(stratum, replace=True) for stratum in self._strata])
        sizes = self._sizes[groups]
        shifts = np.repeat(self._ends[groups] - np.cumsum(sizes), sizes)
        return self._rows[np.arange(len(shifts)) + shifts]


def _draws(study: Study) -> list[_Draws]:
    """The main table's, and then each external table's."""
    sample = study.sample
    # Fixing the number of rows that a record chose would also fix how common that record is.
    fixed = [error for error in study.analysis.errors if not sample.chosen_by_record(error)]
    memberships = [error._in_substudy(sample.table) for error in fixed]
    if study.analysis._is_case_control:
        memberships.append(sample.outcome == 1)
    external = [_Draws(sample.units_in(index).codes) for index in range(len(sample.externals))]
    return [_Draws(sample.clusters, memberships), *external]


def _attempt(
    sample: Sample, draws: list[_Draws], statistic: Callable[[Sample, RRandom], _Result], seed: int
) -> _Result | MebridgeError:
    stream = RRandom(seed)
    rows, *external_rows = (each.rows(stream) for each in draws)
    try:
        return statistic(sample.take(rows, external_rows), stream)
    except MebridgeError as refusal:
        return MebridgeError(str(refusal))  # Without its traceback, which holds the resample.
