"""The estimators that a side-by-side comparison tries, each with the assumption it rests on."""

from typing import NamedTuple


class Candidate(NamedTuple):
    method: str
    assumption: str
    variant: str | None = None

    @property
    def label(self) -> str:
        return f"{self.method} ({self.variant})" if self.variant else self.method


_CALIBRATION = "regression_calibration"

# Left out: changelm, which fits another model, and the two comparators of MI-EC, which are known
# to be biased.
CANDIDATES = (
    Candidate("naive", "No measurement error"),
    Candidate(_CALIBRATION, "Nondifferential error; a linear calibration"),
    Candidate(_CALIBRATION, "Nondifferential error; validated rows are typical", "validation"),
    Candidate(_CALIBRATION, "Unbiased references; the error may be differential", "substudy"),
    Candidate(_CALIBRATION, "Nondifferential error; unbiased references", "efficient"),
    Candidate("simex", "Nondifferential error; the extrapolant has the right shape"),
    Candidate("method_of_moments", "Classical error; a linear model"),
    Candidate(
        "moment_reconstruction", "Two moments suffice; a sub-study allows differential error"
    ),
    Candidate("multiple_imputation", "Joint normality; the error may be differential"),
    Candidate("mi_ec", "Joint normality; the external calibration carries over"),
    Candidate("instrumental", "Instruments bear on the outcome only through the true value"),
    Candidate("maximum_likelihood", "Normal error, and a normal true value given the covariates"),
    Candidate("recs", "Normal error; the true value may have any distribution"),
    Candidate("corrected_score", "Classical normal error; any distribution of the true value"),
    Candidate("huang_wang", "Independent replicates; the intercept is not to be trusted"),
    Candidate("bayes", "Normal error; a normal-mixture true value; the priors"),
)

# What calibration rests on instead, where it is not linear (docs/error-kinds.md).
LOGNORMAL_CALIBRATION = (
    "Nondifferential error; a lognormal true value, log-linear in the covariates"
)
BERKSON_CALIBRATION = {
    "identity": "Berkson error with mean zero, which needs no correction",
    "log": "Berkson error; normal error for the intercept",
    "probit": "Normal Berkson error",
    "logit": "Normal Berkson error; the logistic curve is near a probit",
}
