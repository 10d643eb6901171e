"""A script may return a log-time, ordinal, multinomial or matched model, as R's fitter left it."""

import pytest

import mebridge as mb

pytestmark = pytest.mark.r
TIMED, GRADED = ("survival", "Surv(time, event) ~ w + z"), ("grades", "severity ~ w + z")
LEVELS = {"outcome_levels": ["none", "mild", "moderate", "severe"], "convergence": "r"}
CASES = {
    "weibull": (*TIMED, {}),
    "ordinal": (*GRADED, LEVELS),
    "multinomial": (*GRADED, LEVELS),
    "conditional_logistic": ("matched", "case ~ w + z + strata(set)", {"convergence": "r"}),
}
# One script, so that one R process serves every case. The seed plants the mistake.
CODE = """library(survival)
run <- function(analysis) {
  f <- analysis$formula
  d <- analysis$data
  if (analysis$seed == 2) d$w <- -d$w
  switch(analysis$family$family,
    weibull = survreg(f, d, model = TRUE, rel.tolerance = 1e-12),
    ordinal = MASS::polr(f, d, Hess = TRUE),
    multinomial = nnet::multinom(f, d, Hess = TRUE, model = TRUE),
    conditional_logistic = clogit(f, d, model = TRUE)
  )
}
"""


@pytest.fixture(scope="module")
def script(tmp_path_factory):
    path = tmp_path_factory.mktemp("script") / "fit.R"
    path.write_text(CODE)
    return mb.RScript(path, "run")


@pytest.mark.parametrize("family", CASES)
@pytest.mark.parametrize(("seed", "divergence"), [(1, None), (2, "design matrix")])
def test_the_returned_model_is_compared(script, family, seed, divergence):
    example, formula, options = CASES[family]
    data = mb.load_example(example)
    fit = mb.naive(formula, data, family=family, variance="model", seed=seed, **options)
    agreement = mb.verify(fit, engine=script)
    assert agreement.first_divergence == divergence, str(agreement)
    assert {"outcome", "estimates", "covariance"} <= set(agreement.table.quantity)
