"""A log-time model's scale is estimated with its coefficients, and reported beside them."""

from dataclasses import replace

import numpy as np

from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study


def set_apart(study: Study, output: Output) -> Output:
    if not study.terms.hides_others:
        return output
    fits = [output.estimate, *filter(None, [output.naive])]
    labels = study.terms.others, ("value", "naive")[: len(fits)]
    errors = np.sqrt([each.covariance[-1, -1] for each in fits])
    steps = [
        Step.of("log scale", "estimates", [each.values[-1] for each in fits], *labels),
        Step.of("log scale standard error", "standard errors", errors, *labels),
    ]
    return replace(
        output,
        estimate=_without_last(output.estimate),
        naive=output.naive and _without_last(output.naive),
        steps=[*output.steps, *steps],
    )


def _without_last(whole: Estimate) -> Estimate:
    covariance = whole.covariance[:-1, :-1]
    return Estimate.of(whole.terms[:-1], whole.values[:-1], covariance, whole.df[:-1])
