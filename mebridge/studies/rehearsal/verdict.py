"""What the replications show of each term, and of the fit (docs/check-fit.md#the-verdict)."""

from collections.abc import Mapping, Sequence

import pandas as pd
from scipy.special import bdtr, betaincinv, stdtrit

from mebridge._exceptions import quoted

PASSES, FAILS, INCONCLUSIVE = "passes", "fails", "inconclusive"
_NOMINAL, _ENOUGH, _RULED_OUT = 0.95, 0.92, 0.88
# In standard deviations of the estimate. The first alone takes coverage from 95% to 92%.
_LARGE_BIAS, _SMALL_BIAS = 0.5, 0.25
# The most chance of failing an exact method on coverage or on bias, shared among the terms.
_FALSE_ALARM = 0.02
_CONFIDENCE = 0.95
_MOST_FAILED = 0.05
_FEWEST = 10
_MOST_NAMED = 3


def least_coverage(coverage: float, count: int) -> float:
    """Clopper and Pearson's one-sided limit."""
    covered = round(coverage * count)
    return float(betaincinv(covered, count - covered + 1, 1 - _CONFIDENCE)) if covered else 0.0


def judge_term(row: Mapping[str, float], count: int, terms: int) -> str:
    """From a term's performance in ``count`` fits, as one of so many ``terms``."""
    if count < _FEWEST:
        return INCONCLUSIVE
    level, coverage = _FALSE_ALARM / terms, row["coverage"]
    bias, mcse, sd = abs(row["bias"]), row["bias_mcse"], row["sd"]
    if coverage < _ENOUGH and bdtr(round(coverage * count), count, _NOMINAL) < level:
        return FAILS
    if bias > _LARGE_BIAS * sd and bias + stdtrit(count - 1, level / 2) * mcse > _SMALL_BIAS * sd:
        return FAILS
    covers = coverage >= _ENOUGH and least_coverage(coverage, count) >= _RULED_OUT
    is_centred = bias + stdtrit(count - 1, _CONFIDENCE) * mcse < _LARGE_BIAS * sd
    return PASSES if covers and is_centred else INCONCLUSIVE


def judge(
    terms: pd.DataFrame, count: int, failed: int, untested: list[str], strained: Sequence[str] = ()
) -> tuple[str, str, dict[str, str]]:
    """The verdict on the terms that count, its reason, and the verdict on each."""
    if untested:
        reason = " ".join([*strained, *untested])
        return INCONCLUSIVE, reason, dict.fromkeys(terms.index, INCONCLUSIVE)
    each = {term: judge_term(row, count, len(terms)) for term, row in terms.iterrows()}
    doubts = list(strained)
    if failed > _MOST_FAILED * (count + failed):
        doubts.append(
            f"The correction failed in {failed:,} of {count + failed:,} studies, and the rest "
            "may not be typical."
        )
    if doubts:
        each = {term: FAILS if own == FAILS else INCONCLUSIVE for term, own in each.items()}
        if FAILS not in each.values():
            return INCONCLUSIVE, " ".join(doubts), each
    verdict, reason = _summed_up(terms.assign(verdict=list(each.values())), count)
    return verdict, " ".join([reason, *strained]), each


def _summed_up(judged: pd.DataFrame, count: int) -> tuple[str, str]:
    if len(bad := judged[judged["verdict"] == FAILS]):
        return FAILS, _figures(bad)
    if len(open_ := judged[judged["verdict"] == INCONCLUSIVE]):
        return INCONCLUSIVE, (
            f"{_figures(open_)} That shows neither a fault nor its absence. More replications "
            "may settle it."
        )
    least = least_coverage(judged["coverage"].min(), count)
    which = (
        quoted(judged.index) if len(judged) <= _MOST_NAMED else f"all {len(judged)} terms judged"
    )
    return PASSES, (
        f"For {which}, the 95% intervals covered in at least {judged['coverage'].min():.1%} of "
        f"the studies (above {int(100 * least)}%, allowing for chance), and any bias was under "
        "half of the estimate's standard deviation."
    )


def _figures(terms: pd.DataFrame) -> str:
    worst = terms.sort_values("coverage", kind="stable")
    sentences = [
        f"For {term!r}, the 95% intervals covered in {row['coverage']:.1%} of the studies; the "
        f"bias was {row['bias']:+.3g}, the spread {row['sd']:.3g} and the mean standard error "
        f"{row['mean_se']:.3g}."
        for term, row in worst.head(_MOST_NAMED).iterrows()
    ]
    others = len(terms) - _MOST_NAMED
    return " ".join(sentences) + (f" The table has {others} more such." if others > 0 else "")
