"""Tables I, II, III and BI of Freedman, Midthune, Carroll and Kipnis (2008)."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product

from mebridge.api.planning import plan_substudy
from mebridge.studies.papers.freedman_data import (
    METHODS,
    TABLE_BI,
    TABLE_I,
    TABLE_II,
    ByOutcome,
    Scenario,
)
from mebridge.studies.papers.table import Cell, Table, published_cells
from mebridge.studies.setting import Method, Setting

_PAPER = "Freedman, Midthune, Carroll and Kipnis (2008), Table"
_CORRELATIONS = (0.2, 0.4, 0.6, 0.8)
_OPTIONS = {"IM": {"imputations": 10}}
# RC1 divides by the calibration slope. Within this many standard errors of zero, a thousand studies
# are likely to hold a divisor so small that it decides their mean and standard deviation.
_WEAK_SLOPE = 5


def table_1() -> Table:
    return _simulated("freedman-1", f"{_PAPER} I: linear regression", TABLE_I)


def table_2() -> Table:
    return _simulated("freedman-2", f"{_PAPER} II: logistic regression", TABLE_II)


def table_b1() -> Table:
    return _simulated("freedman-b1", f"{_PAPER} BI: asymptotic and empirical errors", TABLE_BI)


def table_3() -> Table:
    pairs = list(product(_CORRELATIONS, _CORRELATIONS))
    cells = [
        cell._replace(formula=partial(_relative_se, *pairs[cell.row - 1], cell.method))
        for cell in published_cells("freedman-3")
    ]
    labels = [f"rho_xy={xy} rho_xw={xw}" for xy, xw in pairs]
    return Table("freedman-3", f"{_PAPER} III: relative standard errors", labels, [], cells)


def _simulated(name: str, title: str, scenarios: Sequence[Scenario]) -> Table:
    settings = [
        Setting(
            _label(each),
            repr(each),
            f"{name} {row}",
            each.simulate,
            {key: Method(partial(each.fit, key), _OPTIONS.get(key, {})) for key in METHODS},
            {"w": each.beta},
        )
        for row, each in enumerate(scenarios, 1)
    ]
    cells = [_completed(cell, scenarios[cell.row - 1]) for cell in published_cells(name)]
    return Table(name, title, [setting.label for setting in settings], settings, cells)


def _completed(cell: Cell, scenario: Scenario) -> Cell:
    if cell.statistic == "asymptotic_se":
        return cell._replace(formula=partial(_asymptotic_se, scenario, cell.method))
    return cell._replace(unsettled=cell.method == "RC1" and _slope_t(scenario) < _WEAK_SLOPE)


def _slope_t(scenario: Scenario) -> float:
    """The expected t statistic of the mean marker on W, among the rows that calibrate."""
    slope, spread = _in_controls(scenario.gamma_x), _in_controls(scenario.var_delta)
    squared = slope**2 / (slope**2 + spread) / (1 + scenario.var_u / 2)
    rows = scenario.substudy / (2 if scenario.design == "case-control" else 1)
    return math.sqrt(rows * squared / (1 - squared))


def _in_controls(value: ByOutcome) -> float:
    return value[0] if isinstance(value, tuple) else value


def _relative_se(rho_xy: float, rho_xw: float, method: str) -> float:
    return plan_substudy(rho_xy=rho_xy, rho_xw=rho_xw).loc[method, "relative_se"]


def _asymptotic_se(scenario: Scenario, method: str) -> float:
    rho_xy, rho_xw = (
        1 / math.sqrt(1 + _in_controls(noise))
        for noise in (scenario.var_epsilon, scenario.var_delta)
    )
    plan = plan_substudy(rho_xy=rho_xy, rho_xw=rho_xw, beta=scenario.beta, n=scenario.substudy)
    return plan.loc[method, "se"]


def _label(scenario: Scenario) -> str:
    names = ["beta", "gamma_x", "var_delta"] if scenario.var_u else ["var_delta", "var_epsilon"]
    names += ["gamma_0"] * isinstance(scenario.gamma_0, tuple)
    words = [scenario.design] * (scenario.design != "linear")
    for name in names:
        value = getattr(scenario, name)
        words.append(f"{name}={'/'.join(map(str, value)) if isinstance(value, tuple) else value}")
    return " ".join(words)
