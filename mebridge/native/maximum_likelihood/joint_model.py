"""The outcome, measurement and exposure models of a sample, and a starting point for them."""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.native.shared.error_covariance import check_error_fits, error_covariance
from mebridge.native.shared.model import as_glm, fit_model
from mebridge.numerics.glm.densities import normal
from mebridge.numerics.latent import Evaluation, Linear, Regression, Rows, evaluate
from mebridge.numerics.linalg import independent_columns, orthogonalise
from mebridge.spec.classical import design_slopes
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.formula.design import INTERCEPT
from mebridge.spec.methods.maximum_likelihood import has_linear_measurement
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

_LEAST_PAIRS = 3


@dataclass(eq=False)
class Measures:
    """What the error description shows. W is measured from ``level`` and X from ``centre``.

    Row i's mean measure has the error variance ``variance * sizes[i]``. ``line`` and ``variance``
    are moment estimates. ``influence`` is each row's on the log of a plugged-in variance.
    """

    w: Floats
    level: float
    centre: float
    truth: Floats
    sizes: Floats
    variance: float = 1.0
    line: tuple[float, float] = (0.0, 1.0)
    within_df: Floats | None = None
    within_squares: Floats | None = None
    external: tuple[Floats, Floats] | None = None
    influence: Floats | None = None


class JointModel:
    """θ holds the ``blocks`` in order. Variances are logarithms, and the designs are orthogonal."""

    def __init__(self, study: Study, sample: Sample) -> None:
        self.study, self.sample = study, sample
        analysis = study.analysis
        (self.variable,) = analysis._error_prone
        self.measures = measures = _measures(study, sample)
        self.is_known = not analysis.errors[0]._is_estimated
        self.is_linear = has_linear_measurement(analysis)

        uses = study.design.using([self.variable])
        exact = [j for j, c in enumerate(study.design.columns) if c.parts and j not in uses]
        z = np.column_stack([np.ones(len(sample)), sample.matrix[:, exact]])
        kept = range(z.shape[1]) if analysis._parsed.has_intercept else independent_columns(z)
        names = [INTERCEPT, *(study.design.names[j] for j in exact)]
        self.exposure_terms = [names[j] for j in kept]
        self.exposure = orthogonalise(z[:, kept])

        model = analysis._model
        has_dispersion = model.has_dispersion or model.estimates_shape
        sizes = {
            "outcome": len(study.design.names),
            "exposure": len(kept),
            "measurement": 2 * self.is_linear,
            "exposure variance": 1,
            "dispersion": int(has_dispersion),
            "error variance": int(not self.is_known or measures.influence is not None),
        }
        edges = pairwise(accumulate(sizes.values(), initial=0))
        self.blocks = {name: slice(*edge) for name, edge in zip(sizes, edges, strict=True)}
        self.start = np.zeros(sum(sizes.values()))
        # A variance that follows from a reliability comes last, and is not maximised over.
        self.free = slice(0, len(self.start) - (measures.influence is not None))
        self._start_outcome(uses, self._start_exposure())

        seen, is_exact = ~np.isnan(measures.truth), measures.sizes == 0
        masks = [mask for mask in (~seen, seen & ~is_exact, is_exact) if mask.any()]
        self._groups = [(np.flatnonzero(mask), self._rows(mask)) for mask in masks]
        if measures.external is not None:
            w, x = measures.external
            ones = np.ones(len(w))
            rows = Rows([self._measurement(w, ones)], ones, x)
            self._groups.append((len(sample) + np.arange(len(w)), rows))

    def evaluate(self, theta: Floats, nodes: int) -> Evaluation:
        """The scores of external rows follow those of the main ones."""
        size, count = len(theta), sum(len(positions) for positions, _ in self._groups)
        value, scores, hessian = 0.0, np.empty((count, size)), np.zeros((size, size))
        with np.errstate(all="ignore"):
            for positions, rows in self._groups:
                part = evaluate(rows, theta, nodes)
                value, hessian = value + part.value, hessian + part.hessian
                scores[positions] = part.scores
            df, squares = self.measures.within_df, self.measures.within_squares
            if df is not None and squares is not None:
                # The spread of replicates about their mean is independent of X.
                weights, scaled = self.sample.weights, squares * np.exp(-theta[-1])
                constant = df * (np.log(2 * np.pi) + theta[-1]) + np.log(df + 1)
                value -= weights @ (constant + scaled) / 2
                scores[:, -1] += weights * (scaled - df) / 2
                hessian[-1, -1] -= weights @ scaled / 2
        return Evaluation(value, scores, hessian)

    def _start_exposure(self) -> Floats:
        """Moment estimates. Returns each row's best predictor of X."""
        measures, weights, q = self.measures, self.sample.weights, self.exposure.q
        intercept, slope = measures.line
        unbiased = (measures.w - intercept) / slope
        gamma = np.linalg.solve((q.T * weights) @ q, (weights * unbiased) @ q)
        mean, seen = q @ gamma, ~np.isnan(measures.truth)
        noise = measures.variance * measures.sizes / slope**2
        if seen.any() and not self.is_known:
            variance = np.average((measures.truth - mean)[seen] ** 2, weights=weights[seen])
        else:
            available, error = np.average([(unbiased - mean) ** 2, noise], axis=1, weights=weights)
            on_scale_of_w = np.full((1, 1), slope**2)
            check_error_fits([self.variable], available * on_scale_of_w, error * on_scale_of_w)
            variance = available - error
        self.start[self.blocks["exposure"]] = gamma
        self.start[self.blocks["exposure variance"]] = np.log(variance)
        self.start[self.blocks["error variance"]] = np.log(measures.variance)
        if self.is_linear:
            self.start[self.blocks["measurement"]] = measures.line
        predicted = mean + variance / (variance + noise) * (unbiased - mean)
        return np.where(seen, measures.truth, predicted)

    def _start_outcome(self, uses: list[int], predicted: Floats) -> None:
        """Regression calibration, whose orthogonal basis then serves the outcome model."""
        study, sample, centre = self.study, self.sample, self.measures.centre
        family = study.analysis.family
        (per_unit,), matrix = design_slopes(study, sample), sample.matrix.copy(order="F")
        values = sample.values | {self.variable: centre + predicted}
        for j in uses:
            matrix[:, j] = study.design.columns[j].evaluate(values)
        calibrated = as_glm(fit_model(matrix, study.design.names, sample, family))
        self.to_coefficients = calibrated.basis.r_inverse
        self._per_unit = per_unit @ self.to_coefficients
        self._at_zero = calibrated.basis.q - predicted[:, None] * self._per_unit
        self.start[self.blocks["outcome"]] = calibrated.rotated
        if (theta := calibrated.response.model.theta) == np.inf:
            raise self.vanishing("dispersion")
        dispersion = 1 / theta if theta else calibrated.dispersion / sample.weights.mean()
        self.start[self.blocks["dispersion"]] = np.log(dispersion) if dispersion else -np.inf

    def vanishing(self, block: str) -> MebridgeError:
        """The refusal for a maximum at which this variance is zero."""
        if block == "dispersion" and self.study.analysis._model.has_shape:
            return MebridgeError(
                "The counts show no overdispersion once the error is allowed for. "
                "Use family='poisson'."
            )
        what = "outcome's residual variance" if block == "dispersion" else block
        return MebridgeError(
            f"The likelihood is greatest where the {what} is zero: the error in "
            f"{self.variable!r} is larger than the data allow. Check its size, or use "
            "regression_calibration."
        )

    def _scalar(self, block: str, rows: int, offset: Floats | float = 0.0) -> Linear:
        positions = self.blocks[block]
        return Linear.of(np.ones((rows, positions.stop - positions.start)), positions, offset)

    def _measurement(self, w: Floats, sizes: Floats) -> Regression:
        intercept, slope = _constant(len(w), 0), _constant(len(w), 1)
        if self.is_linear:
            first, ones = self.blocks["measurement"].start, np.ones((len(w), 1))
            intercept, slope = (Linear.of(ones, slice(j, j + 1)) for j in (first, first + 1))
        kappa = self._scalar("error variance", len(w), np.log(sizes))
        return Regression(normal, w, intercept, slope, kappa)

    def _rows(self, mask: Bools) -> Rows:
        sample, measures, blocks = self.sample, self.measures, self.blocks
        family, count = self.study.analysis.family, int(mask.sum())
        outcome = Regression(
            family.model.densities[family.link],
            sample.outcome[mask],
            Linear.of(self._at_zero[mask], blocks["outcome"], sample.offset[mask]),
            Linear.of(self._per_unit[mask], blocks["outcome"]),
            self._scalar("dispersion", count, -np.log(family.theta or 1)),
        )
        # X − Zγ is normal about zero, which makes the exposure model one more regression on X.
        exposure = Regression(
            normal,
            np.zeros(count),
            Linear.of(self.exposure.q[mask], blocks["exposure"]),
            _constant(count, -1),
            self._scalar("exposure variance", count),
        )
        regressions, truth = [outcome, exposure], measures.truth[mask]
        if measures.sizes[mask].all():
            regressions.append(self._measurement(measures.w[mask], measures.sizes[mask]))
        return Rows(regressions, sample.weights[mask], None if np.isnan(truth[0]) else truth)


def _constant(rows: int, value: float) -> Linear:
    return Linear.of(np.empty((rows, 0)), slice(0, 0), value)


def _measures(study: Study, sample: Sample) -> Measures:
    (error,), (variable,) = study.analysis.errors, study.analysis._error_prone
    level = float(sample.values[variable].mean())
    w = sample.values[variable] - level
    measures = Measures(w, level, level, np.full(len(w), np.nan), np.ones(len(w)))
    if error._truth:
        _add_pairs(measures, error, sample, has_linear_measurement(study.analysis))
    else:
        (entry,) = error_covariance([error], sample).entries
        if not error._is_estimated:
            measures.sizes = measures.sizes * entry.value * entry.factor
            measures.truth = np.where(measures.sizes == 0, w, np.nan)
            if entry.influence is not None and entry.factor:
                measures.influence = entry.influence / entry.value
            return measures
        deviations = np.array([sample.table.values[name] - level for name in error._replicates]) - w
        counts = np.sum(~np.isnan(deviations), axis=0)
        measures.sizes, measures.variance = 1 / counts, float(entry.value)
        measures.within_df, measures.within_squares = counts - 1.0, np.nansum(deviations**2, axis=0)
    if measures.variance <= 1e-12 * np.mean(w**2):
        raise MebridgeError(
            f"The data show no error in {variable!r}. Check the columns, or fit the model with "
            "naive."
        )
    return measures


def _add_pairs(
    measures: Measures, error: ErrorDescription, sample: Sample, is_linear: bool
) -> None:
    values = sample.table_of(error).values
    seen = ~np.isnan(values[error._truth])
    w, x = values[error._variable][seen] - measures.level, values[error._truth][seen]
    if np.sum(seen & sample.counted(error)) < _LEAST_PAIRS or not (np.ptp(x) and np.ptp(w)):
        raise MebridgeError(
            f"Too few validation rows: the measurement model of {error._variable!r} needs at least "
            f"{_LEAST_PAIRS}, in which both it and the truth vary. Validate more, or use Known."
        )
    if is_linear:
        measures.centre = float(x.mean())
    x = x - measures.centre
    if is_linear:
        if abs(np.corrcoef(w, x)[0, 1]) < 1e-8:
            raise MebridgeError(
                f"{error._variable!r} is unrelated to {error._truth!r} in the validation rows, so "
                "it says nothing about the truth. Check the columns."
            )
        measures.line = (float(w.mean()), float((w - w.mean()) @ x / (x @ x)))
    measures.variance = float(np.mean((w - measures.line[0] - measures.line[1] * x) ** 2))
    if error._external is None:
        measures.truth = values[error._truth] - measures.centre
    else:
        measures.external = (w, x)
