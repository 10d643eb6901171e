"""Equivalence of two codes that cannot share random draws, over seeds derived from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.api.engines import rerun
from mebridge.audit.agreement import Agreement, Check
from mebridge.audit.tolerances import EQUIVALENCE_LEVEL, FIRST_LOOK, MARGINS, Margin
from mebridge.numerics.rrandom import derived_seeds
from mebridge.results.fit import Fit


@dataclass(frozen=True, eq=False, repr=False)
class StatisticalAgreement(Agreement):
    """The outcome of ``mode="statistical"``. Its evidence is about the two codes on these data.

    In ``table``, ``a`` and ``b`` are means over the seeds, ``low`` and ``high`` bound their scaled
    difference, and ``difference`` is the bound farther from zero.
    """

    seeds: tuple[int, ...] = ()
    _bounds: tuple[tuple[float, float], ...] = ()
    _differing: tuple[str, ...] = ()
    _remarks: tuple[str, ...] = ()

    mode = "statistical"

    @property
    def verdict(self) -> str:
        """``"equivalent"``, ``"different"`` or ``"inconclusive"``. Only the first passes."""
        if self.passed:
            return "equivalent"
        return "inconclusive" if self.seeds and not self._differing else "different"

    @property
    def first_divergence(self) -> str | None:
        """A quantity shown to differ comes before one that is merely undecided."""
        return self._differing[0] if self._differing else super().first_divergence

    @property
    def table(self) -> pd.DataFrame:
        exact = [(np.nan, np.nan)] * (len(self._checks) - len(self._bounds))
        return super().table.join(pd.DataFrame([*exact, *self._bounds], columns=["low", "high"]))

    def _findings(self) -> list[str]:
        if not self.seeds:
            return ["Statistical comparison: not run.", *super()._findings()]
        lines = [f"Statistical comparison over {len(self.seeds)} seeds: {self.verdict}."]
        lines += self._gaps(MARGINS, "means ", "standard errors")
        if self.verdict == "inconclusive":
            lines.append("  This is not a pass. Raise seeds=, or the draws within each fit.")
        return lines + [f"  {remark}" for remark in self._remarks]

    def _gaps(self, margins: Mapping[str, Margin], lead: str, unit: str) -> list[str]:
        """For each quantity, its worst failures, or else its closest call."""
        tested = self.table.dropna(subset="low").sort_values("difference", ascending=False)
        lines = []
        for quantity, margin in margins.items():
            rows = tested[tested.quantity == quantity]
            shown = rows.head(1) if rows.passed.all() else rows[~rows.passed].head(5)
            lines += [
                f"  {quantity} [{row.element}]: {lead}{row.a:.6g} and {row.b:.6g} differ by "
                f"{row.low:+z.3f} to {row.high:+z.3f} {unit} (margin ±{margin.size:g})"
                for row in shown.itertuples()
            ]
        return lines


def compare_over_seeds(a: Fit, b: Fit, exact: Sequence[Check], most: int) -> StatisticalAgreement:
    """``exact`` are the checks that no seed affects. Looks after 20, 40, 80, … up to ``most``."""
    untested = dict.fromkeys(
        [*a.steps, *b.steps, "covariance", "degrees of freedom", "intervals", "p-values"]
    )
    not_compared = tuple(name for name in untested if name not in {c.quantity for c in exact})
    if not all(check.passed for check in exact):
        return StatisticalAgreement(a, b, not_compared, tuple(exact))
    looks = [n for n in FIRST_LOOK * 2 ** np.arange(most.bit_length()) if n < most] + [most]
    seeds = derived_seeds(_main_seed(a, b), most)
    terms = a.params.index
    runs: list[list[Floats]] = []
    for count in looks:
        runs += [[_results(fit, s, terms) for fit in (a, b)] for s in seeds[len(runs) : count]]
        first, second = np.swapaxes(runs, 0, 1)
        remarks = _fixed_sides(first, second)
        checks, bounds, differs = _test(first, second, terms, EQUIVALENCE_LEVEL / len(looks))
        if differs or all(check.passed for check in checks):
            break
    return StatisticalAgreement(
        a, b, not_compared, (*exact, *checks), tuple(seeds[:count]), bounds, differs, remarks
    )


def _test(
    first: Floats, second: Floats, terms: pd.Index, level: float
) -> tuple[list[Check], tuple[tuple[float, float], ...], tuple[str, ...]]:
    """Two one-sided paired t tests. The arrays are seeds × (estimate, standard error) × terms.

    Pairing by seed is valid whether or not the two codes share some of their draws.
    """
    count, gaps = len(first), first - second
    scale = np.maximum((first[:, 1].mean(axis=0) + second[:, 1].mean(axis=0)) / 2, 1e-300)
    centre, error = gaps.mean(axis=0) / scale, gaps.std(axis=0, ddof=1) / np.sqrt(count) / scale
    margins = np.array([[margin.size] for margin in MARGINS.values()])
    # Equivalence needs every test to reject, so it needs no allowance for their number.
    # A difference needs only one, so it does.
    half_width = stdtrit(count - 1, 1 - level) * error
    differs = np.abs(centre) - stdtrit(count - 1, 1 - level / centre.size) * error > margins
    farthest = np.abs(centre) + half_width
    checks = [
        Check(
            quantity,
            term,
            float(first[:, i, j].mean()),
            float(second[:, i, j].mean()),
            float(farthest[i, j]),
            margin.size,
            bool(farthest[i, j] <= margin.size),
        )
        for i, (quantity, margin) in enumerate(MARGINS.items())
        for j, term in enumerate(terms)
    ]
    bounds = zip((centre - half_width).flat, (centre + half_width).flat, strict=True)
    differing = (name for name, row in zip(MARGINS, differs, strict=True) if row.any())
    return checks, tuple(bounds), tuple(differing)


def _results(fit: Fit, seed: int, terms: pd.Index) -> Floats:
    if fit.provenance.grade == "supplied" or fit.analysis._spec.is_random(fit.analysis):
        try:
            fit = rerun(fit, seed)
        except MebridgeError as error:
            raise type(error)(
                f"The statistical comparison stopped, since leaving out a seed would bias it. "
                f"With seed={seed} on {fit.provenance}: {error}"
            ) from None
    if set(fit.params.index) != set(terms):
        raise MebridgeError(f"With seed={seed}, {fit.provenance} gave other terms. Check the code.")
    return np.array([fit.params[terms], fit.bse[terms]])


def _main_seed(a: Fit, b: Fit) -> int:
    if not (a.provenance.live and b.provenance.live):
        raise MebridgeError(
            "mode='statistical' runs both codes again, so it says nothing about a recorded "
            "result. Compare two live fits."
        )
    for fit in (a, b):
        if fit.analysis.seed is not None:
            return fit.analysis.seed
    raise _nothing_random()


def _fixed_sides(first: Floats, second: Floats) -> tuple[str, ...]:
    fixed = [name for name, runs in (("a", first), ("b", second)) if (runs == runs[0]).all()]
    if len(fixed) == 2:
        raise _nothing_random()
    return tuple(
        f"Fit {name} was the same for every seed. If its script calls set.seed(), remove the call."
        for name in fixed
    )


def _nothing_random() -> MebridgeError:
    return MebridgeError(
        "Neither fit changes with the seed, so mode='statistical' would only loosen the "
        "tolerances. Use mode='exact', or remove any call of set.seed() from the script."
    )
