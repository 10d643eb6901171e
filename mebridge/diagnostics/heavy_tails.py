"""Errors whose tails are too heavy for the means of exp(βU) that Huang and Wang's score needs."""

from itertools import combinations

import numpy as np

from mebridge.results.fit import Fit
from mebridge.spec.classical import constant_slopes
from mebridge.spec.methods.huang_wang import measures_by_occasion

# How many times the variance that normal errors would give the score's weights.
_MOST_INFLATION = 2
# Standard errors of a normal sample's kurtosis.
_KURTOSIS_MARGIN = 4


def review(fit: Fit) -> list[str]:
    per_unit = constant_slopes(fit._study)
    corrected, naive = (per_unit @ each.params.to_numpy() for each in (fit, fit.naive))
    measures = measures_by_occasion(fit.analysis, fit._study.sample)
    # Heavy tails pull the estimate towards zero, so it may understate the slope.
    slopes = np.fmax(np.abs(corrected), np.abs(naive))
    on_logit = np.tensordot(slopes * np.sign(naive), measures, 1).T
    differences = np.concatenate([first - second for first, second in combinations(on_logit, 2)])
    differences = differences[~np.isnan(differences)]
    variance = np.mean(differences**2)
    kurtosis = np.mean(differences**4) / variance**2
    measured = min(len(fit._study.sample.units_of(error)) for error in fit.analysis.errors)
    if not kurtosis > 3 + _KURTOSIS_MARGIN * np.sqrt(24 / measured):
        return []
    # For normal errors, the mean square of exp(difference) is exp(variance) times its squared mean.
    differences = np.clip(differences, -300, 300)
    spread = np.mean(np.cosh(2 * differences)) / np.mean(np.cosh(differences)) ** 2
    if not spread > _MOST_INFLATION * np.exp(variance):
        return []
    return [
        f"The replicates' errors have heavy tails (their differences have kurtosis {kurtosis:.0f}, "
        "against a normal 3), so a few rows rule Huang and Wang's equations, which biases them "
        "even in large studies. No method here is known to be reliable for such errors."
    ]
