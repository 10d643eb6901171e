"""Run every method that suits the data, to see whether a conclusion depends on the method."""

import secrets
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError, MebridgeWarning, REngineError, RUnavailableError
from mebridge.api.engines import WEIGHTS_COLUMN, run_study, with_weights
from mebridge.diagnostics import prepare
from mebridge.results.method_comparison import MethodComparison
from mebridge.spec.analysis import LARGEST_SEED, Analysis
from mebridge.spec.method import Offer, candidates
from mebridge.spec.method import methods as declared_methods
from mebridge.spec.options import is_sequence, one_of, whole_number
from mebridge.spec.table import as_pandas
from mebridge.studies.rehearsal.check import REPLICATIONS, check_fit
from mebridge.studies.runner import MOST_REPLICATIONS


def compare_methods(
    formula: str,
    data: Any,
    error: Any,
    *,
    family: Any = "gaussian",
    link: str | None = None,
    ties: str | None = None,
    outcome_levels: Sequence[str | float] | None = None,
    weights: Any = None,
    cluster: str | None = None,
    design: str = "cohort",
    methods: Sequence[str] | None = None,
    seed: int | None = None,
    engine: str = "python",
    n_jobs: int = 1,
    check: bool | int = False,
) -> MethodComparison:
    """Fit every method that suits the data, with its defaults, and lay the estimates side by side.

    A method that cannot serve the analysis, that fails on these data, or that the engine lacks, is
    listed in the result's ``not_run`` with the reason. Each distinct warning is raised once.
    Arguments that are not described here mean what they do in ``naive``.

    Parameters
    ----------
    methods
        The names of the methods to try; by default, all. The naive fit is always included.
    seed
        Shared by the methods. None picks one, which is printed if any of them draws from it.
    engine
        ``"python"``, ``"r"`` or ``"r:bundled"``.
    check
        True, or a number of replications, also runs ``check_fit`` on each fit and shows its bias,
        coverage and verdict beside the estimates.
    """
    one_of("engine", engine, ("python", "r", "r:bundled"))
    if not isinstance(check, bool | np.bool_):
        check = whole_number("check", check, 2, MOST_REPLICATIONS)
    frame = as_pandas(data)
    if is_sequence(weights):
        frame, weights = with_weights(frame, weights), WEIGHTS_COLUMN
    model = {"formula": formula, "error": error, "family": family, "link": link, "ties": ties}
    model |= {"outcome_levels": outcome_levels, "weights": weights}
    model["seed"] = secrets.randbelow(LARGEST_SEED) if seed is None else seed
    sampling = {"cluster": cluster, "design": None if design == "cohort" else design}
    fits, not_run = {}, {}
    for candidate in _chosen(methods):
        try:
            study = prepare(_analysis(candidate, model, sampling), frame)
            fits[candidate] = run_study(study, engine, n_jobs)
        except MebridgeError as refusal:
            # What stops the naive fit is a fault in the call, not in one method.
            is_broken = isinstance(refusal, REngineError) and not isinstance(
                refusal, RUnavailableError
            )
            if not declared_methods()[candidate.method].corrects or is_broken:
                raise
            not_run[candidate.label] = str(refusal)
    if len(fits) == 1:
        reasons = " ".join(f"{label}: {reason}" for label, reason in list(not_run.items())[:2])
        raise MebridgeError(f"No method could correct this analysis. {reasons}")
    checks, not_checked = {}, {}
    for candidate, fit in fits.items() if check else ():
        try:
            replications = REPLICATIONS if check == 1 else check
            checks[candidate.label] = check_fit(fit, replications, model["seed"], n_jobs)
        except MebridgeError as refusal:
            not_checked[candidate.label] = str(refusal)
    result = MethodComparison(
        {candidate.label: fit for candidate, fit in fits.items()},
        {
            candidate.label: fit.analysis._spec.assumption(candidate, fit._study)
            for candidate, fit in fits.items()
        },
        not_run,
        checks,
        not_checked,
    )
    for text, labels in result._warnings().items():
        warnings.warn(f"{labels}: {text}", MebridgeWarning, stacklevel=2)
    return result


def _chosen(methods: Any) -> list[Offer]:
    names = dict.fromkeys(candidate.method for candidate in candidates())
    wanted = names if methods is None else methods if is_sequence(methods) else [methods]
    chosen = {"naive", *(one_of("methods", name, names) for name in wanted)}
    if len(chosen) == 1:
        raise MebridgeError(
            "methods= names no correction to compare with the naive fit, which is always included. "
            "Add one, such as 'simex', or leave methods= out to try them all."
        )
    return [candidate for candidate in candidates() if candidate.method in chosen]


def _analysis(candidate: Offer, model: dict[str, Any], sampling: dict[str, Any]) -> Analysis:
    method = declared_methods()[candidate.method]
    options = {name: value for name, value in sampling.items() if value is not None}
    for name in options.keys() - method.options.keys():
        raise MebridgeError(f"{candidate.method} cannot allow for {name}={options[name]!r}.")
    if "cluster" in options and method.variance_for_clusters:
        options["variance"] = method.variance_for_clusters
    return Analysis(candidate.method, **model, **options, **candidate.options)
