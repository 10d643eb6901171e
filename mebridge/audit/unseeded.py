"""A saved SIMEX run whose seed is not known, against many runs here (docs/saved-r-fits.md).

Whatever no draw affects is compared exactly. The rest must look like one more of our own runs.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.api.engines import rerun
from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.statistical import StatisticalAgreement
from mebridge.audit.tolerances import EQUIVALENCE_LEVEL, FALSE_ALARM_LEVEL, UNSEEDED_MARGIN
from mebridge.numerics.extrapolation import fit_extrapolant
from mebridge.numerics.rrandom import derived_seeds
from mebridge.results.fit import Fit

MEANS, AVERAGE = "means by lambda", "average over lambdas"
_VARIANCES, _REFITS = "variances by lambda", "means of refits"
# Rows of the comparison that hold R's results under another name than a step's.
DERIVED = (AVERAGE, "extrapolation", "extrapolation of variances")
# The worst of two tables' cells, under a quantity's name and by a kind of tolerance.
_Worst = Callable[[str, str, pd.DataFrame, pd.DataFrame], Check]


@dataclass(frozen=True, eq=False, repr=False)
class UnseededAgreement(StatisticalAgreement):
    """In ``table``, the saved run stands against the mean of the others.

    ``low`` and ``high`` bound the difference in standard errors. ``tolerance`` is as much as Monte
    Carlo error explains, and for the average over lambdas is at most the margin.
    """

    @property
    def verdict(self) -> str:
        if self.passed:
            return "equivalent"
        exact = self._checks[: len(self._checks) - len(self._bounds)]
        is_different = self._differing or not all(check.passed for check in exact)
        return "different" if is_different else "inconclusive"

    def _findings(self) -> list[str]:
        if not self._bounds and self.verdict == "different":
            return ["Statistical comparison: not run.", *Agreement._findings(self)]
        lines = [
            f"Statistical comparison of a run without its seed against {len(self.seeds)} runs "
            f"here: {self.verdict}."
        ]
        tested = self.table.dropna(subset="low")
        tested = tested.assign(share=tested.difference / tested.tolerance)
        for quantity, rows in tested.groupby("quantity", sort=False):
            row = rows.sort_values("share").iloc[-1]
            lines.append(
                f"  {quantity} [{row.element}]: {row.a:.6g} and {row.b:.6g} differ by "
                f"{row.low:+z.3f} to {row.high:+z.3f} standard errors "
                f"(allowed ±{row.tolerance:.2f})"
            )
        if self.verdict == "inconclusive":
            lines.append("  This is not a pass. Give the seed, or run simex with a larger B.")
        return lines + [f"  {remark}" for remark in self._remarks]


def compare_unseeded(
    a: Fit, b: Fit, exact: Sequence[Check], worst: _Worst, count: int
) -> UnseededAgreement:
    """``exact`` are the checks of the data and of the naive fit."""
    saved, live = (a, b) if a.provenance._is_unseeded else (b, a)
    _check_comparable(saved, live)
    checks = list(exact)
    if all(check.passed for check in checks):
        for name, kind, *pair in _own_arithmetic(saved):
            checks.append(worst(name, kind, *(pair if saved is a else pair[::-1])))
    compared = {check.quantity for check in checks} | {MEANS}
    untested = [*a.steps, *b.steps, "covariance", "degrees of freedom", "intervals", "p-values"]
    left_out = tuple(name for name in dict.fromkeys(untested) if name not in compared)
    if not all(check.passed for check in checks):
        return UnseededAgreement(a, b, left_out, tuple(checks))
    assert saved.analysis.seed is not None
    seeds, terms = tuple(derived_seeds(saved.analysis.seed, count)), saved.params.index
    # Stopping as R does is ten times slower, and moves a result by far less than the draws do.
    quick = replace(live, analysis=live.analysis.replace(convergence="full"))
    try:
        runs = np.array([_summaries(rerun(quick, seed), terms) for seed in seeds])
    except MebridgeError as error:
        remark = f"A run failed, and leaving it out would bias the test: {error}"
        return UnseededAgreement(a, b, left_out, tuple(checks), seeds, _remarks=(remark,))
    tested, bounds, differing = _test(_summaries(saved, terms), runs, terms, saved is a)
    in_estimate, in_error = (
        max(check.tolerance for check in tested if check.quantity == name)
        for name in ("estimates", "standard errors")
    )
    extrapolated = "estimates and variances" if _VARIANCES in saved.steps else "estimates"
    remark = (
        f"The data, the naive fit and the extrapolation of the {extrapolated} were compared "
        "exactly. The rest was only tested against Monte Carlo error, which allows an estimate to "
        f"differ by up to {in_estimate:.2f} standard errors, and a standard error by "
        f"{in_error:.0%}. Only the seed can confirm their digits."
    )
    return UnseededAgreement(
        a, b, left_out, (*checks, *tested), seeds, bounds, differing, (remark,)
    )


def _check_comparable(saved: Fit, live: Fit) -> None:
    settings = [
        [fit.analysis.options.get(name) for name in ("lambdas", "simulations")]
        for fit in (saved, live)
    ]
    if not live.provenance.live or settings[0] != settings[1] or MEANS not in saved.steps:
        raise MebridgeError(
            "A saved run without its seed can be compared only with a live SIMEX fit that has its "
            "lambdas and simulations. Use verify(fit), or give from_r the seed."
        )


def _own_arithmetic(fit: Fit) -> Iterator[tuple[str, str, pd.DataFrame, pd.DataFrame]]:
    """What the object says, and what follows from its own simulations."""
    options, steps, terms = fit.analysis.options, fit.steps, fit.params.index
    lambdas = np.array([0, *options["lambdas"]])

    def extrapolated(name: str, option: str) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            curves = fit_extrapolant(options[option], lambdas, steps[name][terms].to_numpy())
            return pd.DataFrame([curves.at(-1)], ["value"], terms)

    if _REFITS in steps:
        yield _REFITS, "estimates", steps[MEANS], steps[_REFITS]
    shown = fit.params.to_frame("value").T
    yield "extrapolation", "estimates", shown, extrapolated(MEANS, "extrapolation")
    if _VARIANCES in steps:
        shown, expected = (
            (fit.bse**2).to_frame("value").T,
            extrapolated(_VARIANCES, "variance_extrapolation"),
        )
        yield "extrapolation of variances", "variances", shown, expected


def _summaries(fit: Fit, terms: pd.Index) -> Floats:
    """Each lambda's means, their average, the estimates and the variances."""
    means = fit.steps[MEANS][terms].to_numpy()[1:]
    return np.vstack([means, means.mean(axis=0), fit.params[terms], fit.bse[terms] ** 2])


def _test(
    saved: Floats, runs: Floats, terms: pd.Index, is_first: bool
) -> tuple[list[Check], tuple[tuple[float, float], ...], tuple[str, ...]]:
    """A t test of each value as one more run. The spread is ours, so no object can widen it."""
    count, mean = len(runs), runs.mean(axis=0)
    # Variances are nearer to normal than their roots. Half their change is that of the root.
    scale = np.vstack([np.sqrt(mean[-1])] * (len(mean) - 1) + [2 * mean[-1]])
    gaps = (saved - mean) / scale * (1 if is_first else -1)
    # A coefficient that the noise does not reach still has the convergence rule's small effect.
    errors = np.maximum(runs.std(axis=0, ddof=1) * np.sqrt(1 + 1 / count) / scale, 1e-4)
    explained = stdtrit(count - 1, 1 - FALSE_ALARM_LEVEL / (2 * gaps.size)) * errors
    half_widths = stdtrit(count - 1, 1 - EQUIVALENCE_LEVEL) * errors
    allowed, farthest = explained + half_widths, np.abs(gaps) + half_widths
    differs = ~(farthest <= allowed)
    allowed[-3] = np.minimum(allowed[-3], UNSEEDED_MARGIN.size)
    shown = [np.vstack([each[:-1], np.sqrt(each[-1])]) for each in (saved, mean)]
    first, second = shown if is_first else shown[::-1]
    names = [MEANS] * (len(mean) - 3) + [AVERAGE, "estimates", "standard errors"]
    checks = [
        Check(
            name,
            f"{i + 1}, {term}" if name == MEANS else term,
            float(first[i, j]),
            float(second[i, j]),
            float(farthest[i, j]),
            float(allowed[i, j]),
            bool(farthest[i, j] <= allowed[i, j]),
        )
        for i, name in enumerate(names)
        for j, term in enumerate(terms)
    ]
    bounds = tuple(zip((gaps - half_widths).flat, (gaps + half_widths).flat, strict=True))
    differing = dict.fromkeys(name for name, row in zip(names, differs, strict=True) if row.any())
    return checks, bounds, tuple(differing)
