"""The core of method_of_moments and changelm (docs/methods/method-of-moments.md).

With Mᵢ the error covariance of design row xᵢ, it solves Σ aᵢ{xᵢ(yᵢ − xᵢ′β) + Mᵢβ} = 0.
"""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import eigh

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.shared.error_covariance import (
    Entry,
    ErrorCovariance,
    error_covariance,
    measurement_weights,
)
from mebridge.native.shared.error_size import exact_basis
from mebridge.native.shared.model import fit_naive
from mebridge.native.shared.ratio import bootstrap_ratio, ratio_steps, residuals_on
from mebridge.native.shared.sandwich import sandwich
from mebridge.numerics.glm.fit import weighted_cross_product
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.errors import Known, Replicates
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.methods.changelm import BaselineReplicates
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

# The error must leave more than rounding of the variation, in every direction.
_LARGEST_SHARE = 1 - 1e-10
_OVERCORRECTED = (
    "This much error implies a negative residual variance: the true values would explain more "
    "than all of the outcome. The error is probably overstated, and the estimates overcorrected."
)


class MomentFit:
    """Solved in the naive fit's orthogonal basis, so that the columns' units cost no precision."""

    def __init__(self, study: Study, sample: Sample) -> None:
        self._study, self._sample = study, sample
        self.naive = fit_naive(study, sample)
        self.errors = _error_sizes(study, sample)
        self._sizes = self.errors.by_row()

        # Error-prone column k has variable _owners[k]'s error times the exact _multipliers[:, k].
        variables, columns = self.errors.variables, study.design.columns
        self._prone = [k for k, column in enumerate(columns) if column.uses(variables)]
        self._owners = np.array(
            [variables.index(columns[k].uses(variables)[0]) for k in self._prone]
        )
        owned = zip(self._prone, self._owners, strict=True)
        slopes = [columns[k].slope(variables[owner], sample.values) for k, owner in owned]
        self._multipliers = np.column_stack(slopes)

        q, _, r_inverse = self.naive.basis
        self._rotation = r_inverse[self._prone]
        observed = weighted_cross_product(q, sample.weights)
        error = self._rotation.T @ self._total(self._sizes) @ self._rotation
        self._check_feasible(_largest_share(error, observed))
        self._corrected = observed - error
        step = np.linalg.solve(self._corrected, error @ self.naive.rotated)
        self._rotated = self.naive.rotated + step
        self._slopes = r_inverse @ self._rotated
        less = study.analysis._spec.reported_less(study)
        self.coefficients = self._slopes - [less.get(column.name, 0) for column in columns]

    @property
    def warnings(self) -> list[str]:
        left = self._sample.weights @ (self._residuals**2 - self._noise)
        return [_OVERCORRECTED] if left < 0 else []

    def influence(self) -> Floats:
        """Each row's, directly and through any error size that the rows estimate."""
        scores = self.naive.basis.q * self._residuals[:, None] + self._shifts @ self._rotation
        scores *= self._sample.weights[:, None]
        for on_size, slope in self.errors.estimated():
            per_unit = self._total(slope) @ self._slopes[self._prone] @ self._rotation
            scores += np.outer(on_size, per_unit)
        return scores @ self._bread

    @property
    def denominator(self) -> float:
        """For one error-prone column: the share of its own variation that is not error."""
        return float(1 - self._total(self._sizes)[0, 0] / self._own_squares.sum())

    def influence_on_denominator(self) -> Floats:
        """Relative to its estimate."""
        share, squares = self.denominator, self._own_squares
        noise = self._multipliers[:, 0] ** 2 * self._by_column(self._sizes)[:, 0, 0]
        total = (1 - share) * squares - self._sample.weights * noise
        for on_size, slope in self.errors.estimated():
            total -= on_size * self._total(slope)[0, 0]
        return total / (share * squares.sum())

    @cached_property
    def _own_squares(self) -> Floats:
        matrix, weights, (k,) = self._sample.matrix, self._sample.weights, self._prone
        return weights * residuals_on(matrix[:, k], np.delete(matrix, k, axis=1), weights) ** 2

    def model_covariance(self) -> Floats:
        """For normal errors of a fixed size, and a residual variance of σ² / aᵢ."""
        weights = self._sample.weights
        mean_square = weights @ self._residuals**2 / self.naive.df
        dispersion = max(float(mean_square - np.mean(weights * self._noise)), 0.0)
        variances = weights * dispersion + weights**2 * self._noise
        meat = weighted_cross_product(self.naive.basis.q, variances)
        meat += weighted_cross_product(self._shifts @ self._rotation, weights**2)
        return self._bread.T @ meat @ self._bread

    @cached_property
    def _bread(self) -> Floats:
        return np.linalg.solve(self._corrected, self.naive.basis.r_inverse.T)

    @cached_property
    def _residuals(self) -> Floats:
        return self._sample.outcome - self._sample.offset - self.naive.basis.q @ self._rotated

    @cached_property
    def _shifts(self) -> Floats:
        """Mᵢβ, in the error-prone columns."""
        effects = self._multipliers * self._slopes[self._prone]
        return self._multipliers * np.einsum("ikl,il->ik", self._by_column(self._sizes), effects)

    @cached_property
    def _noise(self) -> Floats:
        """β′Mᵢβ: the variance that the error adds to row i's residual."""
        return self._shifts @ self._slopes[self._prone]

    def _by_column(self, sizes: Floats) -> Floats:
        return sizes[:, self._owners[:, None], self._owners]

    def _total(self, sizes: Floats) -> Floats:
        """Σ aᵢMᵢ over the error-prone columns, for these Eᵢ."""
        weights, multipliers = self._sample.weights, self._multipliers
        if len(sizes) == 1:
            return weighted_cross_product(multipliers, weights) * self._by_column(sizes)[0]
        weighted = multipliers * weights[:, None]
        return np.einsum("ik,il,ikl->kl", weighted, multipliers, self._by_column(sizes))

    def _check_feasible(self, share: float) -> None:
        names, variables = self._study.design.names, self.errors.variables
        # With an intercept and no interactions, the two conditions are one.
        plain = INTERCEPT in names and {names[k] for k in self._prone} == set(variables)
        if share >= _LARGEST_SHARE or not plain:
            exact = np.delete(self._sample.matrix, self._prone, axis=1)
            _check_true_variance(variables, self._sizes, exact, self._sample)
        if share >= _LARGEST_SHARE:
            raise MebridgeError(
                f"The error in {quoted(variables)} is larger than the data allow: the estimated "
                "variance of its true values is negative or zero within one of its interactions. "
                "Check the size of the error, or remove the interaction."
            )


def with_variance(
    study: Study, fit: MomentFit, n_jobs: int
) -> tuple[Estimate, list[Step], list[str]]:
    """The estimate, its steps and warnings."""
    terms, variance = study.design.names, study.analysis.options["variance"]
    steps, warnings = fit.errors.steps(), fit.warnings
    if variance == "sandwich":
        covariance = sandwich({None: (influence := fit.influence())}, study.sample)
        if study.analysis._interval == "fieller":
            joint = np.column_stack([influence, fit.influence_on_denominator()])
            steps += ratio_steps(terms, fit.denominator, sandwich({None: joint}, study.sample))
    elif variance == "model":
        covariance = fit.model_covariance()
    else:
        covariance, bootstrap_steps, doubts = bootstrap_ratio(
            study, terms, fit, partial(MomentFit, study), n_jobs
        )
        steps, warnings = steps + bootstrap_steps, warnings + doubts
    df = study.sample.degrees_of_freedom(len(terms))
    return Estimate.of(terms, fit.coefficients, covariance, df), steps, warnings


def _error_sizes(study: Study, sample: Sample) -> ErrorCovariance:
    """As for other methods, but for reliabilities and a baseline's replicates."""
    errors, entries, usual = study.analysis.errors, [], []
    for error in errors:
        if isinstance(error, BaselineReplicates):
            entries.append(_one_measurement(error, sample))
        elif isinstance(error, Known) and error.reliability is not None:
            pairs = zip(error._variables, error._sizes, strict=True)
            weights = measurement_weights(error, sample)
            entries += [
                _from_reliability(name, float(size), weights, sample) for name, size in pairs
            ]
        else:
            usual.append(error)
    return ErrorCovariance(
        list(study.analysis._error_prone),
        entries + error_covariance(usual, sample).entries,
        [error._variable for error in errors if error._replicates],
    )


def _from_reliability(name: str, reliability: float, weights: Floats, sample: Sample) -> Entry:
    """A share of the variance with divisor n, like the cross-products that it corrects."""
    shares, values = weights / weights.sum(), sample.values[name]
    squares = (values - shares @ values) ** 2
    variance = shares @ squares
    return Entry(name, name, variance, 1 - reliability, shares * (squares - variance))


def _one_measurement(error: Replicates, sample: Sample) -> Entry:
    """The pooled variance of the rows that were repeated, for every row and undivided."""
    repeated = np.flatnonzero(error._in_substudy(sample.table))
    if not len(repeated):
        raise MebridgeError(
            f"No row has two replicates of {error.variable!r}, so its error variance cannot be "
            "estimated. Check the columns, or give the size with Known."
        )
    (pooled,) = error_covariance([error], sample.take(repeated, [])).entries
    influence = np.zeros(len(sample))
    influence[repeated] = pooled.influence
    return pooled._replace(factor=1.0, influence=influence)


def _largest_share(error: Floats, observed: Floats) -> float:
    """Of the observed variation, in any direction, that the error would account for."""
    try:
        return float(eigh(error, observed, eigvals_only=True, check_finite=False)[-1])
    except np.linalg.LinAlgError:
        return np.inf


def _check_true_variance(names: list[str], sizes: Floats, exact: Floats, sample: Sample) -> None:
    """Refuse an error that leaves the true values no variance, given the exact columns."""
    shares = sample.weights / sample.weights.sum()
    root = np.sqrt(shares)[:, None]
    measured = np.column_stack([sample.values[name] for name in names])
    centred = root * (measured - shares @ measured)
    q = exact_basis(exact, root)
    residuals = centred - q @ (q.T @ centred) / len(q)
    left = residuals.T @ residuals
    error = sizes[0] if len(sizes) == 1 else np.tensordot(shares, sizes, 1)
    if (share := _largest_share(error, left)) < _LARGEST_SHARE:
        return
    remedy = f"The error covariance must be below {1 / share:.4g} times its size."
    if len(names) == 1 and left.any():
        r_squared = max(1 - left[0, 0] / np.sum(centred**2), 0)
        remedy = (
            f"The error variance, {error[0, 0]:.6g}, must be below {left[0, 0]:.6g}; that is, the "
            f"reliability must exceed {round(r_squared, 12):.6g}, the R-squared on those terms."
        )
    raise MebridgeError(
        f"The error in {quoted(names)} is larger than the data allow: the estimated variance of "
        f"the true values, given the exact terms, is negative or zero. {remedy} "
        "Check the size of the error."
    )
