"""A jackknife built on a model-based variance that sampling weights have made too small."""

import numpy as np

from mebridge.diagnostics.harm import MOST_SPREAD
from mebridge.spec.prepared import Study


def doubts(study: Study) -> list[str]:
    """Precisions and numbers of trials leave the two variances alike, and so draw no warning."""
    analysis, sample = study.analysis, study.sample
    weights = sample.weights
    # Other weights than whole numbers have been warned of already.
    is_whole = weights.max() > 1 and (weights == np.rint(weights)).all()
    if analysis.options["variance"] != "jackknife" or not (is_whole and analysis.weights):
        return []
    naive = analysis._model.fit(sample.matrix, sample)
    ratio = np.sqrt(np.mean(np.sum(naive.influence() ** 2, axis=0) / np.diag(naive.covariance)))
    if not ratio > MOST_SPREAD:
        return []
    return [
        "The jackknife takes the weights as counts or precisions. If they are sampling weights, "
        f"the standard errors should be about {ratio:.1f} times as large: "
        "use variance='asymptotic'."
    ]
