"""The regularised corrected score (docs/methods/recs.md)."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.recs.checks import (
    check_nodes,
    far_row_warnings,
    negative_variance_warnings,
    penalty_warnings,
)
from mebridge.native.recs.curve import Curve, fit_curve
from mebridge.native.recs.equations import (
    Equations,
    Evaluated,
    Solution,
    evaluate,
)
from mebridge.native.recs.errors import FittedErrors, fit_errors
from mebridge.native.recs.scores import Score, distinct_rows
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.error_size import check_error_size
from mebridge.native.shared.model import data_steps, fit_model, model_estimate
from mebridge.native.shared.sandwich import Influence, add_influence, sandwich, through
from mebridge.native.shared.selection import decide
from mebridge.numerics.glm.model import Glm
from mebridge.numerics.linalg import orthogonalise
from mebridge.numerics.regularisation import PENALTIES
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.mean_model import mean_model_of
from mebridge.spec.methods.recs import node_counts
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

_MOST_ITERATIONS = 50
_MOST_HALVINGS = 10
_SETTLED_STEP = 1e-9
# Central differences in an error parameter move it by this share of its standard error.
_DIFFERENCE_STEP = 1e-4
# Standardised errors this small are what rounding leaves of a perfect measurement.
_ROUNDING = 1e-10


class _PlainFit(NamedTuple):
    """A fit that takes its columns as true. ``transform`` whitens its parameters."""

    estimate: Estimate
    transform: Floats
    curve: Curve | None


def fit(study: Study, n_jobs: int) -> Output:
    with np.errstate(all="ignore"):
        return _fit(*decide(study), n_jobs)


def _fit(study: Study, decisions: list[Step], n_jobs: int) -> Output:
    sample, options = study.sample, study.analysis.options
    naive = _plain_fit(study, sample, {})
    terms, steps = naive.estimate.terms, data_steps(study)
    if options["penalty"] == "naive":
        return Output(naive.estimate, None, steps)
    solution = _solve(study, sample, naive)
    covariance = sandwich(_influence(solution), sample)
    steps += [
        Step.of("naive estimates", "estimates", naive.estimate.values, terms),
        *decisions,
        *solution.equations.errors.steps(),
        Step.of("penalty", "closed", solution.penalty, ["alpha"]),
    ]
    errors = pd.Series(np.sqrt(np.diag(covariance)), terms)
    warnings = negative_variance_warnings(solution.equations) + far_row_warnings(solution, terms)
    if options["penalty"] == "gcv":
        warnings += penalty_warnings(solution, errors)
    if options["check_nodes"]:
        finer, unsettled = check_nodes(solution, errors)
        steps.append(Step.of("estimates with more nodes", "estimates", finer, terms))
        warnings += unsettled
    if options["variance"] == "bootstrap":
        resamples = bootstrap(study, lambda rows, _: _resampled(study, rows), n_jobs)
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, warnings + resamples.warnings
    df = sample.degrees_of_freedom(len(terms))
    return Output(
        Estimate.of(terms, solution.coefficients, covariance, df), naive.estimate, steps, warnings
    )


def _resampled(study: Study, sample: Sample) -> Floats:
    with np.errstate(all="ignore"):  # Again, since a worker does not inherit it.
        return _solve(study, sample, None).coefficients


def _solve(study: Study, sample: Sample, naive: _PlainFit | None) -> Solution:
    analysis = study.analysis
    errors = fit_errors(analysis, sample)
    at, unbiased = errors.estimates, errors.unbiased(sample, errors.estimates)
    biased = {name: unbiased[name] for name, model in errors.models.items() if model.bias}
    anchor = naive if naive and not biased else _plain_fit(study, sample, biased, naive)
    _check_constant_variances(study, sample, errors)
    equations = _equations(study, sample, errors, anchor, np.array(list(unbiased.values())))
    score, kernel, origin = equations.score, equations.kernel(at), np.zeros(len(anchor.transform))
    defects = score.defects(origin, kernel)[0]
    if not np.isfinite(defects).all():
        raise MebridgeError(
            "The model is undefined or infinite at some true values that RECS integrates over, "
            "which reach far beyond the data. Put a term such as log(w) in a column and describe "
            "the error on that scale. A MeanModel's risk must not round to 0 or 1 there."
        )
    if (penalty := analysis.options["penalty"]) == "gcv":
        exact = np.abs(kernel.shifts).max() * kernel.spread.max() <= _ROUNDING
        counts = np.bincount(score.patterns[0])
        penalty = float(PENALTIES[0]) if exact else kernel.gcv_penalty(defects, counts)
    measured = equations.measurements(at)
    unit = np.sqrt(np.mean(sample.outcome**2)) if score.model.is_linear else 1.0
    at_coordinates = partial(evaluate, score, measured, kernel, kernel.solver(penalty))
    return Solution(equations, measured, kernel, penalty, *_root(at_coordinates, origin, unit))


def _equations(
    study: Study, sample: Sample, errors: FittedErrors, anchor: _PlainFit, unbiased: Floats
) -> Equations:
    analysis, covariance = study.analysis, errors.covariance(errors.estimates)
    if not np.ptp(unbiased, axis=1).all():
        raise MebridgeError("An error-prone variable is the same on every row. Check the data.")
    exact = {name: sample.table.values[name] for name in analysis._spec.extra_columns(analysis)}
    traits = [*errors.replicates.T, *covariance.reshape(len(covariance), -1).T, *exact.values()]
    law_of, members = distinct_rows(traits, len(sample))
    score = Score(
        sample,
        _glm(study),
        study.design,
        anchor.curve,
        list(errors.models),
        unbiased.mean(axis=1),
        unbiased.std(axis=1, ddof=1),
        anchor.estimate.values,
        anchor.transform,
        law_of,
    )
    by_law = {name: column[members, None] for name, column in exact.items()}
    return Equations(
        errors, score, analysis.options["basis"], node_counts(analysis), members, by_law
    )


def _glm(study: Study) -> Glm:
    model = study.analysis._model
    assert isinstance(model, Glm)
    return model


def _plain_fit(
    study: Study, sample: Sample, replaced: dict[str, Floats], naive: _PlainFit | None = None
) -> _PlainFit:
    family, design, values = study.analysis.family, study.design, sample.values | replaced
    if (mean := mean_model_of(study.analysis.options)) is None:
        matrix = design.matrix(replace(sample.table, values=values)) if replaced else sample.matrix
        if not np.isfinite(matrix).all():
            raise MebridgeError(
                "A term is not finite on every row once the bias is taken out. Put a term such as "
                "log(w) in a column and describe the error on that scale."
            )
        # The naive linear predictor, which is the answer when the design is linear in W.
        guess = np.linalg.lstsq(matrix, sample.matrix @ naive.estimate.values)[0] if naive else None
        glm = fit_model(matrix, design.names, sample, family, guess)
        return _PlainFit(model_estimate(glm, design.names), glm.basis.r_inverse, None)
    curve, y, weights = Curve(mean._expression, list(mean.start)), sample.outcome, sample.weights
    model, start = _glm(study), np.array(list(mean.start.values()))
    if (estimate := fit_curve(curve, values, start, y, weights, model)) is None:
        raise MebridgeError(
            "The naive fit of the MeanModel did not converge. Give starting values nearer the "
            "answer, and check that the mean is valid on every row and that no parameter is "
            "redundant."
        )
    values = curve.with_parameters(values, estimate)
    fitted = curve.expression.evaluate(values)
    gradient = curve.gradient(values, y.shape) / np.sqrt(model.variance(fitted))[:, None]
    basis = orthogonalise(gradient)
    df = len(y) - len(start) if model.is_linear else np.inf
    dispersion = weights @ (y - fitted) ** 2 / df if model.is_linear else 1
    inverse = basis.r_inverse @ np.linalg.solve((basis.q.T * weights) @ basis.q, basis.r_inverse.T)
    return _PlainFit(
        Estimate.of(curve.names, estimate, dispersion * inverse, df), basis.r_inverse, curve
    )


def _check_constant_variances(study: Study, sample: Sample, errors: FittedErrors) -> None:
    names = [name for name, model in errors.models.items() if model.variance is None]
    if not names:
        return
    which = [list(errors.models).index(name) for name in names]
    by_row = errors.covariance(errors.estimates)[:, which][:, :, which]
    check_error_size(study, sample, names, by_row)


def _root(
    equations: Callable[[Floats], Evaluated], coordinates: Floats, unit: float
) -> tuple[Floats, Evaluated]:
    """Damped Newton steps. A root at which the score rises is a minimum, not an estimate."""
    current = equations(coordinates)
    for _ in range(_MOST_ITERATIONS):
        total = current.total
        if not np.isfinite(current.jacobian).all() or np.linalg.cond(current.jacobian) > 1e14:
            break
        step = -np.linalg.solve(current.jacobian, total)
        if np.linalg.norm(step) <= _SETTLED_STEP * unit:
            rates = np.linalg.eigvals(current.jacobian).real
            if rates.max() < -1e-10 * np.abs(rates).max():
                return coordinates + step, current
            break
        for _ in range(_MOST_HALVINGS + 1):
            current = equations(coordinates + step)
            if np.linalg.norm(current.total) < np.linalg.norm(total):
                break
            step /= 2
        else:
            break
        coordinates = coordinates + step
    raise MebridgeError(
        "The corrected score has no root near the naive estimate, which happens when the error is "
        "large for the sample or the measurements have long tails. Check the size of the error; "
        "then try a larger penalty (such as 0.1), a smaller basis (such as 4), a larger one for a "
        "steep exponential mean, a transformed measurement, or regression_calibration."
    )


def _influence(solution: Solution) -> Influence:
    """Stacking the estimating equations comes to adding each row's influence by every route."""
    equations = solution.equations
    errors, score = equations.errors, equations.score

    def total_with(key: tuple[object, ...], value: float) -> Floats:
        """Less any part that this parameter does not move."""
        at = errors.estimates | {key: value}
        if key[0] != "line":
            return solution.correction(equations.kernel(at), solution.measured)
        measured = equations.measurements(at)
        uncorrected = score.at_measurements(solution.root, measured.values)[0]
        correction = solution.correction(equations.kernel(at), measured)
        return np.ones(len(uncorrected)) @ uncorrected + correction

    total: Influence = {None: solution.own_influence}
    for key, influence in errors.influences.items():
        spread = float(np.linalg.norm(np.concatenate(list(influence.values()))))
        value, step = errors.estimates[key], _DIFFERENCE_STEP * spread
        if (width := (value + step) - (value - step)) > 0:
            slope = (total_with(key, value + step) - total_with(key, value - step)) / width
            add_influence(total, through(slope @ solution.bread, influence))
    return total
