"""An external calibration that is too weak, or is on another scale than the data."""

import math

from scipy.special import stdtr

from mebridge._exceptions import MebridgeError
from mebridge.spec.errors.calibration_summary import CalibrationSummary
from mebridge.spec.prepared import Study

# The usual mark of a weak first stage.
_WEAK_F = 10
_MOST_SD_RATIO = 3
_MOST_SHIFT_IN_SDS = 3


def doubts(study: Study) -> list[str]:
    (calibration,) = study.analysis.errors
    if not isinstance(calibration, CalibrationSummary):
        calibration = CalibrationSummary._of_table(calibration, study.sample.table_of(calibration))
    return [*_check_strength(calibration), *_check_scale(calibration, study)]


def _check_strength(calibration: CalibrationSummary) -> list[str]:
    r, df = calibration._correlation, calibration.n - 2
    f = df * r**2 / (1 - r**2)
    evidence = f"the truth and its measure have correlation {r:.3f} in {calibration.n:,} pairs"
    # By Fieller's argument, a ratio has a bounded interval only if its divisor's excludes zero.
    if (p := 2 * stdtr(df, -math.sqrt(f))) >= 0.05:
        raise MebridgeError(
            f"The calibration is uninformative: {evidence}, which cannot be told from zero "
            f"(p = {p:.2g}), so no correction has a bounded interval. Use a larger calibration "
            "sample, or one with a wider range of true values."
        )
    if f < _WEAK_F:
        return [
            f"The calibration is weak: {evidence} (F = {f:.1f}). The estimates may be biased "
            "and the intervals too narrow."
        ]
    return []


def _check_scale(calibration: CalibrationSummary, study: Study) -> list[str]:
    measured = study.sample.values[calibration.variable]
    means = calibration.mean[1], measured.mean()
    sds = math.sqrt(calibration.sscp[1][1] / (calibration.n - 1)), measured.std(ddof=1)
    shifted = abs(means[0] - means[1]) > _MOST_SHIFT_IN_SDS * max(sds)
    if not shifted and max(sds) <= _MOST_SD_RATIO * min(sds):
        return []
    return [
        f"{calibration.variable!r} has mean {means[0]:.4g} and standard deviation {sds[0]:.4g} in "
        f"the calibration, but {means[1]:.4g} and {sds[1]:.4g} in the data, so the calibration may "
        "not apply. Check the units, and that a summary has the truth first and centred sums of "
        "squares, not variances."
    ]
