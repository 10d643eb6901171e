"""One measurement that is carried over consecutive intervals of one subject."""

import numpy as np

from mebridge.spec.prepared import Study

# More rows than would continue their neighbour's interval and value by chance.
_CARRIED_SHARE = 0.05


def doubts(study: Study) -> list[str]:
    sample = study.sample
    if sample.follow_up is None or not sample.follow_up.has_start:
        return []
    start, stop = sample.follow_up.times.T
    order = np.argsort(sample.clusters, kind="stable")
    continues = start[order][1:] == stop[order][:-1]
    return [
        f"{name!r} keeps its value over consecutive intervals, as if one measurement were carried "
        "forward. SIMEX adds separate noise to each row, which does not mimic that error, so the "
        "correction may be wrong. Name the column that marks each measurement in the "
        "description's unit=."
        for name in study.analysis._error_prone
        if not study.analysis._error_of(name)._unit
        and np.mean(continues & (np.diff(sample.values[name][order]) == 0)) > _CARRIED_SHARE
    ]
