"""Equivalence of two sampled posteriors, from each fit's own Monte Carlo errors.

Nothing is run again, so either fit may be a recording.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.statistical import StatisticalAgreement
from mebridge.audit.tolerances import EQUIVALENCE_LEVEL, FALSE_ALARM_LEVEL, POSTERIOR_MARGINS
from mebridge.numerics.mcmc import BATCHES_PER_CHAIN
from mebridge.results.sampled import SampledFit


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarloAgreement(StatisticalAgreement):
    """In ``table``, ``low`` and ``high`` bound the difference in posterior standard deviations."""

    @property
    def verdict(self) -> str:
        if self.passed:
            return "equivalent"
        return "inconclusive" if self._bounds and not self._differing else "different"

    def _findings(self) -> list[str]:
        if not self._bounds:
            return ["Statistical comparison: not run.", *Agreement._findings(self)]
        lines = [f"Statistical comparison, within Monte Carlo error: {self.verdict}."]
        lines += self._gaps(POSTERIOR_MARGINS, "", "posterior sds")
        if self.verdict == "inconclusive":
            lines.append("  This is not a pass. Raise draws=.")
        return lines


def compare_posteriors(a: SampledFit, b: SampledFit, exact: Sequence[Check]) -> Agreement:
    """``exact`` are the checks of everything before the sampling.

    A summary passes if it is shown to lie within its margin, which short chains cannot show, and
    also differs by no more than Monte Carlo error explains, which long chains make strict.
    """
    compared = {check.quantity for check in exact} | set(SampledFit.SAMPLED_STEPS[:2])
    untested = dict.fromkeys([*a.steps, *b.steps, "covariance", "intervals", "p-values"])
    not_compared = tuple(name for name in untested if name not in compared)
    if not all(check.passed for check in exact):
        return MonteCarloAgreement(a, b, not_compared, tuple(exact))
    terms = a.params.index
    first, second = (_summaries(fit)[terms].to_numpy() for fit in (a, b))
    scale = (first[1] + second[1]) / 2
    gaps = (first - second) / scale
    errors = (
        np.hypot(*(fit.steps["monte carlo errors"][terms].to_numpy() for fit in (a, b))) / scale
    )
    df = BATCHES_PER_CHAIN * min(fit.analysis.options["chains"] for fit in (a, b)) - 1
    half_widths = stdtrit(df, 1 - EQUIVALENCE_LEVEL) * errors
    differs = np.abs(gaps) > stdtrit(df, 1 - FALSE_ALARM_LEVEL / (2 * gaps.size)) * errors
    farthest = np.abs(gaps) + half_widths
    checks = [
        Check(
            quantity,
            term,
            float(first[i, j]),
            float(second[i, j]),
            float(farthest[i, j]),
            margin.size,
            bool(farthest[i, j] <= margin.size and not differs[i, j]),
        )
        for i, (quantity, margin) in enumerate(POSTERIOR_MARGINS.items())
        for j, term in enumerate(terms)
    ]
    bounds = tuple(zip((gaps - half_widths).flat, (gaps + half_widths).flat, strict=True))
    differing = tuple(
        name for name, row in zip(POSTERIOR_MARGINS, differs, strict=True) if row.any()
    )
    return MonteCarloAgreement(a, b, not_compared, (*exact, *checks), (), bounds, differing)


def _summaries(fit: SampledFit) -> pd.DataFrame:
    """In the order of the margins. The mean and sd are those that the user is shown."""
    tails = fit.steps["posterior summary"]
    return pd.DataFrame([fit.params, fit.bse, tails.loc["5%"], tails.loc["95%"]])
