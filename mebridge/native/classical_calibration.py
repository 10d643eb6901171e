"""Classical calibration: invert the regression of W on X."""

from mebridge.native.shared.substitution import fit_substituted
from mebridge.results.output import Output
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    return fit_substituted(study, n_jobs, inverse=True)
