"""Is log X normal, linear in Z and of constant variance? (docs/error-kinds.md)

The error's logarithm is normal with a known variance, so a departure in log W is one in log X.
Each check is a score test. A finding must be beyond doubt, and the bias large enough to matter.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri

from mebridge._typing import Floats
from mebridge.diagnostics.lognormal import (
    Lognormal,
    centred,
    exact_columns,
    orthonormal_basis,
    unexplained,
)
from mebridge.spec.prepared import Study

# For each of the four checks, shared among the terms that it tries.
_P_VALUE = 0.001
# Half of the 5% that matters, since the bias is estimated and the departure is already certain.
_LEAST_BIAS = 0.025
_MOST_COLUMNS_TO_PAIR = 8
_MEAN_ABSOLUTE_NORMAL = np.sqrt(2 / np.pi)

Term = tuple[str, Floats]


def departures(study: Study, column: int, model: Lognormal) -> list[str]:
    if not _implied_bias(model) > _LEAST_BIAS:
        return []
    (name,) = study.design.columns[column].uses(study.analysis._error_prone)
    checks = Checks(study, name, model)
    curve, spread = checks.curve(), checks.spread()
    findings = [each for each in (curve, spread, checks.skewness(), checks.kurtosis()) if each]
    if not findings:
        return []
    remedy = (
        "Add to the formula the terms that it lacks, such as a covariate's logarithm or square, "
        "or a product. Or compare"
        if curve
        else "Compare"
    )
    return [
        f"Given the exact covariates, the logarithm of {name!r} "
        f"{', and '.join(findings)}. Calibration on the original scale takes the true value to be "
        "lognormal, with a logarithm that is linear in those covariates and of constant variance, "
        f"and is biased otherwise. {remedy} with simex, or use the variable's logarithm in the "
        "formula; neither assumes that."
    ]


def _implied_bias(model: Lognormal) -> float:
    """How far the regression of X on X̂ and Z is from X̂, in sds of X̂ given Z.

    That bounds the relative bias of a linear model's slope, and counts what leaks into the other
    coefficients. Whatever the law of X, normal log U gives E(XZ) = E(WZ) exp(−E / 2), and since X̂
    is a multiple of W^λ, E(XX̂) = E(WX̂) exp(−E / 2 − λE).
    """
    weights, basis, errors = model.weights, model.basis, model.error_variances
    calibrated = model.calibrated()
    unit = calibrated.max()
    calibrated /= unit
    unbiased = np.exp(model.fitted + model.residuals - errors / 2) / unit
    on_exact = (weights * (unbiased - calibrated)) @ basis
    excess = unbiased * np.exp(-model.reliabilities * errors) - calibrated
    on_calibrated = weights @ (excess * calibrated) - on_exact @ ((weights * calibrated) @ basis)
    variance = weights @ unexplained(calibrated, basis, weights) ** 2
    return float(np.sqrt((on_calibrated / variance) ** 2 + on_exact @ on_exact / variance))


class Checks:
    """Each check returns what it finds, in words that follow "the logarithm of w", or None."""

    def __init__(self, study: Study, name: str, model: Lognormal) -> None:
        self.model, self.weights = model, model.weights
        self.clusters = None if study.sample.cluster is None else study.sample.clusters
        self.is_replicated = bool(study.analysis._error_of(name)._replicates)
        self.exact = [
            (repr(study.design.names[j]), centred(study.sample.matrix[:, j], self.weights))
            for j in exact_columns(study)
        ]
        self.fitted = centred(model.fitted, self.weights)
        standard = model.residuals / np.sqrt(model.variances)
        standard -= self.weights @ standard
        self.standard = standard / np.sqrt(self.weights @ standard**2)

    def curve(self) -> str | None:
        model = self.model
        term = self._strongest(self._curves(), model.basis, model.residuals, model.variances)
        return term and f"is not linear in {term}"

    def spread(self) -> str | None:
        model, terms = self.model, list(self.exact)
        if terms:
            terms += [("its predicted value", self.fitted**power) for power in (1, 2)]
        # What is estimated cannot be tested: the level, and the replicates' error variance.
        estimated = model.error_variances[:, None][:, : int(self.is_replicated)]
        basis = orthonormal_basis(estimated, self.weights)
        excess = model.residuals**2 - model.variances
        term = self._strongest(terms, basis, excess, 2 * model.variances**2)
        return term and f"has a variance that changes with {term}"

    def skewness(self) -> str | None:
        cubes = self.standard**3 - 3 * self.standard
        if self._statistic(self.weights, cubes, 6) < _limit(1):
            return None
        return f"has skewness {self.weights @ cubes:.2f}"

    def kurtosis(self) -> str | None:
        """Tested by the mean absolute deviation, as fourth powers are too noisy in long tails."""
        squares = self.standard**2
        scores = np.abs(self.standard) - _MEAN_ABSOLUTE_NORMAL * (1 + squares) / 2
        if self._statistic(self.weights, scores, 1 - 3 / np.pi) < _limit(1):
            return None
        return f"has excess kurtosis {self.weights @ squares**2 - 3:.2f}"

    def _curves(self) -> Iterator[Term]:
        """Squares and products, and as in Ramsey's RESET, powers of the fitted value."""
        pairs: Iterable[tuple[Term, Term]] = zip(self.exact, self.exact, strict=True)
        if len(self.exact) <= _MOST_COLUMNS_TO_PAIR:
            pairs = combinations_with_replacement(self.exact, 2)
        for (first, a), (second, b) in pairs:
            yield first if first == second else f"{first} and {second}", a * b
        together = self.exact[0][0] if len(self.exact) == 1 else "them"
        for power in (2, 3) if self.exact else ():
            yield together, self.fitted**power

    def _strongest(
        self, terms: Iterable[Term], basis: Floats, scores: Floats, variances: Floats
    ) -> str | None:
        """The term that best predicts the scores beyond the basis, if chance cannot explain it."""
        found = []
        for label, values in terms:
            new = unexplained(values, basis, self.weights)
            if self.weights @ new**2 > 1e-12 * (self.weights @ values**2):
                statistic = self._statistic(self.weights * new, scores, variances)
                # Rounded, so that a column is named before a fitted value that only repeats it.
                found.append((round(statistic, 6), label))
        statistic, label = max(found, key=lambda each: each[0], default=(0, ""))
        return label if found and statistic > _limit(len(found)) else None

    def _statistic(self, loadings: Floats, scores: Floats, variances: Floats | float) -> float:
        """|z| for a sum of scores. Its variance is the model's or the sandwich, whichever is more.

        The model's ignores clusters and outliers, and the sandwich is too small in few rows.
        """
        parts = loadings * scores
        if self.clusters is not None:
            parts = np.bincount(self.clusters, parts).astype(float)
        variance = max(np.sum(loadings**2 * variances), parts @ parts)
        return float(abs(parts.sum()) / np.sqrt(variance))


def _limit(tests: int) -> float:
    return float(-ndtri(_P_VALUE / 2 / tests))
