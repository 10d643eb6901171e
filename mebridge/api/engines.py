"""Choose an engine and run an analysis on it."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, RUnavailableError
from mebridge._pickling import stored
from mebridge.diagnostics import prepare, reviewed
from mebridge.native import engine as native
from mebridge.results.assemble import assemble
from mebridge.results.fit import Fit
from mebridge.results.output import Output, Provenance
from mebridge.spec.analysis import Analysis
from mebridge.spec.options import is_sequence, one_of, whole_number
from mebridge.spec.prepared import Study
from mebridge.spec.table import as_pandas

if TYPE_CHECKING:
    from mebridge.rbridge.script import RScript

Engine: TypeAlias = "str | RScript"

_PACKAGE = str(Path(__file__).parent.parent)
WEIGHTS_COLUMN = "(weights)"
_MOST_JOBS = 4096


def run(analysis: Analysis, data: Any, *, engine: Engine = "python", n_jobs: int = 1) -> Fit:
    """Run an Analysis on a table.

    Parameters
    ----------
    engine
        ``"python"``; ``"r"`` for the strongest R reference that is installed and serves the
        analysis; one reference by name, such as ``"r:simex"`` or ``"r:bundled"``; or an
        ``RScript``.
    n_jobs
        Workers for the Python engine's bootstrap; -1 uses every core. It never changes a result.
    """
    if not isinstance(analysis, Analysis):
        raise MebridgeError(f"run needs an Analysis first, not a {type(analysis).__name__}.")
    return announce(run_study(prepare(analysis, data), engine, n_jobs))


def run_call(method: str, arguments: dict[str, Any]) -> Fit:
    """What each method's public function does with its arguments."""
    arguments = dict(arguments)
    data, engine, n_jobs = (arguments.pop(name) for name in ("data", "engine", "n_jobs"))
    if is_sequence(arguments.get("weights")):
        data = with_weights(data, arguments["weights"])
        arguments["weights"] = WEIGHTS_COLUMN
    analysis = Analysis(method, **arguments)
    study = prepare(analysis, data)
    if arguments.get("bootstrap") is not None and analysis.options["variance"] != "bootstrap":
        study = study.with_warning("bootstrap= has no effect without variance='bootstrap'.")
    return announce(run_study(study, engine, n_jobs))


def run_study(study: Study, engine: Engine, n_jobs: int = 1) -> Fit:
    if whole_number("n_jobs", n_jobs, -_MOST_JOBS, _MOST_JOBS) == 0:
        raise MebridgeError("n_jobs cannot be 0. Give a number of workers, or -1 for every core.")
    if not isinstance(engine, str):
        from mebridge.rbridge.script import RScript, run_script

        if isinstance(engine, RScript):
            _check_r_can_run(study.analysis)
            if study.analysis._interval != "wald":
                raise MebridgeError(
                    "A script gives estimates and their covariance, from which only Wald "
                    "intervals follow. Use interval='wald' to compare with it."
                )
            return fit_from(*run_script(engine, study))
    references = [*study.analysis._spec.packages, "bundled"]
    engine = one_of("engine", engine, ["python", "r", *(f"r:{name}" for name in references)])
    if engine == "python":
        return fit_from(study, native.run(study, int(n_jobs)), native.provenance())
    _check_r_can_run(study.analysis)
    from mebridge.rbridge import engine as r

    return fit_from(study, *r.run(study, references if engine == "r" else [engine[2:]]))


def rerun(fit: Fit, seed: int) -> Fit:
    """The same analysis by the same code, from another seed."""
    study = replace(fit._study, analysis=fit.analysis.replace(seed=seed))
    source = fit.provenance
    if source.grade != "supplied":
        return run_study(study, "python" if source.engine == "python" else f"r:{source.reference}")
    again = run_study(study, fit._output.state)
    now = again.provenance.versions
    if any(now[name] != source.versions[name] for name in source._hashed if name in now):
        raise MebridgeError("The script or its mapping has changed since the fit. Fit it again.")
    return again


def fit_from(study: Study, output: Output, provenance: Provenance) -> Fit:
    return reviewed(fit_as_stored(study, output, provenance))


def fit_as_stored(study: Study, output: Output, provenance: Provenance) -> Fit:
    """With no further warnings, for a result that was stored with all of its own."""
    return assemble(study, output, provenance, _revise)


def announce(fit: Fit) -> Fit:
    """Raise the fit's warnings at the caller's line, for those who read only its numbers."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    for message in fit.warnings:
        warnings.warn(message, MebridgeWarning, stacklevel=level)
    return fit


def _check_r_can_run(analysis: Analysis) -> None:
    if analysis._estimator is not None:
        raise RUnavailableError(
            "R cannot run a Python estimator, so this analysis has no R counterpart. Use "
            "engine='python'. To check it, run R's simex on the same model after set.seed() "
            "with this seed: the draws are the same."
        )


@stored
def _revise(fit: Fit, analysis: Analysis) -> Fit:
    study = replace(fit._study, analysis=analysis)
    if fit.provenance.engine == "r":
        return announce(run_study(study, f"r:{fit.provenance.reference}"))
    if fit._output.state is None:  # A stored result keeps no simulations.
        return announce(run_study(study, "python"))
    return announce(fit_from(study, native.revise(study, fit._output), native.provenance()))


def with_weights(data: Any, weights: Any) -> pd.DataFrame:
    """An Analysis holds no data, so weights given as an array become a column."""
    frame = as_pandas(data)
    values = weights.tolist() if np.ma.isMaskedArray(weights) else np.array(weights, dtype=object)
    if np.shape(values) != (len(frame),):
        raise MebridgeError(
            f"weights has shape {np.shape(values)}, but the data have {len(frame)} rows. "
            "Give one weight for each row, or the name of a column."
        )
    if isinstance(weights, pd.Series) and not weights.index.equals(frame.index):
        raise MebridgeError(
            "weights has another index than the data, so its rows may not match. "
            "Put it in the data as a column, and give that column's name."
        )
    return frame.assign(**{WEIGHTS_COLUMN: pd.Series(values).infer_objects().to_numpy()})
