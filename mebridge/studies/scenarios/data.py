"""Draw one study of a user's scenario.

Seeded results and checkpoints rest on the order of the draws, so it must never change.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.numerics.rrandom import RRandom
from mebridge.spec.errors import ErrorDescription, Known, Markers, Replicates, Validation
from mebridge.studies.laws import draw

if TYPE_CHECKING:
    from mebridge.studies.scenarios.scenario import Scenario

_LARGEST_MEAN_COUNT = 1e9
# People drawn at a time in the search for cases and controls, and the most that it may need.
_BATCH, _MOST_SCREENED = 8192, 100_000_000

_Columns = dict[str, Floats]


class Drawn(NamedTuple):
    """What the analyst has, and the true exposure of every row."""

    data: pd.DataFrame
    error: ErrorDescription
    x: Floats


def draw_study(scenario: "Scenario", seed: int) -> Drawn:
    stream, n, external = RRandom(seed), scenario.n, None
    sample = _case_control if scenario.sampling == "case-control" else _cohort
    table = _measured(scenario, stream, sample(scenario, stream, n))
    x = table.pop("x")
    beyond = np.arange(n) >= (scenario.substudy or n)
    if scenario.design == "external_validation":
        people = _cohort(scenario, stream, scenario.substudy or 0)
        external = pd.DataFrame(_measured(scenario, stream, people))
    elif scenario.design == "internal_validation":
        table["x"] = np.where(beyond, np.nan, x)
    elif scenario.design == "replicates":
        table["w1"] = table.pop("w")
        for name in _numbered(scenario, "w")[1:]:
            table[name] = np.where(beyond, np.nan, _measure(scenario, stream, x, table["y"]))
    elif scenario.design == "markers":
        for name in _numbered(scenario, "m"):
            marker = x + (scenario.marker_sd or 0.0) * stream.rnorm(n)
            table[name] = np.where(beyond, np.nan, marker)
    return Drawn(pd.DataFrame(table), described_error(scenario, external), x)


def described_error(scenario: "Scenario", external: pd.DataFrame | None) -> ErrorDescription:
    if scenario.design == "known":
        return Known("w", sd=_error_sd(scenario))
    if scenario.design == "replicates":
        return Replicates("w", _numbered(scenario, "w"))
    if scenario.design == "markers":
        return Markers("w", _numbered(scenario, "m"))
    return Validation("w", truth="x", data=external)


def check_counts(scenario: "Scenario") -> None:
    """Refuse a study with no events, cases or controls, or whose search for them would not end."""
    if scenario.event_share is not None and not _count(scenario.event_share, scenario.n):
        raise MebridgeError(
            f"event_share={scenario.event_share} gives no event in {scenario.n:,} rows. Raise it."
        )
    if scenario.sampling != "case-control":
        return
    cases = _count(_case_share(scenario), scenario.n)
    _, predictor = _covariates(scenario, RRandom(1), _BATCH)
    for group, wanted, sign in (("cases", cases, 1), ("controls", scenario.n - cases, -1)):
        if not wanted:
            raise MebridgeError(
                f"case_share={scenario.case_share} gives no {group} in {scenario.n:,} rows. "
                "Bring it nearer to 0.5."
            )
        if wanted > _MOST_SCREENED * expit(sign * predictor).mean():
            raise MebridgeError(
                f"Finding {wanted:,} {group} would take over {_MOST_SCREENED:,} simulated people "
                "for each study. Bring intercept, the population's log odds, nearer to 0."
            )


def _cohort(scenario: "Scenario", stream: RRandom, rows: int) -> _Columns:
    covariates, predictor = _covariates(scenario, stream, rows)
    if scenario.event_share is not None:
        return _follow_up(stream, predictor, scenario.event_share) | covariates
    return {"y": _outcome(scenario, stream, predictor), **covariates}


def _case_control(scenario: "Scenario", stream: RRandom, rows: int) -> _Columns:
    """Cases are spread evenly, so that the first rows, the sub-study, have the same share."""
    y = np.diff(np.floor(_case_share(scenario) * np.arange(rows + 1) + 0.5))
    vacant = [np.flatnonzero(y == status) for status in (0, 1)]
    sample: _Columns = {}
    while any(map(len, vacant)):
        people = _cohort(scenario, stream, _BATCH)
        sample = sample or {name: np.empty(rows) for name in people}
        for status, places in enumerate(vacant):
            found = np.flatnonzero(people["y"] == status)[: len(places)]
            for name, values in people.items():
                sample[name][places[: len(found)]] = values[found]
            vacant[status] = places[len(found) :]
    return sample


def _covariates(scenario: "Scenario", stream: RRandom, rows: int) -> tuple[_Columns, Floats]:
    """Any Z and then X, with the linear predictor."""
    x, exact = draw(scenario.exposure_law, stream, rows), {}
    predictor = scenario.intercept + scenario.effect * x
    if scenario.covariate_effect is not None:
        noise = math.sqrt(1 - scenario.correlation**2) * stream.rnorm(rows)
        exact["z"] = scenario.correlation * x + noise
        predictor += scenario.covariate_effect * exact["z"]
    return {**exact, "x": x}, predictor


def _outcome(scenario: "Scenario", stream: RRandom, predictor: Floats) -> Floats:
    if scenario.family == "gaussian":
        return predictor + (scenario.residual_sd or 1.0) * stream.rnorm(len(predictor))
    if scenario.family == "binomial":
        return (stream.runif(len(predictor)) < expit(predictor)).astype(float)
    from scipy.stats import poisson

    if predictor.max() > math.log(_LARGEST_MEAN_COUNT):
        raise MebridgeError(
            f"A simulated row's mean count is over {_LARGEST_MEAN_COUNT:,.0f}. The intercept "
            "and effects are on the log scale, so give smaller ones."
        )
    return poisson.ppf(stream.runif(len(predictor)), np.exp(predictor))


def _follow_up(stream: RRandom, predictor: Floats, event_share: float) -> _Columns:
    """Follow everyone until the stated share has had the event.

    A Cox fit uses only the order of the times. Ranks keep it, and unlike exponential times can
    neither overflow nor fall so close together as to be taken for ties.
    """
    log_times = np.log(-np.log(stream.runif(len(predictor)))) - predictor
    ranks = log_times.argsort().argsort() + 1.0
    events = max(1, _count(event_share, len(ranks)))
    return {"time": np.minimum(ranks, events), "y": (ranks <= events).astype(float)}


def _measured(scenario: "Scenario", stream: RRandom, people: _Columns) -> _Columns:
    outcome = {name: people[name] for name in ("time", "y") if name in people}
    return outcome | {"w": _measure(scenario, stream, people["x"], people["y"])} | people


def _measure(scenario: "Scenario", stream: RRandom, x: Floats, y: Floats) -> Floats:
    systematic = scenario.error_intercept + scenario.error_slope * x + scenario.error_on_outcome * y
    return systematic + _error_sd(scenario) * draw(scenario.error_law, stream, len(x))


def _error_sd(scenario: "Scenario") -> float:
    return scenario.error_sd or math.sqrt(1 / (scenario.reliability or 1) - 1)


def _case_share(scenario: "Scenario") -> float:
    return scenario.case_share or 0.5


def _count(share: float, rows: int) -> int:
    return math.floor(share * rows + 0.5)


def _numbered(scenario: "Scenario", stem: str) -> list[str]:
    return [f"{stem}{number}" for number in range(1, (scenario.replicates or 2) + 1)]
