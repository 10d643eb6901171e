"""Tables 1 to 3 of Zucker, Gorfine, Li, Tadesse and Spiegelman (2013), and misspecified error."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from mebridge.api.bayes import bayes
from mebridge.api.corrected_score import corrected_score
from mebridge.api.huang_wang import huang_wang
from mebridge.api.naive import naive
from mebridge.api.recs import recs
from mebridge.api.simex import simex
from mebridge.results.fit import Fit
from mebridge.studies.papers.table import Cell, Table, exact, published_cells
from mebridge.studies.papers.zucker_data import (
    SCENARIOS,
    TRUE_COEFFICIENT,
    Scenario,
    SimulatedStudy,
)
from mebridge.studies.setting import Method, Setting

_PAPER = "Zucker, Gorfine, Li, Tadesse and Spiegelman (2013)"
_REPLICATIONS = {"MCMC": 100}
_LAMBDAS = (0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.7, 1.9)
_STATISTICS = ("mean", "median", "sd", "iq_sd", "coverage", "failed")


class _Simulated(NamedTuple):
    scenario: Scenario
    seed: int
    study: SimulatedStudy


def _simulate(scenario: Scenario, seed: int) -> _Simulated:
    return _Simulated(scenario, seed, scenario.simulate(seed))


def _fit(method: Callable[..., Fit], simulated: _Simulated, **options: Any) -> Fit:
    scenario, seed, study = simulated
    study = scenario.replicated(seed) if method is huang_wang else study
    errors = None if method is naive else study.errors
    return method(scenario.formula, study.data, errors, **({"family": "binomial"} | options))


def _method(method: Callable[..., Fit], **options: Any) -> Method:
    return Method(partial(_fit, method), options)


def _methods(scenario: Scenario) -> dict[str, Method]:
    """The paper gives no size for H&W's bootstrap. MCMC is a different and much shorter sampler."""
    return {
        "naive": _method(naive),
        "RECS": _method(recs, **scenario.options, check_nodes=False),
        "N&S": _method(corrected_score),
        "SIMEX-Q": _method(simex, lambdas=_LAMBDAS, simulations=100),
        "H&W": _method(huang_wang, bootstrap=30),
        "MCMC": _method(bayes, eta=100, draws=600, warmup=150),
    }


def table_1() -> Table:
    return _table(1, "A", "normal error")


def table_2() -> Table:
    return _table(2, "B", "non-normal error")


def table_3() -> Table:
    return _table(3, "C", "two error-prone covariates")


def misspecified() -> Table:
    """RECS takes skewed error to be normal. Scenario D's own design is in a web appendix."""
    methods = {"naive": _method(naive), "RECS": _method(recs, check_nodes=False)}
    skewed = "modified_chi_square"
    laws = ("skew_normal", "normal"), (skewed, "normal"), (skewed, skewed)
    settings = [
        _setting(f"x={x} error={law} var={size}", Scenario("D", (size, 0, 0), law, x), methods)
        for (law, x), size in product(laws, (0.5, 1.0))
    ]
    cells = [
        Cell(row, method, "w", statistic, exact())
        for row, method, statistic in product(range(1, len(settings) + 1), methods, _STATISTICS)
    ]
    title = f"After {_PAPER}, scenario D: a misspecified error law"
    return Table("zucker-d", title, [setting.label for setting in settings], settings, cells)


def _table(number: int, letter: str, subject: str) -> Table:
    name = f"zucker-{number}"
    settings = [
        _setting(f"{key} var={size}", scenario, _methods(scenario))
        for (key, size), scenario in SCENARIOS.items()
        if key.startswith(letter)
    ]
    labels, cells = [each.label for each in settings], list(published_cells(name, _REPLICATIONS))
    title = f"{_PAPER}, Table {number}: {subject}"
    return Table(name, title, labels, settings, cells, _REPLICATIONS)


def _setting(label: str, scenario: Scenario, methods: Mapping[str, Method]) -> Setting:
    truth = dict.fromkeys(["w1", "z"] if scenario._is_set_c else ["w"], TRUE_COEFFICIENT)
    simulate = partial(_simulate, scenario)
    return Setting(label, repr(scenario), f"zucker {label}", simulate, methods, truth)
