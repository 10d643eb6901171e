"""Corrected scores and their variances (docs/methods/corrected-score.md)."""

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.error_covariance import Entry, error_covariance
from mebridge.native.shared.error_size import check_error_size
from mebridge.native.shared.model import as_glm, fit_naive, model_estimate, opening_steps
from mebridge.native.shared.sandwich import Influence, add_influence, sandwich, through
from mebridge.native.shared.selection import decide
from mebridge.numerics.corrected_score import Complexes, Equations, Exact, Simulated
from mebridge.numerics.fits import NoConvergenceError
from mebridge.numerics.linalg import semidefinite_cholesky
from mebridge.numerics.rrandom import RRandom
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.classical import design_slopes
from mebridge.spec.methods.corrected_score import is_exact
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use
from mebridge.spec.sample import Sample

# Reached when the error's sd on the logit scale is about 0.95.
_MOST_PAST_POLE = 0.001
# The slope's large-sample shortfall up to each share, from the table in the docs.
_SHORTFALLS = {0.0033: "4% to 15%", 0.0051: "15% to 25%", 1.0: "25% or more"}


def fit(study: Study, n_jobs: int) -> Output:
    study, decisions = decide(study)
    analysis, terms = study.analysis, study.design.names
    solution = _Solution(study, study.sample, RRandom(analysis.seed or 0))
    steps = [
        *opening_steps(study, solution.naive),
        *decisions,
        *solution.errors.steps(),
        Step.of("corrected estimates", "estimates", solution.estimate, terms),
    ]
    warnings = solution.pole_warnings()
    if analysis.options["variance"] == "bootstrap":
        resamples = bootstrap(study, lambda *drawn: _Solution(study, *drawn).estimate, n_jobs)
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, warnings + resamples.warnings
    else:
        covariance = sandwich(solution.influence(), study.sample)
    df = study.sample.degrees_of_freedom(len(terms))
    estimate = Estimate.of(terms, solution.estimate, covariance, df)
    return Output(estimate, model_estimate(solution.naive, terms), steps, warnings)


class _Solution:
    def __init__(self, study: Study, sample: Sample, stream: RRandom) -> None:
        self._study, self._sample, analysis = study, sample, study.analysis
        self.naive = as_glm(fit_naive(study, sample))
        self.errors = error_covariance(analysis.errors, sample)
        variables = self.errors.variables
        self._varying, self._covariances = study.design.using(variables), self.errors.by_row()
        check_error_size(study, sample, variables, self._covariances)
        self._correction: Exact | Simulated
        if is_exact(analysis):
            omega = self._of_columns(self._covariances)
            self._correction = Exact(sample.outcome, analysis.family.is_linear, omega)
        else:
            shape = (analysis.options["simulations"], len(variables), len(sample))
            self._normals = stream._normals(int(np.prod(shape))).reshape(shape)
            shifts = self._shifts(self._covariances)
            self._correction = Simulated(sample.outcome, self.naive.response.model, shifts)
        self._equations = Equations(self.naive, self._varying, self._correction)
        try:
            self._root = self._equations.root()
        except NoConvergenceError:
            more = "" if is_exact(analysis) else "more simulations, "
            raise MebridgeError(
                "The corrected score has no root that can be reached from the naive fit. This "
                "happens when the error is large for the sample. Check the size of the error, or "
                f"try {more}fewer terms." + or_use(analysis, "regression_calibration", "simex")
            ) from None
        self.estimate = self.naive.basis.r_inverse @ self._root

    def influence(self) -> Influence:
        rows, information = self._equations.at(self._root)
        scores: Influence = {None: rows}
        for entry in self.errors.entries:
            if np.any(entry.factor) and any(each.any() for each in entry.by_table.values()):
                add_influence(scores, through(self._score_slope(entry), entry.by_table))
        bread = np.linalg.solve(information, self.naive.basis.r_inverse.T)
        return {table: each @ bread for table, each in scores.items()}

    def pole_warnings(self) -> list[str]:
        if isinstance(self._correction, Exact) or self._study.analysis.family.link != "logit":
            return []
        imaginary = np.tensordot(self.estimate[self._varying], self._correction.shifts.imag, 1)
        if (share := np.mean(np.abs(imaginary) > np.pi)) <= _MOST_PAST_POLE:
            return []
        shortfall = next(text for most, text in _SHORTFALLS.items() if share <= most)
        return [
            "The error is large enough for complex draws to pass the logistic function's first "
            f"pole. In large samples of a normal covariate, that leaves the slope {shortfall} too "
            "close to zero, and its standard error unreliable. Compare recs or huang_wang."
        ]

    def _of_columns(self, covariances: Floats) -> Floats:
        """From the variables' error covariance to the design columns'."""
        slopes = design_slopes(self._study, self._sample)[:, :, self._varying]
        return np.einsum("aij,iab,bik->jki", slopes, covariances, slopes)

    def _shifts(self, covariances: Floats) -> Complexes:
        """The design columns at W + i·noise, less those at W."""
        factors, values = semidefinite_cholesky(covariances), self._sample.values
        for a, name in enumerate(self.errors.variables):
            noise = np.einsum("sbi,ib->si", self._normals, factors[:, a])
            values[name] = values[name] + 1j * noise
        columns, matrix = self._study.design.columns, self._sample.matrix
        return np.array([columns[j].evaluate(values) - matrix[:, j] for j in self._varying])

    def _score_slope(self, entry: Entry) -> Floats:
        """The derivative of the total score in one estimated error variance or covariance."""
        a, b = (self.errors.variables.index(name) for name in (entry.a, entry.b))
        direction = np.zeros_like(self._covariances)
        direction[:, a, b] = direction[:, b, a] = entry.factor
        at = self._equations.predictors(self._root)
        if isinstance(self._correction, Exact):
            change = self._correction.score_change(*at, self._of_columns(direction))
        else:
            # Only the terms, which are smooth, are differenced; the score need not be.
            sizes = self._covariances.mean(axis=0)
            step = 1e-5 * np.sqrt(sizes[a, a] * sizes[b, b]) / direction.max()
            up, down = (self._shifts(self._covariances + h * direction) for h in (step, -step))
            change = self._correction.score_change(*at, (up - down) / (2 * step))
        return self._equations.rows(change).sum(axis=0)
