"""Replicates that are copies, or that differ by more than chance from one occasion to another."""

from itertools import combinations

from scipy.special import stdtrit

from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.kinds import MULTIPLICATIVE, on_additive_scale
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table

# A shift between occasions draws a warning if it is beyond doubt and adds 5% to the error variance.
_SHIFT_P_VALUE, _SHIFT_SHARE = 0.001, 0.05


def doubts(study: Study) -> list[str]:
    return [text for error in study.analysis.errors for text in _shift(error, study.sample.table)]


def _shift(error: ErrorDescription, table: Table) -> list[str]:
    measures = {name: on_additive_scale(error, table.values[name]) for name in error._replicates}
    counted = error._counted(table)
    scale, remedy = (
        (" on the log scale", "divide it out")
        if error._kind == MULTIPLICATIVE
        else ("", "subtract it")
    )
    for first, second in combinations(measures, 2):
        differences = (measures[second] - measures[first])[
            table.complete([first, second]) & counted
        ]
        if len(differences) < 3:
            continue
        if not differences.any():
            return [
                f"The replicates {first!r} and {second!r} are identical, which makes the error "
                "look smaller than it is. Check that one is not a copy of the other."
            ]
        df, shift = len(differences) - 1, differences.mean()
        limit = stdtrit(df, 1 - _SHIFT_P_VALUE / 2) ** 2 / len(differences)
        if shift**2 > max(limit, _SHIFT_SHARE) * differences.var(ddof=1):
            return [
                f"The replicate {second!r} differs from {first!r} by {shift:.3g} on average"
                f"{scale}. That shift counts as error, so the correction is too strong. If it "
                f"is an effect of the visit or the device, {remedy} first."
            ]
    return []
