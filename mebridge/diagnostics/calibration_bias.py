"""The bias that a strong effect or a skewed exposure gives calibration under a nonlinear link.

As in ``link_bias``, a pilot fit is taken as the truth, and its mean outcome given W and Z is
fitted in turn: with the variance term and risk sets that the analysis has, and that it could have.
"""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtri

from mebridge._typing import Floats
from mebridge.diagnostics.harm import MOST_BIAS, worst_term
from mebridge.diagnostics.law.expected_scores import ExpectedScores
from mebridge.diagnostics.law.exposure import Exposure
from mebridge.diagnostics.law.survivors import Survivors
from mebridge.diagnostics.link_bias import Pilot
from mebridge.numerics.conditional.periods import periods
from mebridge.results.fit import Fit
from mebridge.spec.classical import design_slopes, terms_are_linear
from mebridge.spec.errors.kinds import CLASSICAL
from mebridge.spec.law import uses_law
from mebridge.spec.law.groups import least_rows
from mebridge.spec.remedies import serving

_NODES, _CHANCES = hermegauss(5)
_CHANCES = _CHANCES / _CHANCES.sum()
# In standard errors. A remedy that leaves less than this covers 92%, and risk sets are held to it.
_MOST_LEFT = 0.5


def review(fit: Fit) -> list[str]:
    analysis, model = fit.analysis, fit.analysis._model
    is_one_curve = len(analysis._error_prone) == 1 and uses_law(fit._study)
    if (
        model.link_name == "identity"
        or model.is_matched
        or analysis.options["variant"] != "standard"
        or any(error._kind != CLASSICAL for error in analysis.errors)
        or not (terms_are_linear(analysis) or is_one_curve)
    ):
        return []
    laws = [Exposure.of(fit, name) for name in analysis._error_prone]
    exposures = [each for each in laws if each is not None]
    if len(exposures) < len(laws):
        return []
    strain = _Strain(fit, exposures)
    most = _MOST_LEFT if analysis.options["risk_sets"] else MOST_BIAS
    if (term := worst_term(fit, strain.bias, most)) is None:
        return []
    size, is_skewed = (
        strain.bias[fit.params.index.get_loc(term)],
        any(e.skewness for e in exposures),
    )
    cause = "The exposure is skewed" if is_skewed else "The effect is strong for this much error"
    return [
        f"{cause}, which strains calibration in a nonlinear model: {term!r} may be too "
        f"{'high' if size > 0 else 'low'} by roughly {abs(size):.2g}, which is "
        f"{abs(size) / fit.bse[term]:.1f} standard errors. {_remedy(fit, strain, term, is_skewed)}"
    ]


class _Strain:
    """``bias`` is the fit's own."""

    def __init__(self, fit: Fit, exposures: list[Exposure]) -> None:
        self._fit, self._study, self._exposures = fit, fit._study, exposures
        study, names, options = fit._study, fit.analysis._error_prone, fit.analysis.options
        self._shifts, self._variances = np.transpose(
            [e.given_measure() for e in exposures], (1, 0, 2)
        )
        self._at_nodes = None
        if terms_are_linear(fit.analysis):
            self._slopes = design_slopes(study, study.sample)
            self._matrix = self._design(
                dict(zip(names, (e.calibrated for e in exposures), strict=True))
            )
        else:
            (name,), (exposure,) = names, exposures
            normal = exposure.calibrated + _NODES[:, None] * np.sqrt(exposure.normal_variances())
            self._matrix = np.tensordot(_CHANCES, [self._design({name: x}) for x in normal], 1)
            true = exposure.calibrated + self._shifts + _NODES[:, None] * np.sqrt(self._variances)
            self._at_nodes = np.array([self._design({name: x}) for x in true])

        self._truth = estimates = fit.params.to_numpy()
        if is_glm := fit.analysis._model.is_glm:
            self._truth = self._pilot.fit.coefficients
        self.bias = self.left_by(options)
        if not is_glm and worst_term(fit, self.bias, MOST_BIAS / 3):
            for _ in range(2):  # The bias grows as the cube of the effect, which is underestimated.
                self._truth = estimates - self.bias
                self.bias = self.left_by(options)

    def left_by(self, options: Any) -> Floats:
        """The bias with these values of ``variance_term`` and ``risk_sets``."""
        model = self._fit.analysis._model
        if len(self._study.terms.index) > 1 and len(self._exposures) > 1:
            return self._expected.bias(self._truth, *self._joint_departures())
        by_predictor = [self._departures(self._truth[each]) for each in self._study.terms.index]
        if not (model.is_glm or model.has_risk_sets):
            return self._expected.bias(self._truth, np.stack(by_predictor, axis=2), _CHANCES)
        (departures,), added = by_predictor, np.zeros(len(self._matrix))
        if options["variance_term"] and self._at_nodes is None:
            normal = [each.normal_variances() for each in self._exposures]
            added = np.sum((self._slopes @ self._truth) ** 2 * normal, axis=0) / 2
        eta = self._matrix @ self._truth + self._study.sample.offset
        if model.has_risk_sets:
            within = options["risk_sets"] and _can_recalibrate(self._fit)
            return self._survivors.bias(eta + departures, _CHANCES, eta + added, within)
        mean = self._pilot.mean_outcome(lambda each: _CHANCES @ each(eta + departures - added))
        return self._pilot.refit(mean).coefficients - self._truth

    def _departures(self, coefficients: Floats) -> Floats:
        """Of a true linear predictor from the calibrated one, at each node."""
        if self._at_nodes is not None:
            return (self._at_nodes - self._matrix) @ coefficients
        effects = self._slopes @ coefficients
        # The sign keeps several linear predictors in step with their one variable.
        sd = np.copysign(np.sqrt(np.sum(effects**2 * self._variances, axis=0)), effects[0])
        return np.sum(effects * self._shifts, axis=0) + _NODES[:, None] * sd

    def _joint_departures(self) -> tuple[Floats, Floats]:
        """With their chances. Each predictor mixes the variables in its own way, so no one normal
        serves them all.
        """
        nodes = _joint_nodes(len(self._exposures))
        true = self._shifts + nodes[:, :, None] * np.sqrt(self._variances)
        effects = self._slopes @ self._truth[self._study.terms.index.T]
        return np.einsum("nvr,vrp->nrp", true, effects), np.full(len(nodes), 1 / len(nodes))

    @cached_property
    def _expected(self) -> ExpectedScores:
        scale = self._fit.steps._plain("log scale")
        return ExpectedScores(self._study, self._matrix, [scale.values[0, 0]] if scale else [])

    @cached_property
    def _pilot(self) -> Pilot:
        return Pilot(self._study, self._matrix)

    @cached_property
    def _survivors(self) -> Survivors:
        return Survivors(self._study.sample, self._matrix)

    def _design(self, values: dict[str, Floats]) -> Floats:
        """Where a term is undefined, the recorded value stands in."""
        sample = self._study.sample
        matrix = self._study.design.matrix(sample.table.with_columns(values))
        return np.where(np.isfinite(matrix), matrix, sample.matrix)


def _joint_nodes(count: int) -> Floats:
    """Equally likely points, with the first three moments of ``count`` independent normals."""
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    half = ndtri(qmc.Halton(count, scramble=False).random(max(32, 4 * count) + 1)[1:])
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.vstack([half, -half])


def _can_recalibrate(fit: Fit) -> bool:
    """Whether the risk set halfway through the events has enough rows for a law of its own."""
    sample, errors = fit._study.sample, fit.analysis.errors
    assert sample.follow_up
    rows = periods(*sample.follow_up.ranks(), sample.outcome == 1, 2)[-1].rows
    references = [e for e in errors if e._has_reference and e._external is None]
    sizes = [len(rows), *(error._in_substudy(sample.table)[rows].sum() for error in references)]
    return min(sizes) >= least_rows(len(fit.params) + sample.follow_up.strata.max() + 1)


def _remedy(fit: Fit, strain: _Strain, term: str, is_skewed: bool) -> str:
    """An option that leaves little. The corrected score is exact under a log link, and the
    likelihood for a normal exposure.
    """
    partly = ""
    for added in _options_to_add(fit):
        left = strain.left_by({**fit.analysis.options, **added})
        words = " and ".join(f"{name}={value!r}" for name, value in added.items())
        if worst_term(fit, left, _MOST_LEFT) is None:
            return f"Use {words}."
        position = fit.params.index.get_loc(term)
        if not partly and (share := abs(left[position] / strain.bias[position])) < 0.7:
            partly = f"With {words}, about {round(share, 1):.0%} of that would be left. "
    order = ["corrected_score", "maximum_likelihood"]
    if fit.analysis._model.link_name != "log":
        order = ["recs", "corrected_score"] if is_skewed else order[::-1]
    for name in order:
        if serving(fit._study, name):
            return f"Use {name}."
    if serving(fit._study, "simex", variance="asymptotic"):
        return (
            f"{partly}No method here is exact for this model; compare with simex, with "
            "extrapolation='rational' and variance='asymptotic'."
        )
    return f"{partly}No other method serves this analysis."


def _options_to_add(fit: Fit) -> list[dict[str, Any]]:
    """Each set that this analysis lacks and would take, the simplest first."""
    analysis, found = fit.analysis, []
    kept = {name: analysis.options[name] for name in ("variance_term", "risk_sets", "transport")}
    within: dict[str, Any] = {"risk_sets": True}
    if any(error._external is not None for error in analysis.errors):
        within["transport"] = "error"
    for options in (within, {"variance_term": True}, within | {"variance_term": True}):
        added = {name: value for name, value in options.items() if kept[name] != value}
        if added and added not in found and serving(fit._study, analysis.method, **kept | added):
            found.append(added)
    return found
