"""Limits that say less than they seem to (docs/intervals.md)."""

import numpy as np

from mebridge.results.fit import Fit
from mebridge.results.inference import too_few_resamples


def review(fit: Fit) -> list[str]:
    if fit.analysis._interval == "percentile":
        doubt = too_few_resamples(len(fit.steps["bootstrap estimates"]), 0.05)
        return [doubt] if doubt else []
    if fit.analysis._interval == "fieller" and np.isinf(fit.conf_int().to_numpy()).any():
        return [
            f"The data cannot rule out that {fit.analysis._error_prone[0]!r} says nothing about "
            "its true value, so Fieller's 95% intervals are unbounded; the p-values still hold."
        ]
    return []
