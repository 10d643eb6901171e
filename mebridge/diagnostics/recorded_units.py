"""Knots, breaks and scales that were learnt from a measure in other units than its truth."""

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.formula.bases import Polynomial
from mebridge.spec.formula.design import Part, build_design
from mebridge.spec.law import is_transported
from mebridge.spec.prepared import Study

# In the reference's standard deviations. Classical error alone widens a measure thrice only at a
# reliability of 0.11, and never narrows it.
_MOST_SHIFT, _NARROWEST, _WIDEST = 0.5, 2 / 3, 3
# In standard errors.
_PLAINLY = 3.3
_FEWEST_PAIRS = 10


def doubts(study: Study) -> list[str]:
    if not study.analysis._parsed.learns_constants:
        return []
    return [t for e in study.analysis.errors if e._has_reference for t in _compare(study, e)]


def _compare(study: Study, error: ErrorDescription) -> list[str]:
    name, table = error._variable, study.sample.table_of(error)
    reference = error._reference(table)
    seen = ~np.isnan(reference)
    true, measured = reference[seen], table.values[name][seen]
    if len(true) < _FEWEST_PAIRS or not (np.ptp(true) and np.ptp(measured)):
        return []
    # Through the calibration line, which also holds in rows that were chosen by their measure.
    recorded = study.sample.values[name]
    frame = measured if is_transported(error, study.analysis) else recorded
    centred, offset = measured - measured.mean(), frame.mean() - measured.mean()
    slope = centred @ true / (centred @ centred)
    left = np.var(true - slope * centred, ddof=2)
    mean, sd = true.mean() + slope * offset, np.sqrt(slope**2 * frame.var() + left)
    noise = np.sqrt(left * (1 / len(true) + offset**2 / (centred @ centred)))
    is_shifted = abs(frame.mean() - mean) > max(_MOST_SHIFT * sd, _PLAINLY * noise)
    # A marker's own noise makes it wider than the truth, and so than a sound measure.
    is_as_wide = (_NARROWEST if error._truth else 1 / _WIDEST) < frame.std() / sd < _WIDEST
    if (is_as_wide and not is_shifted) or (part := _learnt_part(study, name)) is None:
        return []
    scale = np.copysign(sd / frame.std(), slope)
    text = (
        f"The knots, breaks or scale in {part.label!r} come from the recorded {name!r} (mean "
        f"{frame.mean():.3g}, sd {frame.std():.3g}), but are applied to true values in other "
        f"units (mean {mean:.3g}, sd {sd:.3g}). In every table, replace it first by "
        f"{mean - scale * frame.mean():.6g} {scale:+.6g} * {name}, which changes nothing else in "
        "a calibration."
    )
    if part.function and (true.max() < recorded.min() or true.min() > recorded.max()):
        raise MebridgeError(text)
    return [text]


def _learnt_part(study: Study, name: str) -> Part | None:
    """One that would move with the recorded values. A polynomial spans the same curves anyway."""
    table = study.sample.table
    values = table.values[name]
    # Towards the mean and off it, so that quantiles, ends, centres and scales all move.
    nudged = values + 1e-9 * (values.mean() + 0.1 * values.std() - values)
    table = table.with_columns(study.sample.derived | {name: nudged})
    try:
        again = build_design(study.analysis._parsed, table)
    except MebridgeError:  # A given knot lies on the very end of the data.
        return None
    for column, other in zip(study.design.columns, again.columns, strict=False):
        for part, moved in zip(column.parts, other.parts, strict=False):
            is_own = name in part.expression.columns
            if is_own and part != moved and not isinstance(part.function, Polynomial):
                return part
    return None
