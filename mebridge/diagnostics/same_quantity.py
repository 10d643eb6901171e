"""A follow-up that does not look like a later measurement of the baseline."""

import numpy as np

from mebridge.spec.methods.changelm import baseline_of
from mebridge.spec.prepared import Study

_MOST_SD_RATIO = 5
_MOST_SHIFT_IN_SDS = 3
# In standard errors of a correlation of zero.
_CLEARLY_NEGATIVE = -3


def doubts(study: Study) -> list[str]:
    """A change column or a transformed follow-up fits without trouble, and gives wrong numbers."""
    baseline = baseline_of(study.analysis)
    pair = np.array([study.sample.outcome, study.sample.values[baseline]])
    means, sds = pair.mean(axis=1), pair.std(axis=1)
    if not sds.all():
        return []
    correlation = np.corrcoef(pair)[0, 1]
    if (
        abs(means[0] - means[1]) <= _MOST_SHIFT_IN_SDS * sds.max()
        and sds.max() <= _MOST_SD_RATIO * sds.min()
        and correlation * np.sqrt(len(study.sample)) > _CLEARLY_NEGATIVE
    ):
        return []
    return [
        f"The outcome does not look like a later measurement of the baseline {baseline!r}: their "
        f"means are {means[0]:.4g} and {means[1]:.4g}, their standard deviations {sds[0]:.4g} and "
        f"{sds[1]:.4g}, and their correlation {correlation:.2f}. changelm subtracts the baseline "
        "itself, so check that the outcome is the follow-up, not the change, and in the same units."
    ]
