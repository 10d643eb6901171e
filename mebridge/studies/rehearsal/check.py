"""Ask of one fit: on data like these, is the method biased, and do its intervals cover?"""

import secrets
from functools import partial

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge.api.engines import run_study
from mebridge.diagnostics import prepare
from mebridge.numerics.threads import one_blas_thread
from mebridge.results.fit import Fit
from mebridge.results.fit_check import FitCheck
from mebridge.spec.analysis import LARGEST_SEED, Analysis
from mebridge.spec.formula.design import Design
from mebridge.spec.options import whole_number
from mebridge.spec.units import noun, unit_columns
from mebridge.studies.performance import performance
from mebridge.studies.rehearsal.scene import refuse
from mebridge.studies.rehearsal.shared import SharedWorld
from mebridge.studies.rehearsal.unlike import unlike_the_simulation
from mebridge.studies.rehearsal.verdict import judge
from mebridge.studies.rehearsal.world import Simulated, World
from mebridge.studies.runner import MOST_REPLICATIONS, estimates_table, run
from mebridge.studies.setting import Method, Setting

REPLICATIONS = 200
_COLUMNS = [
    "truth",
    "bias",
    "bias_mcse",
    "coverage",
    "coverage_mcse",
    "sd",
    "mean_se",
    "median_bias",
]


def check_fit(
    fit: Fit, replications: int = REPLICATIONS, seed: int | None = None, n_jobs: int = 1
) -> FitCheck:
    """Simulate studies like this one from the fit, correct each, and report bias and coverage.

    The studies keep the fit's covariates, design and sub-study, and take its estimates as the
    truth. The model and the description of the error are taken on trust, so a wrong one can pass.

    Parameters
    ----------
    fit
        From any method. A naive fit needs a description of the error.
    replications
        The number of studies. It takes about as long as fitting this many times.
    seed
        None picks one, kept in the result.
    n_jobs
        The number of workers; -1 uses every core. It never changes a result.
    """
    _check_can_simulate(fit)
    replications = whole_number("replications", replications, 2, MOST_REPLICATIONS)
    seed = secrets.randbelow(LARGEST_SEED) if seed is None else seed
    seed = whole_number("seed", seed, -LARGEST_SEED, LARGEST_SEED)
    analysis = fit.analysis
    with one_blas_thread():
        kind = SharedWorld if unit_columns(analysis.errors) else World
        world = kind(fit, np.random.default_rng([seed + LARGEST_SEED, 1]))
    # The true coefficients are those of this study's knots, centres and scales.
    design = fit._study.design if analysis._parsed.learns_constants else None
    correct = Method(partial(_correct, analysis, world.formula, design, list(world.truth)), {})
    setting = Setting("", "", "check_fit", world.simulate, {analysis.method: correct}, world.truth)
    sizes = {(1, analysis.method): replications}
    records = run("Checking the fit", [setting], sizes, seed, n_jobs, None)
    failures = [record.failure for record in records.values() if record.failure is not None]
    if (count := replications - len(failures)) < 2:
        refuse(f"the correction failed in {len(failures):,} of {replications:,} studies. "
               f"The first: {failures[0].rstrip('.')}")  # fmt: skip

    estimates = estimates_table([setting], records).drop(columns=["row", "method"])
    rows = {term: performance(fits) for term, fits in estimates.groupby("term", sort=False)}
    judged = [term for term in world.truth if term not in world.intercepts] or list(world.truth)
    table = pd.DataFrame.from_dict(rows, orient="index")[_COLUMNS].rename_axis("term")
    untested = [*world.scene.untested, *unlike_the_simulation(world.measured)]
    verdict, reason, by_term = judge(
        table.loc[judged], count, len(failures), untested, world.scene.strained
    )
    table["verdict"] = [by_term.get(term, "not judged") for term in table.index]
    return FitCheck(
        verdict=verdict,
        reason=reason,
        table=table,
        estimates=estimates,
        trusted=tuple(dict.fromkeys([*_always_trusted(fit), *world.scene.trusted])),
        notes=tuple(_notes(fit, failures, estimates)),
        replications=replications,
        failed=len(failures),
        seed=seed,
        title=analysis._spec.title,
    )


def _correct(
    analysis: Analysis,
    formula: str,
    design: Design | None,
    terms: list[str],
    simulated: Simulated,
    seed: int,
) -> Fit:
    again = analysis.replace(formula=formula, error=simulated.errors, seed=seed)
    fit = run_study(prepare(again, simulated.data, design), "python")
    if absent := [term for term in terms if term not in fit.params]:
        raise MebridgeError(f"A rare level did not occur, so there is no {quoted(absent)}.")
    return fit


def _check_can_simulate(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise MebridgeError(
            f"check_fit needs a fit, such as simex returns, not a {type(fit).__name__}."
        )
    analysis, source, sample = fit.analysis, fit.provenance, fit._study.sample
    if analysis._estimator is not None or fit._study.frame is not None:
        refuse(
            "an estimator or a fitted model states no law here to draw outcomes from. If a formula "
            "and a family can state the model, fit it that way"
        )
    if source._is_foreign and not source._is_saved:
        refuse("the fit came from your own script. Check the fit from engine='python'")
    if not analysis.errors:
        refuse("the fit has no description of the error. Give one, such as Known('w', sd=0.5)")
    # The naive fit inside a clustered one has its clusters in the sample alone.
    is_clustered = analysis._cluster or (sample.cluster and sample.sets is None)
    if is_clustered and not unit_columns(analysis.errors):
        refuse(
            f"the fit does not say how rows that share {sample.cluster!r} depend on one "
            "another. To check the method's bias alone, check a fit without cluster="
        )
    if sample.sets is not None and unit_columns(analysis.errors):
        refuse("it cannot draw matched sets whose rows share measurements")
    if analysis.options.get("mean_model"):
        refuse("a MeanModel gives the outcome's mean but not its law. Use a formula and a family")
    if analysis.options.get("outcomes"):
        refuse("the fit has no model of the further outcomes=. Check a fit without them")
    if analysis._is_case_control and not analysis._model.is_logistic:
        refuse("only under the logit link does a case-control sample follow the model. Use it")
    if analysis._is_case_control and analysis._parsed.response.name in analysis._error_prone:
        refuse(
            "its cases were sampled by a misclassified outcome, and the fit does not describe the "
            "population that they came from"
        )
    if not set(fit._study.terms.reported) <= set(fit.params.index):
        refuse("the fit lacks an estimate for some of the model's terms. Check the corrected fit")
    if analysis._is_weighted and len(analysis._misclassified) == len(analysis.errors):
        rows = np.column_stack([sample.matrix, sample.outcome])
        is_table = len(np.unique(rows, axis=0)) == len(rows) and len(rows) <= 2 ** rows.shape[1]
        if is_table:
            refuse("its rows look like the cells of a table of counts. Give each subject a row")


def _always_trusted(fit: Fit) -> list[str]:
    family, parts = fit.analysis.family, noun(fit.analysis.errors[0])
    return [
        f"The outcome follows the fitted model, {family}, and {parts} are independent.",
        "The error is as described, and the other columns are exact. Unless said here, it is "
        "unrelated to the outcome, and its size to the true value.",
        "The estimates are near the truth. If they are biased, the real bias may be larger.",
    ]


def _notes(fit: Fit, failures: list[str], estimates: pd.DataFrame) -> list[str]:
    notes = []
    widths = (estimates["conf.high"] - estimates["conf.low"]).dropna()
    if unbounded := np.isinf(widths).mean():
        notes.append(
            f"{unbounded:.1%} of the intervals were unbounded. Those nearly always cover, but say "
            "little."
        )
    if failures:
        notes.append(
            f"The correction failed in {len(failures):,} of the studies, which the figures leave "
            f"out. The first: {failures[0]}"
        )
    if fit.provenance.engine != "python":
        notes.append(
            "The fit came from R. The simulated studies were corrected by the Python engine."
        )
    if fit.warnings:
        notes.append("The fit has its own warnings, which may concern what is taken on trust.")
    return notes
