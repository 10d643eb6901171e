"""Change from an error-prone baseline (Yanez and others).

Their equation (5) is the method of moments for the follow-up, less 1 in the baseline's coefficient.
"""

from dataclasses import replace

import numpy as np

from mebridge.native.shared.model import data_steps, fit_model, model_estimate
from mebridge.native.shared.moments import MomentFit, with_variance
from mebridge.results.output import Output
from mebridge.results.steps import Step
from mebridge.spec.methods.changelm import baseline_of
from mebridge.spec.prepared import Study


def fit(study: Study, n_jobs: int) -> Output:
    terms, sample, baseline = study.design.names, study.sample, baseline_of(study.analysis)
    is_baseline = np.array([bool(column.uses([baseline])) for column in study.design.columns])
    less = study.analysis._spec.reported_less(study)
    follow_up = MomentFit(study, sample)
    estimate, steps, warnings = with_variance(study, follow_up, n_jobs)
    naive = model_estimate(follow_up.naive, terms)
    naive = replace(naive, values=naive.values - [less.get(term, 0) for term in terms])

    change = replace(sample, outcome=sample.outcome - sample.values[baseline])
    others = np.array(terms)[~is_baseline].tolist()
    without = fit_model(sample.matrix[:, ~is_baseline], others, change, study.analysis.family)
    opening = [
        *data_steps(replace(study, sample=change)),
        Step.of("naive estimates", "estimates", naive.values, terms),
        Step.of("estimates without baseline", "estimates", without.coefficients, others),
        Step.of(
            "covariance without baseline", "estimate covariance", without.covariance, others, others
        ),
    ]
    return Output(estimate, naive, opening + steps, warnings)
