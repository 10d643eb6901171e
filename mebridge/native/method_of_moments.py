"""The method of moments for linear models; the estimator is in moments.py."""

from mebridge.native.shared.model import model_estimate, opening_steps
from mebridge.native.shared.moments import MomentFit, with_variance
from mebridge.results.output import Output
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    solved = MomentFit(study, study.sample)
    estimate, steps, warnings = with_variance(study, solved, n_jobs)
    naive = model_estimate(solved.naive, study.design.names)
    return Output(estimate, naive, [*opening_steps(study, solved.naive), *steps], warnings)
