"""Multiple imputation. The symbols are those of docs/methods/multiple-imputation.md."""

import numpy as np
from scipy.special import expit

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.completed_fits import fit_completed
from mebridge.native.shared.model import (
    digest,
    fit_naive,
    model_estimate,
    opening_steps,
)
from mebridge.native.shared.substudy import (
    NOTHING_LEFT,
    References,
    Stratum,
    check_variance_left,
    conditioning_columns,
    outcome_strata,
)
from mebridge.numerics.fits import ModelFit
from mebridge.numerics.glm.fit import weighted_cross_product
from mebridge.numerics.pooling import rubin
from mebridge.numerics.rrandom import RRandom
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.classical import constant_slopes
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study
from mebridge.spec.substudy import referenced, single_markers

# Imputations are drawn in blocks of about this many values, which bounds the working memory.
_BLOCK_CELLS = 2**17


def fit(study: Study, n_jobs: int) -> Output:
    sample, terms, (error,) = study.sample, study.design.names, referenced(study.analysis)
    naive = fit_naive(study, sample)
    references = References.of(error, sample)
    falling = [name for name, b in zip(terms, constant_slopes(study)[0], strict=True) if b < 0]
    models = [
        _MarkerModel(error, stratum, references.within(stratum.rows), falling)
        for stratum in outcome_strata(study, sample, conditioning_columns(study))
    ]
    imputed = _impute(study, models)
    estimates, covariances = _analyse(study, imputed, naive)
    pooled = rubin(estimates, covariances, naive.df)

    strata, numbers = [model.stratum.name for model in models], range(1, len(imputed) + 1)
    alpha = np.column_stack([model.coefficients for model in models])
    spreads = np.column_stack([[model.v, model.sigma2] for model in models])
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    steps = [
        *opening_steps(study, naive),
        Step.of("imputation coefficients", "closed", alpha, strata, models[0].stratum.names),
        Step.of("imputation variances", "closed", spreads, strata, ("true", "marker")),
        digest("imputed values", imputed.T, list(map(str, numbers))),
        Step.of("estimates by imputation", "estimates", estimates, terms, numbers),
        Step.of("variances by imputation", "variances", variances, terms, numbers),
    ]
    estimate = Estimate.of(terms, pooled.estimate, pooled.covariance, pooled.df)
    return Output(estimate, model_estimate(naive, terms), steps, extras={"imputed": imputed.T})


class _MarkerModel:
    """Model (A1) of Freedman and others (2008) in one stratum, in a basis orthogonal there."""

    def __init__(
        self, error: ErrorDescription, stratum: Stratum, references: References, falling: list[str]
    ) -> None:
        self.stratum, self._references = stratum, references
        words, k, means = f"sub-study's {stratum.words}", references.counts, references.means
        q, r, r_inverse = stratum.basis(stratum.predictors[references.rows], words)
        # With a positive diagonal, the Cholesky factor here gives the draws of the user's columns.
        # One that is ``falling`` in W is turned round, so that its draws are those of W itself.
        signs = np.sign(np.diag(r)) * np.where(np.isin(stratum.names, falling), -1, 1)
        q, r_inverse = q * signs, r_inverse * signs
        (n, p), is_exact = q.shape, bool(error._truth)
        self.sigma2 = 0.0 if is_exact else _marker_variance(error._variable, references, words)

        leverage = np.vecdot(q, q) / n
        share = np.sum((1 - leverage) / k) / (n - p)
        mean_square = np.sum((means - q @ (means @ q) / n) ** 2) / (n - p)
        check_variance_left(error._variable, stratum, references, mean_square, share * self.sigma2)
        self.v = v = mean_square - share * self.sigma2

        total = v + self.sigma2 / k
        precision = weighted_cross_product(q, 1 / total)
        self._alpha = np.linalg.solve(precision, (means / total) @ q)
        self._alpha_root = np.linalg.inv(np.linalg.cholesky(precision))
        self._predictors = np.ascontiguousarray((stratum.predictors @ r_inverse).T)
        self.coefficients = r_inverse @ self._alpha

        trace = total**2 @ (1 - 2 * leverage) + np.sum((weighted_cross_product(q, total) / n) ** 2)
        mean_square_sd = np.sqrt(2 * trace) / (n - p)
        if is_exact:
            self._theta, slopes = np.log([v]), np.array([[mean_square_sd / v]])
        else:
            one_marker, relative_sd = v + self.sigma2, np.sqrt(2 / np.sum(k - 1))
            self._theta = np.log([one_marker, v / self.sigma2])
            slopes = np.array(
                [
                    [1 / one_marker, (1 - share) * self.sigma2 / one_marker],
                    [1 / v, -mean_square / v],
                ]
            ) * [mean_square_sd, relative_sd]
        self._theta_root = np.linalg.cholesky(slopes @ slopes.T).T
        self.parameters = p + len(self._theta)

    def impute(self, for_parameters: Floats, for_rows: Floats) -> Floats:
        """From standard normal draws, with a row for each imputation."""
        p, references = len(self._alpha), self._references
        alpha = self._alpha + for_parameters[:, :p] @ self._alpha_root
        theta = self._theta + for_parameters[:, p:] @ self._theta_root
        v = np.exp(theta[:, :1])
        left = np.zeros(1)  # 1 − ρ
        if self.sigma2:
            left = expit(-theta[:, 1:] - np.log(references.counts))
            v = v * expit(theta[:, 1:])
        values, deviations = alpha @ self._predictors, np.sqrt(v) * for_rows
        inside = references.means - left * (references.means - values[:, references.rows])
        inside += np.sqrt(left) * deviations[:, references.rows]
        values += deviations
        values[:, references.rows] = inside
        return values


def _marker_variance(variable: str, references: References, words: str) -> float:
    if not (df := np.sum(references.counts - 1)):
        raise single_markers(variable, words)
    variance = float(references.squares.sum() / df)
    if variance <= NOTHING_LEFT * references.means.var():
        raise MebridgeError(
            f"The markers of {variable!r} agree exactly among the {words}. If they are exact, "
            "describe one with Validation; otherwise check that the columns are not copies."
        )
    return variance


def _impute(study: Study, models: list[_MarkerModel]) -> Floats:
    """Imputations × rows."""
    assert study.analysis.seed is not None
    stream, n = RRandom(study.analysis.seed), len(study.sample)
    imputed = np.empty((study.analysis.options["imputations"], n))
    ends = np.cumsum([model.parameters for model in models])
    size = max(1, _BLOCK_CELLS // n)
    for first in range(0, len(imputed), size):
        block = imputed[first : first + size]
        draws = stream._normals(len(block) * (ends[-1] + n)).reshape(len(block), -1)
        *for_parameters, for_rows = np.split(draws, ends, axis=1)
        for model, own in zip(models, for_parameters, strict=True):
            rows = model.stratum.rows
            block[:, rows] = model.impute(own, for_rows.take(rows, axis=1))
    return imputed


def _analyse(study: Study, imputed: Floats, naive: ModelFit) -> tuple[Floats, Floats]:
    """Each completed data set's estimates and model-based covariance."""
    (column,) = study.design.using(study.analysis._error_prone)
    fits = fit_completed(study, imputed, column, naive.coefficients)
    if failed := np.sum(~fits.succeeded):
        # Leaving them out would drop the most extreme estimates, and understate the variance.
        raise MebridgeError(
            f"The fit did not converge in {failed} of the {len(imputed)} completed data sets. This "
            "is usually separation, from an imputation model that the sub-study determines "
            "poorly. Enlarge the sub-study, or use fewer covariates."
        )
    return fits.coefficients, fits.covariances
