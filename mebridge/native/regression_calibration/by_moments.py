"""Calibration from a known error size or replicates: the best linear predictor (Carroll 2011).

The symbols are those of docs/methods/regression-calibration.md. The predictor is used in its
conditional form. With G = Σzz⁻¹Σzx and V = Σxx − ΣxzG, the regression of X on Z and what it leaves,

    X̂ᵢ = Wᵢ − Kᵢ(Wᵢ − μw − G′(Zᵢ − μz)),   Kᵢ = Eᵢ(V + Eᵢ)⁻¹.

Under multiplicative error this predicts log X, leaving the covariance Cᵢ = (I − Kᵢ)Eᵢ. A column
that holds X itself gets the lognormal mean, exp(X̂ᵢ + Cᵢ / 2) (docs/error-kinds.md).
"""

from collections.abc import Callable, Sequence

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.regression_calibration.in_sets import WithinSets
from mebridge.native.regression_calibration.predictors import Calibration, Predictors
from mebridge.native.shared.error_covariance import (
    ErrorCovariance,
    check_error_fits,
    unbiased_weights,
)
from mebridge.native.shared.sandwich import Influence
from mebridge.native.shared.substudy import negative_variance
from mebridge.numerics.linalg import CollinearError, orthogonalise
from mebridge.spec.calibration_kinds import original_scale_columns
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import calibrating_rows
from mebridge.spec.units import Units


def calibrate_by_moments(
    study: Study,
    sample: Sample,
    predictors: Predictors,
    described: Sequence[ErrorDescription],
    errors: ErrorCovariance,
) -> Calibration:
    columns = study.design.using(errors.variables)
    terms = [study.design.columns[j] for j in columns]
    exact = [j for j in predictors.columns if j not in columns]
    has_products = any(len(term.parts) > 1 for term in terms)

    # A column's error is its variable's, times whatever multiplies the variable.
    owners = [errors.variables.index(term.uses(errors.variables)[0]) for term in terms]
    variables = [errors.variables[owner] for owner in owners]
    original = original_scale_columns(study)
    lognormal = np.array([j in original for j in columns])
    measured = sample.matrix[:, columns]
    for k in np.flatnonzero(lognormal):
        measured[:, k] = np.log(sample.values[variables[k]])
    loadings = np.column_stack(
        [term.slope(name, sample.values) for term, name in zip(terms, variables, strict=True)]
    )
    loadings[:, lognormal] = 1
    if not has_products:
        loadings = loadings[:1]

    def for_columns(by_variable: Floats) -> Floats:
        selected = by_variable[:, owners][:, :, owners]
        return selected * loadings[:, :, None] * loadings[:, None, :]

    counts = [
        error._counts(sample.table) for error in described if error._replicates and not has_products
    ]
    is_shared = described[0]._unit and len({error._unit for error in described}) == 1
    names = errors.labels([term.name for term in terms])
    marked = [error._variable for error in study.analysis.errors if error._markers]

    def check_error(available: Floats, error: Floats) -> None:
        for j, term in enumerate(terms):
            if term.uses(marked) and error[j, j] >= available[j, j] * (1 - 1e-12):
                raise negative_variance(term.name, "in the sub-study", available[j, j], error[j, j])
        check_error_fits(names, available, error)

    def estimated() -> list[tuple[Floats, Floats]]:
        return [(rows, for_columns(slope)) for rows, slope in errors.estimated()]

    position = {j: i + 1 for i, j in enumerate([*columns, *exact])}
    order = [0, *(position[j] for j in predictors.columns)]
    given = predictors.with_strata(sample.matrix, sample.table)[:, exact]
    try:
        if sample.sets is not None:
            within = WithinSets(measured, given, sample, for_columns(errors.by_row()), check_error)
            return Calibration(
                columns,
                within.values,
                within.coefficients()[order],
                lambda sensitivity: {None: within.influence(sensitivity, estimated())},
            )
        predictor = _BestLinearPredictor(
            measured,
            given,
            sample.weights * calibrating_rows(study.analysis, sample),
            np.mean(counts, axis=0) if counts else np.ones(len(sample)),
            for_columns(errors.by_row()),
            check_error,
            pooled=has_products,
            units=sample.units_of(described[0]) if is_shared else None,
        )
    except CollinearError:
        where = " among the controls" if study.analysis._is_case_control else ""
        raise MebridgeError(
            f"The covariates that calibrate {quoted(names)} are collinear{where}. "
            "Remove one of them."
        ) from None

    values = predictor.values
    if lognormal.any():
        shifts, scales = np.transpose([terms[k].rescaling for k in np.flatnonzero(lognormal)])
        per_log = np.ones_like(values)
        means = np.exp((values + predictor.variances_left() / 2)[:, lognormal])
        per_log[:, lognormal], values = scales * means, values.copy()
        values[:, lognormal] = shifts + per_log[:, lognormal]

    def influence(sensitivity: Floats) -> Influence:
        if not lognormal.any():
            return {None: predictor.influence(sensitivity, estimated())}
        to_mean = sensitivity * per_log[:, None]
        return {None: predictor.influence(to_mean, estimated(), to_mean * lognormal / 2)}

    return Calibration(columns, values, predictor.coefficients()[order], influence)


class _BestLinearPredictor:
    """Z is held centred and rotated so that Σzz is the identity, which changes no prediction."""

    def __init__(
        self,
        measured: Floats,
        exact: Floats,
        weights: Floats,
        counts: Floats,
        error: Floats,
        check_error: Callable[[Floats, Floats], None],
        pooled: bool,
        units: Units | None = None,
    ) -> None:
        self.a, self.c, self.error, self.pooled = weights, weights * counts, error, pooled
        self.b, self.d = unbiased_weights(self.a, units), unbiased_weights(self.c, units)
        self.nu = self.d.sum()
        self.mean_w = self.c @ measured / self.c.sum()
        self.mean_z = self.a @ exact / self.a.sum()
        root = np.sqrt(self.a * len(self.a) / self.b.sum())[:, None]
        centred = exact - self.mean_z
        self.rotation = orthogonalise(root * centred).r_inverse if exact.size else np.eye(0)
        self.w, self.z = measured - self.mean_w, centred @ self.rotation

        self.slopes = (self.z.T * self.c) @ self.w / self.nu
        self.mean_error = self._mean(error)
        self.sigma_xx = (self.w.T * self.c) @ self.w / self.nu - self.mean_error
        self.left = self.sigma_xx - self.slopes.T @ self.slopes
        check_error(self.left + self.mean_error, self.mean_error)

        used_error = self.mean_error[None] if pooled else error
        precision = np.linalg.inv(self.left + used_error)
        self.shrinkage = used_error @ precision
        residuals = self.w - self.z @ self.slopes
        self.scaled_residuals = np.einsum("...ab,...b->...a", precision, residuals)
        self.values = measured - np.einsum("...ab,...b->...a", self.shrinkage, residuals)

    def coefficients(self) -> Floats:
        """Of the intercept, W and Z, for a row with the mean error covariance."""
        shrinkage = np.linalg.solve(self.left + self.mean_error, self.mean_error)
        on_exact = self.rotation @ self.slopes @ shrinkage
        intercept = self.mean_w @ shrinkage - self.mean_z @ on_exact
        return np.vstack([intercept, np.eye(len(shrinkage)) - shrinkage, on_exact])

    def variances_left(self) -> Floats:
        """The diagonal of each row's Cᵢ."""
        return np.diagonal(self.error - self.shrinkage @ self.error, axis1=1, axis2=2)

    def influence(
        self,
        sensitivity: Floats,
        estimated: list[tuple[Floats, Floats]],
        to_variances: Floats | None = None,
    ) -> Floats:
        """The chain rule through dX̂ = K dm + K dV t − (I − K) dE t, with t = (V + E)⁻¹(W − m).

        ``estimated`` pairs the rows' influence on each error parameter with Eᵢ's slope in it.
        ``to_variances`` is the sensitivity to C's diagonal: dC = K dV K′ + (I − K) dE (I − K)′.
        """
        shrunk = sensitivity @ self.shrinkage
        by_mean = shrunk.sum(axis=0)
        by_slopes = np.einsum("ipa,iz->pza", shrunk, self.z, optimize=True)
        by_left = np.einsum("ipa,ib->pab", shrunk, self.scaled_residuals, optimize=True)
        if to_variances is not None:
            squares = self.shrinkage[..., None] * self.shrinkage[..., None, :]
            by_left += np.einsum("ipj,ijab->pab", to_variances, squares)
        on_mean, on_slopes, on_left = self._influence_on_moments()
        total = on_mean @ by_mean.T
        total += np.tensordot(on_slopes, by_slopes, ([1, 2], [1, 2]))
        total += np.tensordot(on_left, by_left, ([1, 2], [1, 2]))

        kept = sensitivity - shrunk
        if self.pooled:
            # The mean error covariance varies with the factors that multiply W.
            by_error = -np.einsum("ipa,ib->pab", kept, self.scaled_residuals, optimize=True)
            on_error = self.d[:, None, None] * (self.error - self.mean_error) / self.nu
            total += np.tensordot(on_error, by_error, ([1, 2], [1, 2]))
        for rows, slope in estimated:
            mean_slope = self._mean(slope)
            used_slope = mean_slope if self.pooled else slope
            moved = np.einsum("...ab,...b->...a", used_slope, self.scaled_residuals)
            through_error = np.einsum("ipa,ia->p", kept, moved)
            if to_variances is not None:
                retained = np.eye(len(self.left)) - self.shrinkage
                widened = np.sum((retained @ slope) * retained, axis=2)
                through_error -= np.einsum("ipj,ij->p", to_variances, widened)
            total -= np.outer(rows, through_error + np.tensordot(by_left, mean_slope))
        return total

    def _influence_on_moments(self) -> tuple[Floats, Floats, Floats]:
        """Each row's influence on μw − G′μz, on G and on V, with the errors held fixed."""
        a, b, c, d = (each[:, None, None] for each in (self.a, self.b, self.c, self.d))
        w, z, slopes = self.w, self.z, self.slopes
        fitted = z @ slopes
        on_mean_w = self.c[:, None] * w / self.c.sum()
        on_mean = on_mean_w - self.a[:, None] * fitted / self.a.sum()
        # Z is centred with weights a, so its c-weighted sum ties Σzx to μw.
        on_zx = (c * _outer(z, w) - d * slopes - _outer((self.c @ z)[None], on_mean_w)) / self.nu
        on_zz_slopes = (a * _outer(z, fitted) - b * slopes) / self.b.sum()
        on_xx = (c * _outer(w, w) - d * (self.sigma_xx + self.error)) / self.nu
        explained = slopes.T @ on_zx
        on_left = on_xx - explained - explained.transpose(0, 2, 1) + slopes.T @ on_zz_slopes
        return on_mean, on_zx - on_zz_slopes, on_left

    def _mean(self, by_row: Floats) -> Floats:
        return by_row[0] if len(by_row) == 1 else np.tensordot(self.d, by_row, 1) / self.nu


def _outer(left: Floats, right: Floats) -> Floats:
    return left[:, :, None] * right[:, None, :]
