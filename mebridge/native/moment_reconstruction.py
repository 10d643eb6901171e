"""Moment reconstruction. The symbols are those of docs/methods/moment-reconstruction.md."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats, Ints
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.error_covariance import error_covariance, unbiased_weights
from mebridge.native.shared.model import digest, fit_model, fit_naive, model_estimate, opening_steps
from mebridge.native.shared.sandwich import sandwich
from mebridge.native.shared.substudy import (
    References,
    Stratum,
    check_variance_left,
    conditioning_columns,
    outcome_strata,
)
from mebridge.numerics.fits import ModelFit
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import referenced, single_markers, substudy_rows
from mebridge.spec.units import Units


def fit(study: Study, n_jobs: int) -> Output:
    sample, terms, variance = study.sample, study.design.names, study.analysis.options["variance"]
    naive = fit_naive(study, sample)
    (column,) = study.design.using(study.analysis._error_prone)
    exact = conditioning_columns(study, without=[column])
    result = _reconstruct(study, sample, column, exact, naive.coefficients)
    start = result.model.coefficients
    variances = [[part.observed, part.true] for part in result.parts]
    strata = [part.stratum.name for part in result.parts]
    steps = [
        *opening_steps(study, naive),
        *result.noise.steps,
        Step.of("reconstruction variances", "closed", variances, ("observed", "true"), strata),
        digest("reconstructed values", result.values[:, None], study.analysis._error_prone),
    ]
    warnings: list[str] = []
    if variance == "sandwich":
        covariance = sandwich(
            {None: result.influence(column, study.design.columns[column].rescaling[1])}, sample
        )
    elif variance == "bootstrap":
        resamples = bootstrap(
            study,
            lambda each, _: _reconstruct(study, each, column, exact, start).model.coefficients,
            n_jobs,
        )
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, resamples.warnings
    else:
        covariance = result.model.covariance
    if referenced(study.analysis):
        sample = sample.take(np.flatnonzero(substudy_rows(study.analysis, sample)), [])
    estimate = Estimate.of(terms, start, covariance, sample.degrees_of_freedom(len(terms)))
    extras = {"reconstructed": result.values}
    return Output(estimate, model_estimate(naive, terms), steps, warnings, extras)


class _Noise(NamedTuple):
    """The error ``variance`` of each row's W, or with ``references`` that of one marker.

    ``estimated`` pairs the rows' influence on each of its parameters with its slope in that.
    """

    variance: Floats
    estimated: list[tuple[Floats, Floats]]
    references: References | None
    steps: list[Step]

    @classmethod
    def of(cls, study: Study, sample: Sample) -> "_Noise":
        (error,), n = study.analysis.errors, len(sample)
        if not error._has_reference:
            errors = error_covariance([error], sample)
            slopes = [(rows, np.resize(slope, n)) for rows, slope in errors.estimated()]
            return cls(np.resize(errors.by_row(), n), slopes, None, errors.steps())
        references = References.of(error, sample)
        if error._truth:
            return cls(np.zeros(n), [], references, [])
        counted = sample.counted(error)[references.rows]
        df, squares = (references.counts - 1) * counted, references.squares * counted
        if not df.any():
            raise single_markers(error._variable, "sub-study rows")
        variance, influence = squares.sum() / df.sum(), np.zeros(n)
        influence[references.rows] = (squares - df * variance) / df.sum()
        return cls(np.full(n, variance), [(influence, np.ones(n))], references, [])


class _Regression:
    """Weighted least squares on a stratum's predictors, over some of its ``rows``."""

    def __init__(
        self, stratum: Stratum, rows: Ints | slice, values: Floats, weights: Floats, words: str
    ) -> None:
        root = np.sqrt(weights)
        q, _, r_inverse = stratum.basis(root[:, None] * stratum.predictors[rows], words)
        self._everyone = stratum.predictors @ r_inverse
        self._leverage = q * (root / len(q))[:, None]
        self.fitted = self._everyone @ (values @ self._leverage)
        self.residuals = values - self.fitted[rows]

    def influence(self, sensitivity: Floats) -> Floats:
        """Of the fitted rows, given the derivative in each of the stratum's fitted values."""
        return self.residuals[:, None] * (self._leverage @ (self._everyone.T @ sensitivity))


class _Part:
    """The reconstruction in one stratum: ``observed`` is s², and ``true`` is v.

    v is Σ(squaresᵢ − shareᵢ × noiseᵢ) / Σ divisorᵢ, over the ``inside`` rows that inform it.
    """

    def __init__(
        self,
        name: str,
        stratum: Stratum,
        measured: Floats,
        weights: Floats,
        noise: _Noise,
        units: Ints,
    ) -> None:
        self.stratum, a = stratum, weights[stratum.rows]
        self._w = _Regression(stratum, slice(None), measured[stratum.rows], a, stratum.words)
        squares, divisor = a * self._w.residuals**2, unbiased_weights(a, Units(units[stratum.rows]))
        self.observed = squares.sum() / divisor.sum()
        self._on_observed = (squares - divisor * self.observed) / divisor.sum()

        references = noise.references and noise.references.within(stratum.rows)
        if references is None:
            self._x, self._inside, share = self._w, stratum.rows, divisor
        else:
            rows, words = references.rows, f"sub-study's {stratum.words}"
            self._inside, divisor = stratum.rows[rows], a[rows]
            self._x = _Regression(stratum, rows, references.means, divisor, words)
            count = len(np.unique(units[self._inside]))
            stratum.check_size(count, f"units among the {words}")
            inflation = count / (count - len(stratum.names))
            squares, share = inflation * divisor * self._x.residuals**2, divisor / references.counts
        self._share = share / divisor.sum()
        removed = self._share * noise.variance[self._inside]
        available = squares.sum() / divisor.sum()
        if references is None:
            _check_classical(name, stratum, available, removed.sum())
        else:
            check_variance_left(name, stratum, references, available, removed.sum())
        self.true = available - removed.sum()
        self._on_true = (squares - divisor * self.true) / divisor.sum() - removed
        self._scale = np.sqrt(self.true / self.observed)
        self.values = self._x.fitted + self._scale * self._w.residuals

    def add_influence(self, total: Floats, sensitivity: Floats, noise: _Noise) -> None:
        """The chain rule through dX = dm + G dr + rG(dv / v − ds² / s²) / 2."""
        rows = self.stratum.rows
        own = sensitivity[rows]
        by_log_ratio = self._scale / 2 * (self._w.residuals @ own)
        total[rows] -= self._scale * self._w.influence(own)
        total[rows] -= np.outer(self._on_observed / self.observed, by_log_ratio)
        total[self._inside] += self._x.influence(own)
        total[self._inside] += np.outer(self._on_true / self.true, by_log_ratio)
        for on_noise, slope in noise.estimated:
            total -= np.outer(
                on_noise, self._share @ slope[self._inside] / self.true * by_log_ratio
            )


@dataclass(frozen=True, eq=False)
class _Reconstruction:
    model: ModelFit
    values: Floats
    parts: list[_Part]
    noise: _Noise

    def influence(self, column: int, slope: float) -> Floats:
        total, sensitivity = self.model.influence(), slope * self.model.sensitivity(column)
        for part in self.parts:
            part.add_influence(total, sensitivity, self.noise)
        return total


def _reconstruct(
    study: Study, sample: Sample, column: int, exact: list[int], start: Floats
) -> _Reconstruction:
    terms, noise = study.design.names, _Noise.of(study, sample)
    units = sample.units_of(study.analysis.errors[0]).codes
    (variable,) = study.analysis._error_prone
    parts = [
        _Part(variable, stratum, sample.values[variable], sample.weights, noise, units)
        for stratum in outcome_strata(study, sample, exact)
    ]
    matrix, values = sample.matrix.copy(order="F"), np.empty(len(sample))
    for part in parts:
        values[part.stratum.rows] = part.values
    matrix[:, column] = study.design.columns[column].evaluate({variable: values})
    family = study.analysis.family
    model = fit_model(matrix, terms, sample, family, start, "the reconstructed model")
    return _Reconstruction(model, values, parts, noise)


def _check_classical(name: str, stratum: Stratum, available: float, error: float) -> None:
    if not error < available * (1 - 1e-12):
        raise MebridgeError(
            f"The estimate of var(X) for {name!r} is zero or negative among the {stratum.words}: "
            f"the error variance, {error:.6g}, must be below {available:.6g}, the variance that "
            f"{name!r} has left given the outcome and covariates. Check the size, and that an sd "
            "was not given for a variance or the reverse."
        )
