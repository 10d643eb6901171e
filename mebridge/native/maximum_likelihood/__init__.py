"""Maximum likelihood with a normal exposure (docs/methods/maximum-likelihood.md)."""

from dataclasses import replace

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.native.maximum_likelihood.joint_model import JointModel
from mebridge.native.shared.bootstrap import bootstrap
from mebridge.native.shared.model import fit_naive, model_estimate, opening_steps
from mebridge.native.shared.sandwich import Influence, sandwich
from mebridge.numerics.latent import Evaluation
from mebridge.results.output import Estimate, Output
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample

_MOST_ITERATIONS = 100
_MOST_HALVINGS = 30
_VARIANCES = ("exposure variance", "dispersion", "error variance")
_LEAST_VARIANCE_SHARE = 1e-4
# Squared lengths of a step, in standard errors.
_SETTLED, _TRUSTED = 1e-17, 1e-2
_SHIFT_TO_WARN, _SHIFT_TO_REFUSE = 1e-3, 0.1


def fit(study: Study, n_jobs: int) -> Output:
    sample, terms = study.sample, study.design.names
    naive, model = fit_naive(study, sample), _joint_model(study, sample)
    theta, at_maximum = _maximise(model)
    inverse = _inverse_information(at_maximum.hessian[model.free, model.free])[0]
    # Takes a score to a change in the outcome's coefficients.
    bread = model.to_coefficients @ inverse[model.blocks["outcome"]]
    covariance: Floats = bread[:, model.blocks["outcome"]] @ model.to_coefficients.T
    shift, warnings = _check_quadrature(model, theta, bread, covariance)
    steps = [*opening_steps(study, naive), *_parameter_steps(model, theta, at_maximum.value)]

    variance = study.analysis.options["variance"]
    if variance == "sandwich":
        covariance = sandwich(_influence(model, at_maximum, bread), sample)
    elif variance == "bootstrap":
        resamples = bootstrap(study, lambda each, _: _refit(study, each), n_jobs)
        covariance, bootstrap_steps = resamples.summarise(terms)
        steps, warnings = steps + bootstrap_steps, warnings + resamples.warnings
    estimate = Estimate.of(
        terms, _coefficients(model, theta), covariance, sample.degrees_of_freedom(len(terms))
    )
    extras = {"shift": np.array([shift])}
    return Output(estimate, model_estimate(naive, terms), steps, warnings, extras)


def _joint_model(study: Study, sample: Sample) -> JointModel:
    """External rows have weight 1, so weights that sum to a population would drown them."""
    if sample.externals:
        sample = replace(sample, weights=sample.weights / sample.weights.mean())
    return JointModel(study, sample)


def _refit(study: Study, sample: Sample) -> Floats:
    fit_naive(study, sample)  # It refuses a resample that has lost a level.
    model = _joint_model(study, sample)
    return _coefficients(model, _maximise(model)[0])


def _coefficients(model: JointModel, theta: Floats) -> Floats:
    return model.to_coefficients @ theta[model.blocks["outcome"]]


def _nodes(model: JointModel) -> int:
    """In a linear model X is normal given the data, and nothing averaged over it has a degree above
    four. Three nodes then give the closed form exactly."""
    analysis = model.study.analysis
    return 3 if analysis.family.is_linear else analysis.options["nodes"]


def _maximise(model: JointModel) -> tuple[Floats, Evaluation]:
    """Newton's method, adapting the nodes afresh at each point."""
    theta, free, nodes = model.start, model.free, _nodes(model)
    variances = slice(model.blocks[_VARIANCES[0]].start, None)
    point = model.evaluate(theta, nodes)
    for _ in range(_MOST_ITERATIONS):
        if not (np.isfinite(point.value) and np.isfinite(point.hessian).all()):
            break
        inverse, is_concave = _inverse_information(point.hessian[free, free])
        score, step = point.scores.sum(axis=0), np.zeros(len(theta))
        step[free] = inverse @ score[free]
        length = score @ step / model.sample.weights.mean()
        # A variance that is vanishing takes unit steps in its logarithm, for ever less gain.
        stride = np.abs(step[variances]).max()
        if is_concave and length < _SETTLED and stride < 1e-6:
            return theta + step, point
        step /= max(1, stride)
        for _ in range(_MOST_HALVINGS):
            trial = model.evaluate(theta + step, nodes)
            # A short step may gain less than the nodes' move changes the value.
            if trial.value >= point.value or (is_concave and length < _TRUSTED):
                break
            step /= 2
        else:
            break
        theta, point = theta + step, trial
        for name in _VARIANCES:
            if ((theta - model.start)[model.blocks[name]] < np.log(_LEAST_VARIANCE_SHARE)).any():
                raise model.vanishing(name)
    raise MebridgeError(
        "The likelihood did not converge to an interior maximum. The error may be too large for "
        "these data to tell the effect. Check the error size, raise nodes=, or use "
        "regression_calibration."
    )


def _inverse_information(hessian: Floats) -> tuple[Floats, bool]:
    """The inverse, and whether the likelihood is concave. If not, it still points uphill."""
    scale = np.sqrt(np.maximum(np.abs(np.diag(hessian)), 1e-300))
    sizes, directions = np.linalg.eigh(-hessian / scale / scale[:, None])
    directions = directions / scale[:, None]
    is_concave = bool(sizes[0] > 1e-11)
    sizes = sizes if is_concave else np.maximum(np.abs(sizes), 1e-3)
    return (directions / sizes) @ directions.T, is_concave


def _check_quadrature(
    model: JointModel, theta: Floats, bread: Floats, covariance: Floats
) -> tuple[float, list[str]]:
    """One Newton step on twice as many nodes, in standard errors, and any warning of it."""
    if model.study.analysis.family.is_linear:
        return 0.0, []
    moved = bread @ model.evaluate(theta, 2 * _nodes(model)).scores.sum(axis=0)[model.free]
    shift = float(
        np.max(np.abs(moved) / np.sqrt(model.sample.weights.mean() * covariance.diagonal()))
    )
    message = (
        f"Twice as many quadrature nodes would move a coefficient by {shift:.2g} standard errors. "
        f"Raise nodes= above {_nodes(model)}."
    )
    if not shift <= _SHIFT_TO_REFUSE:
        raise MebridgeError(message)
    return shift, [message] if shift > _SHIFT_TO_WARN else []


def _influence(model: JointModel, at_maximum: Evaluation, bread: Floats) -> Influence:
    scores, rows = at_maximum.scores[:, model.free], len(model.sample)
    if model.measures.influence is not None:
        scores = scores + np.outer(model.measures.influence, at_maximum.hessian[-1, model.free])
    influence = scores @ bread.T
    return {None: influence[:rows], 0: influence[rows:]}


def _parameter_steps(model: JointModel, theta: Floats, log_likelihood: float) -> list[Step]:
    measures, weights, family = model.measures, model.sample.weights, model.study.analysis.family
    block = {name: theta[positions] for name, positions in model.blocks.items()}
    gamma = model.exposure.r_inverse @ block["exposure"]
    gamma[0] += measures.centre
    steps = [Step.of("exposure coefficients", "variances", gamma, ["value"], model.exposure_terms)]
    intercept, slope = block["measurement"] if model.is_linear else (0, 1)
    if model.is_linear:
        alpha = [measures.level + intercept - slope * measures.centre, slope]
        rows = ("Intercept", "slope")
        steps.append(Step.of("measurement coefficients", "variances", alpha, ["value"], rows))

    residual = np.exp(block["exposure variance"][0])
    if model.is_known:
        noise = np.average(measures.sizes, weights=weights)
    else:
        noise = np.exp(block["error variance"][0])
    variances = {"exposure variance": residual, "error variance": noise}
    if family.model.has_dispersion or family.model.has_shape:
        variances["dispersion"] = (
            1 / family.theta if family.theta else np.exp(block["dispersion"][0])
        )
    explained = np.cov(model.exposure.q @ block["exposure"], aweights=weights, ddof=0)
    signal = slope**2 * np.array([residual + explained, residual])
    kinds = ("overall", "given the covariates")
    return [
        *steps,
        Step.of("variance parameters", "estimates", list(variances.values()), variances),
        Step.of("reliability", "estimates", signal / (signal + noise), kinds),
        Step.of("log-likelihood", "estimates", log_likelihood, ["log-likelihood"]),
    ]
