"""The outcome model: fit it, explain its failures, and record the data it saw."""

from collections.abc import Sequence

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.numerics.fits import ModelFit, NoConvergenceError, NoEventsError
from mebridge.numerics.glm.fit import GlmFit
from mebridge.numerics.linalg import CollinearError
from mebridge.numerics.terms import Terms
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.family import Family
from mebridge.spec.prepared import Study
from mebridge.spec.sample import Sample


def fit_model(
    matrix: Floats,
    terms: Sequence[str],
    sample: Sample,
    family: Family,
    start: Floats | None = None,
    model: str = "the model",
) -> ModelFit:
    """Fit the sample's outcome on these columns, or refuse in the user's terms."""
    try:
        return family.model.fit(matrix, sample, start)
    except NoEventsError as error:
        if error.args:
            raise MebridgeError(
                f"No row has the level {error.args[0]!r} to fit {model} to. Merge rare levels."
            ) from None
        raise MebridgeError(
            f"There are no events to fit {model} to. More events are needed."
        ) from None
    except CollinearError as error:
        if not error.partners and (reason := family.model.idle_column):
            raise MebridgeError(
                f"In {model}, {terms[error.column]!r} {reason}. Remove it."
            ) from None
        raise MebridgeError(
            f"In {model}, {collinearity(error, terms)}. Remove one of the collinear terms, or "
            "centre a column whose spread is tiny beside its mean."
        ) from None
    except NoConvergenceError as error:
        layout = family.model.terms(terms, sample.levels)
        raise _no_convergence(error, matrix, layout, family, model) from None


def fit_naive(study: Study, sample: Sample, start: Floats | None = None) -> ModelFit:
    return fit_model(sample.matrix, study.design.names, sample, study.analysis.family, start)


def as_glm(fit: ModelFit) -> GlmFit:
    """For the methods that serve only GLMs, and use the rows' derivatives in η."""
    assert isinstance(fit, GlmFit)
    return fit


def collinearity(error: CollinearError, terms: Sequence[str]) -> str:
    if not error.partners:
        return f"{terms[error.column]!r} is zero in every row"
    return f"{terms[error.column]!r} is collinear with {quoted(terms[j] for j in error.partners)}"


def model_estimate(fit: ModelFit, terms: Sequence[str]) -> Estimate:
    return Estimate.of(terms, fit.coefficients, fit.covariance, fit.df)


def digest(name: str, matrix: Floats, columns: Sequence[str]) -> Step:
    """Three numbers a column. The signature changes if any value does, or if rows change places."""
    n = len(matrix)
    rms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix) / n)
    signature = np.sin(np.arange(1, n + 1)) @ matrix / n
    summary = [matrix.mean(axis=0), rms, signature]
    return Step.of(name, "digest", summary, columns, ("mean", "rms", "signature"))


def data_steps(study: Study) -> list[Step]:
    sample, used = study.sample, len(study.rows)
    counts = [used, len(study.table) - used, study.rows.sum() + used]
    outcome = {"outcome": sample.outcome, "weight": sample.weights, "offset": sample.offset}
    if follow_up := sample.follow_up:
        names = ("start", "stop")[-follow_up.times.shape[1] :]
        outcome |= dict(zip(names, follow_up.times.T, strict=True))
        outcome["stratum"] = follow_up.strata + 1.0
    if sample.sets is not None:
        outcome["stratum"] = sample.sets + 1.0
    steps = [
        Step.of("rows used", "exact", counts, ("used", "dropped", "position sum")),
        digest("design matrix", sample.matrix, study.design.names),
        digest("outcome", np.column_stack(list(outcome.values())), list(outcome)),
    ]
    if sample.sets is not None:
        sets = [sample.sets.max() + 1, study.dropped_sets]
        steps.append(Step.of("matched sets", "exact", sets, ("used", "dropped")))
    if units := sample.units:
        steps.append(Step.of("units", "exact", [each.max() + 1 for each in units.values()], units))
    return steps


def opening_steps(study: Study, naive: ModelFit) -> list[Step]:
    """The steps with which every correction begins."""
    estimates = Step.of("naive estimates", "estimates", naive.coefficients, study.terms.names)
    return [*data_steps(study), estimates]


def _no_convergence(
    error: NoConvergenceError, matrix: Floats, terms: Terms, family: Family, model: str
) -> MebridgeError:
    if error.is_r_default:
        return MebridgeError(
            f"From its default start, R would not converge on {model}. Leave out convergence='r'."
        )
    culprits = ""
    if error.drift is not None and np.isfinite(error.drift).all():
        movement = np.abs(error.drift)[terms.index] * matrix.std(axis=0)
        if movement.any():
            moved = terms.index[movement > 0.1 * movement.max()]
            culprits = f" in {quoted(np.array(terms.names)[moved])}"
    return MebridgeError(
        f"The fit of {model} did not converge{culprits}. {family.model.explain(error)}"
    )
