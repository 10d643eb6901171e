"""Regression prediction: use the regression of X on W."""

from mebridge.native.shared.substitution import fit_substituted
from mebridge.results.output import Output
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    return fit_substituted(study, n_jobs, inverse=False)
