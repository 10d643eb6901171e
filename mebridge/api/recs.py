"""The public function for RECS."""

from typing import Any, cast

from mebridge.api.engines import Engine, run_call
from mebridge.results.methods.recs import RecsFit
from mebridge.spec.mean_model import MeanModel


def recs(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    weights: Any = None,
    error_model: Any = "normal",
    mean_model: MeanModel | None = None,
    basis: int = 6,
    nodes: int = 20,
    inner_nodes: int = 20,
    penalty: float | str = "gcv",
    check_nodes: bool = True,
    variance: str = "sandwich",
    bootstrap: int | None = None,
    interval: str = "wald",
    cluster: str | None = None,
    design: str = "cohort",
    seed: int | None = None,
    engine: Engine = "python",
    n_jobs: int = 1,
) -> RecsFit:
    """The regularised corrected score (Zucker and others 2013).

    Assumes nothing about the distribution of the true values. The error may be non-normal, biased,
    heteroscedastic or differential. The arguments not listed are those of ``naive``.

    Parameters
    ----------
    error
        ``Known``, ``Replicates`` or ``Validation``, or a list of them.
    family
        ``"gaussian"``, ``"binomial"`` or ``"poisson"``, with its default link.
    error_model
        An ``ErrorModel``; a law alone, as a word or a frozen scipy distribution; or ``"mem1"`` or
        ``"mem2"`` for the paper's models. A list gives each error-prone variable its own.
    mean_model
        A ``MeanModel``, for a mean that is not a GLM's. The formula then only lists its columns.
    basis
        The number of Hermite polynomials for each error-prone variable.
    nodes, inner_nodes
        Quadrature nodes for each error-prone variable: over its true value, and over its error.
    penalty
        ``"gcv"`` or a number. ``"naive"`` makes no correction at all.
    check_nodes
        Whether to check that more nodes would not move the estimates.
    variance
        ``"sandwich"`` or ``"bootstrap"``. Both count the estimated error parameters.
    """
    return cast(RecsFit, run_call("recs", locals()))
