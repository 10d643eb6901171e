"""The fit that ignores measurement error."""

from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.model import data_steps, fit_naive
from mebridge.native.shared.sandwich import sandwich
from mebridge.results.output import Estimate, Output
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    terms, variance = study.terms.names, study.analysis.options["variance"]
    model = fit_naive(study, study.sample)
    covariance, steps, warnings = model.covariance, data_steps(study), model.warnings
    if variance == "sandwich":
        covariance = sandwich({None: model.influence()}, study.sample)
    elif variance == "bootstrap":
        start = model.coefficients
        resamples = bootstrap(
            study, lambda sample, _: fit_naive(study, sample, start).coefficients, n_jobs
        )
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, warnings + resamples.warnings
    df = study.sample.degrees_of_freedom(len(terms)) if study.sample.tests_by_cluster else model.df
    return Output(Estimate.of(terms, model.coefficients, covariance, df), None, steps, warnings)
