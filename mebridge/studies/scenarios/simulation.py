"""Run users' scenarios, and summarise each method's bias, RMSE and coverage."""

import os
import secrets
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning
from mebridge._pickling import stored
from mebridge.spec.analysis import LARGEST_SEED
from mebridge.spec.options import is_sequence, whole_number
from mebridge.studies.performance import is_wild, performance
from mebridge.studies.runner import MOST_REPLICATIONS, estimates_table, run
from mebridge.studies.scenarios.scenario import Scenario

_GROUPS = ["scenario", "method", "term"]
# Printed as two tables, so that each fits a terminal.
_SHOWN = (
    ["truth", "bias", "bias_mcse", "median_bias", "sd", "rmse", "wild", "warned", "failed"],
    ["mean_se", "median_width", "coverage", "coverage_mcse", "power", "power_mcse"],
)
# Past this share, the fits that succeeded may not be typical.
_MANY_FAILED = 0.01
# Wild estimates get a note when they multiply the SD by more than this.
_WILD_INFLATION = 1.25


@stored
@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """How each method did in simulated studies. docs/simulation.md describes the columns.

    Attributes
    ----------
    table
        Bias, RMSE, coverage and more, indexed by scenario, method and term.
    estimates
        Every simulated study's estimates and intervals, or the reason that its fit failed.
    warnings
        The methods that often failed, each with the first reason.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    replications: int
    seed: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        shown = [part.to_string(float_format="{:.4f}".format) for part in self._brief()]
        return "\n".join([self._heading(), "\n\n".join(shown), *self._notes(), *self.warnings])

    def _repr_html_(self) -> str:
        texts = (self._heading(), *self._notes(), *self.warnings)
        heading, *notes = (f"<p>{escape(each)}</p>" for each in texts)
        shown = [part.to_html(float_format="{:.4f}".format) for part in self._brief()]
        return "".join([heading, *shown, *notes])

    def _heading(self) -> str:
        return f"{self.replications:,} simulated studies of each scenario, seed {self.seed}"

    def _brief(self) -> list[pd.DataFrame]:
        slopes = self.table[self.table.index.get_level_values("term") != "Intercept"]
        return [slopes.filter(columns) for columns in _SHOWN]

    def _notes(self) -> list[str]:
        """Where a few wild estimates of X's effect drive the mean and the SD."""
        done = self.estimates[(self.estimates["term"] == "w") & self.estimates["failure"].isna()]
        notes = []
        for (label, method), fits in done.groupby(["scenario", "method"], sort=False):
            errors = fits["estimate"] - fits["truth"]
            rest = errors[~is_wild(errors)]
            if errors.std() > _WILD_INFLATION * rest.std():
                notes.append(
                    f"Heavy tails: {method} in scenario {label} is wild in "
                    f"{len(errors) - len(rest):,} of {len(errors):,} fits. Without those, bias is "
                    f"{rest.mean():.4f} and sd {rest.std():.4f}. Its bias, sd and rmse may never "
                    "settle, so read median_bias and coverage too."
                )
        return notes


def simulate(
    scenario: Scenario | Sequence[Scenario],
    *,
    replications: int = 1000,
    seed: int | None = None,
    n_jobs: int = 1,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Simulation:
    """Simulate a study many times, and measure each method's bias, RMSE and coverage.

    Parameters
    ----------
    scenario
        A ``Scenario``, or a list of them to compare.
    seed
        None picks one, kept in the result. Results never depend on the number of workers.
    n_jobs
        The number of workers; -1 uses every core.
    checkpoint
        A file that keeps finished fits. A later call with the same scenarios and seed reuses them.
    """
    scenarios: list[Any] = list(scenario) if is_sequence(scenario) else [scenario]  # type: ignore[arg-type]
    if not scenarios or not all(isinstance(each, Scenario) for each in scenarios):
        raise MebridgeError("simulate needs a Scenario, or a list of them.")
    labels = [each.name or str(number) for number, each in enumerate(scenarios, 1)]
    if len(set(labels)) < len(labels):
        raise MebridgeError("Two scenarios have the same name. Give each its own.")
    replications = whole_number("replications", replications, 2, MOST_REPLICATIONS)
    if seed is None and checkpoint is not None:
        raise MebridgeError("A run can be resumed only from the same seed. Give one, as seed=1.")
    seed = secrets.randbelow(LARGEST_SEED) if seed is None else seed
    settings = [each._setting(label) for each, label in zip(scenarios, labels, strict=True)]
    sizes = {(row, m): replications for row, each in enumerate(settings, 1) for m in each.methods}
    estimates = estimates_table(
        settings, run("simulation", settings, sizes, seed, n_jobs, checkpoint)
    )
    estimates.insert(0, "scenario", [labels[row - 1] for row in estimates.pop("row")])
    groups = dict(iter(estimates.groupby(_GROUPS, sort=False)))
    index = pd.MultiIndex.from_tuples(groups, names=_GROUPS)
    table = pd.DataFrame([performance(fits) for fits in groups.values()], index)
    messages = tuple(
        f"{method} failed in {len(reasons):,} of {replications:,} studies of scenario {label}, "
        f"which its figures leave out. The first: {reasons.iloc[0]}"
        for (label, method, term), fits in groups.items()
        if term == "w" and len(reasons := fits["failure"].dropna()) > _MANY_FAILED * replications
    )
    for message in messages:
        warnings.warn(message, MebridgeWarning, stacklevel=2)
    return Simulation(table, estimates, replications, int(seed), messages)
