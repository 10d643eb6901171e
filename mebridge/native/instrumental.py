"""Instrumental variables in two stages (docs/methods/instrumental.md)."""

from dataclasses import dataclass

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.native.shared.model import (
    as_glm,
    collinearity,
    digest,
    fit_model,
    fit_naive,
    model_estimate,
    opening_steps,
)
from mebridge.native.shared.ratio import Ratio, bootstrap_ratio, ratio_steps
from mebridge.native.shared.sandwich import sandwich
from mebridge.numerics.glm.fit import GlmFit, weighted_cross_product
from mebridge.numerics.linalg import CollinearError, independent_columns, orthogonalise
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.formula.design import Column, Part
from mebridge.spec.formula.expression import Expression
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample
from mebridge.spec.substudy import calibrating_rows

_WEAK_F = 10


@dataclass(frozen=True, eq=False)
class _Layout:
    """The design's ``instrumented`` positions, and the first stage's columns."""

    instrumented: list[int]
    exact: list[Column]
    instruments: list[Column]

    @property
    def names(self) -> list[str]:
        return [column.name for column in (*self.exact, *self.instruments)]


@dataclass(frozen=True, eq=False)
class _FirstStage:
    """``basis`` spans R, exact columns first, and is orthonormal under ``weights``."""

    basis: Floats
    weights: Floats
    rotated: Floats
    coefficients: Floats
    fitted: Floats
    residuals: Floats


def fit(study: Study, n_jobs: int) -> Output:
    sample, terms = study.sample, study.design.names
    naive, layout = fit_naive(study, sample), _layout(study)
    first, model = _two_stages(study, sample, layout, naive.coefficients)
    names = [terms[j] for j in layout.instrumented]
    strength = _strength(first, len(layout.instruments), sample)
    steps = [
        *opening_steps(study, naive),
        Step.of("first-stage coefficients", "closed", first.coefficients, names, layout.names),
        digest("fitted columns", first.fitted, names),
        Step.of(
            "first-stage strength", "closed", strength, ("F", "df1", "df2", "conditional F"), names
        ),
    ]
    warnings = [*model.warnings, *_weak_warnings(names, strength[:, -1])]

    variance = study.analysis.options["variance"]
    unexplained = first.residuals @ model.coefficients[layout.instrumented]
    if variance == "sandwich":
        influence = _influence(model, first, unexplained)
        covariance = sandwich({None: influence}, sample)
        if study.analysis._interval == "fieller":
            # The one instrument is last in R, so its coefficient is a multiple of the basis's last.
            relative = (
                first.weights * first.residuals[:, 0] * first.basis[:, -1] / first.rotated[-1]
            )
            joint = sandwich({None: np.column_stack([influence, relative])}, sample)
            steps += ratio_steps(terms, _as_ratio(first, model).denominator, joint)
    elif variance == "model":
        covariance = _model_covariance(model, first, unexplained)
    else:
        start = model.coefficients
        covariance, bootstrap_steps, doubts = bootstrap_ratio(
            study,
            terms,
            _as_ratio(first, model),
            lambda each: _as_ratio(*_two_stages(study, each, layout, start)),
            n_jobs,
        )
        steps, warnings = steps + bootstrap_steps, warnings + doubts
    estimate = Estimate.of(
        terms, model.coefficients, covariance, sample.degrees_of_freedom(len(terms))
    )
    return Output(estimate, model_estimate(naive, terms), steps, warnings)


def _as_ratio(first: _FirstStage, model: GlmFit) -> Ratio:
    return Ratio(model.coefficients, first.coefficients[-1, 0])


def _layout(study: Study) -> _Layout:
    analysis, columns = study.analysis, study.design.columns
    instrumented = study.design.using(analysis._error_prone)
    instruments = []
    for j in instrumented:
        (variable,) = columns[j].uses(analysis._error_prone)
        others = [part for part in columns[j].parts if variable not in part.expression.columns]
        instruments += [
            Column((Part(name, Expression("column", name=name)), *others))
            for name in analysis._error_of(variable)._required_columns
        ]
    exact = [Column(()), *(c for j, c in enumerate(columns) if c.parts and j not in instrumented)]
    if not analysis._parsed.has_intercept:
        exact = [exact[j] for j in independent_columns(_matrix(exact, study.sample))]
    return _Layout(instrumented, exact, list(dict.fromkeys(instruments)))


def _matrix(columns: list[Column], sample: Sample) -> Floats:
    matrix, values = np.empty((len(sample), len(columns)), order="F"), sample.values
    for j, column in enumerate(columns):
        matrix[:, j] = column.evaluate(values)
    return matrix


def _two_stages(
    study: Study, sample: Sample, layout: _Layout, start: Floats
) -> tuple[_FirstStage, GlmFit]:
    first, terms = _first_stage(study, sample, layout), study.design.names
    matrix = sample.matrix.copy(order="F")
    matrix[:, layout.instrumented] = first.fitted
    # Instruments that explain nothing leave only rounding, which would pass for a column.
    explained = first.rotated[len(layout.exact) :]
    spread = np.sqrt(first.weights @ first.residuals**2 + np.sum(explained**2, axis=0))
    if np.linalg.svd(explained / spread, compute_uv=False)[-1] < 1e-8:
        raise MebridgeError(
            f"The instruments do not identify {quoted(terms[j] for j in layout.instrumented)}: "
            "the fitted columns are collinear with the other terms. Use instruments that are "
            "related to each variable in a different way."
        )
    second = fit_model(matrix, terms, sample, study.analysis.family, start, "the second stage")
    return first, as_glm(second)


def _first_stage(study: Study, sample: Sample, layout: _Layout) -> _FirstStage:
    weights = sample.weights * calibrating_rows(study.analysis, sample)
    if (rows := np.count_nonzero(weights)) <= len(layout.names):
        raise MebridgeError(
            f"The first stage has {len(layout.names)} coefficients but only {rows} rows. "
            "Use fewer instruments."
        )
    predictors = _matrix([*layout.exact, *layout.instruments], sample)
    measured = sample.matrix[:, layout.instrumented]
    # Centring keeps the digits of columns that are far from zero.
    centre, level = predictors.mean(axis=0), measured.mean(axis=0)
    centre[0] = 0
    is_constant = predictors.std(axis=0) <= 1e-14 * np.abs(centre)
    centred = np.where(is_constant & (centre != 0), 0, predictors - centre)
    try:
        transform = orthogonalise(np.sqrt(weights)[:, None] * centred).r_inverse
    except CollinearError as error:
        cause = collinearity(error, layout.names).replace("is zero in", "is the same in")
        raise MebridgeError(
            f"The terms are collinear in the first stage: {cause}. An instrument must add "
            "something to the covariates and the other instruments. Remove or replace it."
        ) from None
    transform /= np.sqrt(len(sample))
    basis, deviations = centred @ transform, measured - level
    rotated = basis.T @ (weights[:, None] * deviations)
    fitted = basis @ rotated
    residuals = deviations - fitted
    if (copied := weights @ residuals**2 <= 1e-14 * (weights @ deviations**2)).any():
        names = np.array(study.design.names)[layout.instrumented]
        raise MebridgeError(
            f"The instruments reproduce {quoted(names[copied])} exactly, so they share its error. "
            "Use instruments that were measured independently."
        )
    coefficients = transform @ rotated
    coefficients[0] += level - centre @ coefficients
    return _FirstStage(basis, weights, rotated, coefficients, fitted + level, residuals)


def _strength(first: _FirstStage, instruments: int, sample: Sample) -> Floats:
    """A row for each column: F, its degrees of freedom, and the conditional F."""
    explained = first.rotated[-instruments:]
    df = int(np.count_nonzero(first.weights)) - len(first.rotated)
    noise = weighted_cross_product(first.residuals, first.weights) / df
    if sample.cluster:
        # The covariance of the columns' coefficients, averaged over the orthonormal instruments.
        scores = first.weights[:, None] * first.residuals
        each = [sandwich({None: t[:, None] * scores}, sample) for t in first.basis.T[-instruments:]]
        noise, df = np.mean(each, axis=0), sample.degrees_of_freedom(len(first.rotated))
    columns, table = explained.shape[1], []
    for j in range(columns):
        others = np.delete(explained, j, axis=1)
        norms = np.linalg.norm(others, axis=0)
        contrast = np.insert(-np.linalg.lstsq(others / norms, explained[:, j])[0] / norms, j, 1)
        plain = np.sum(explained[:, j] ** 2) / instruments / noise[j, j]
        left = np.sum((explained @ contrast) ** 2) / (instruments - columns + 1)
        table.append([plain, instruments, df, left / (contrast @ noise @ contrast)])
    return np.array(table)


def _weak_warnings(names: list[str], statistics: Floats) -> list[str]:
    kind = "conditional first-stage F" if len(names) > 1 else "first-stage F"
    return [
        f"The instruments for {name!r} are weak: the {kind} is {value:.3g}, below {_WEAK_F}. "
        "The estimates may be biased and the intervals unreliable."
        for name, value in zip(names, statistics, strict=True)
        if value < _WEAK_F
    ]


def _response_to_shift(model: GlmFit, first: _FirstStage, information: Floats) -> Floats:
    """How far the coefficients fall when η rises by each of the first stage's basis columns."""
    q = model.basis.q
    cross = (q.T * information) @ first.basis
    return model.basis.r_inverse @ np.linalg.solve(weighted_cross_product(q, information), cross)


def _influence(model: GlmFit, first: _FirstStage, unexplained: Floats) -> Floats:
    response = _response_to_shift(model, first, model.derivatives[1])
    return model.influence() - (first.weights * unexplained)[:, None] * (first.basis @ response.T)


def _model_covariance(model: GlmFit, first: _FirstStage, unexplained: Floats) -> Floats:
    information = model.response.model.expected_information(model.eta, model.response.y)
    variance = first.weights @ unexplained**2
    shared = model.derivatives[0] @ unexplained / information.mean()
    response = _response_to_shift(model, first, first.weights * information)
    return model.covariance + (variance - 2 * shared) / model.df_residual * response @ response.T
