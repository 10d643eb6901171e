"""``from_r``."""

import hashlib
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge.api.engines import announce, fit_from, run_study
from mebridge.audit.saved.likelihoods import read_clogit, read_multinom, read_polr, read_survreg
from mebridge.audit.saved.mecor import read_mecor
from mebridge.audit.saved.models import read_coxph, read_glm, read_glm_nb, read_lm
from mebridge.audit.saved.recovered import (
    OWN_RULE,
    R_INTERCEPT,
    Data,
    Recovered,
    Request,
    unstatable,
)
from mebridge.audit.saved.simex import read_simex
from mebridge.audit.unseeded import DERIVED
from mebridge.audit.work import check_saved_work
from mebridge.diagnostics import prepare
from mebridge.io import limits
from mebridge.io.r_files import serialised, tables
from mebridge.io.r_files.values import RValue
from mebridge.io.read_options import ReadOptions, Wanted
from mebridge.io.reader import explained, read_bytes, read_wanted
from mebridge.results.fit import Fit
from mebridge.results.output import Estimate, Output, Provenance
from mebridge.results.steps import Step
from mebridge.spec.analysis import LARGEST_SEED, Analysis
from mebridge.spec.options import flag, whole_number
from mebridge.spec.prepared import Study
from mebridge.spec.table import as_pandas

# By the whole class, since a subclass may be another estimator.
_READERS: dict[tuple[str, ...], Callable[[RValue, Request], Recovered]] = {
    ("lm",): read_lm,
    ("glm", "lm"): read_glm,
    ("negbin", "glm", "lm"): read_glm_nb,
    ("coxph",): read_coxph,
    ("clogit", "coxph"): read_clogit,
    ("survreg",): read_survreg,
    ("polr",): read_polr,
    ("multinom", "nnet"): read_multinom,
    ("simex",): read_simex,
    ("mcsimex",): read_simex,
    ("mecor",): read_mecor,
}
_CLASSES = "lm, glm, glm.nb, coxph, clogit, survreg, polr, multinom, simex, mcsimex and mecor"
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_UNSEEDED = "Since the run's draws cannot be repeated here, the comparison is statistical."
# write.csv() puts the row names first, with no heading. These are our name for that, and pandas'.
_UNNAMED = ("column 1", "Unnamed: 0")


def from_r(
    path: str | os.PathLike[str],
    data: Any = None,
    seed: int | None = None,
    name: str | None = None,
    *,
    variance: str | None = None,
    unlimited: bool = False,
) -> Fit:
    """A model that R saved as a Fit, for ``verify``.

    It reads lm, glm, glm.nb, coxph, clogit, survreg, polr, multinom, simex, mcsimex and mecor.
    The fit has R's answers and the analysis behind them. This needs no R, and runs none of the
    file's code. A model that mebridge cannot state is refused.

    Parameters
    ----------
    path
        From R's ``saveRDS`` or ``save``.
    data
        The table that R was given, or its path. Objects from survival, nnet and mecor lack theirs.
    seed
        What ``set.seed`` was given just before simex or mcsimex. Without it, the comparison is
        statistical.
    name
        Which object of a workspace, if it holds more than one model.
    variance
        For an object that holds two: simex's ``"asymptotic"`` in place of its jackknife, or
        ``"model"`` for mecor's zero-variance one in place of its delta method.
    unlimited
        Accept an analysis that is past the limit on work, however long it would take to verify.
    """
    if not isinstance(path, str | os.PathLike):
        raise MebridgeError(f"Expected the path of an R file, not a {type(path).__name__}.")
    seed = None if seed is None else whole_number("seed", seed, -LARGEST_SEED, LARGEST_SEED)
    unlimited = flag(False).check("unlimited", unlimited)
    content = read_bytes(path, limits.MOST_FILE_BYTES)
    with explained(path):
        file = serialised.parse(limits.unpacked(content))
    given, digest = _given(data), hashlib.sha256(content).hexdigest()
    versions = {"R": file.r_version, f"file {Path(path).name}": digest}
    try:
        with np.errstate(all="ignore"):
            model = _chosen(file.objects, name)
            request = Request(given, seed, variance, file.objects)
            found = _READERS[tuple(model.classes)](model, request)
            if "seed" in found.omits:  # Python's seeds are fixed by the file, and not by a user.
                found.arguments["seed"] = int(digest, 16) % LARGEST_SEED
                found.notes.append(_UNSEEDED)
            _check_arguments_used(found, request)
            fit = _fit(found, _study(found, unlimited), versions)
    except MebridgeError as error:
        raise MebridgeError(f"Cannot use {os.fspath(path)!r}. {error}") from None
    except _MALFORMED as error:
        raise MebridgeError(
            f"Cannot use {os.fspath(path)!r}. The object is not as R leaves one of its class "
            f"({type(error).__name__}: {str(error)[:200]}). Save it again, with no part removed."
        ) from error
    return announce(fit)


def _given(data: Any) -> Data | None:
    if data is None:
        return None
    if not isinstance(data, str | os.PathLike):
        table = as_pandas(data)
        if not table.columns.is_unique:
            raise MebridgeError("More than one column of the data has the same name. Rename one.")
        # R's read.csv() turns a name such as "body weight" into body.weight.
        dotted = {re.sub(r"[^\w.]", ".", str(name)): name for name in table}
        table = table.assign(**{new: table[old] for new, old in dotted.items() if new not in table})
        if pd.api.types.infer_dtype(table.index) == "string":
            return Data(table, list(table.index))
        first = next(iter(table), None)
        return Data(table, list(map(str, table[first])) if first in _UNNAMED else None)
    content = read_bytes(data, limits.MOST_FILE_BYTES)
    with explained(data):
        content = limits.unpacked(content)
        if serialised.SIGNATURE.match(content):  # Read as R has it, with its row names.
            frames = list(tables.data_frames(serialised.parse(content)).values())
            if len(frames) == 1:
                return Data.of(frames[0])
    return _given(read_wanted(data, ReadOptions(), Wanted(())).reset_index(drop=True))


def _chosen(objects: dict[str, RValue], name: object) -> RValue:
    models = [key for key, value in objects.items() if tuple(value.classes) in _READERS]
    if name is not None and "" in objects:
        raise MebridgeError("It holds one object, which has no name. Leave out the name.")
    if name is not None and not (isinstance(name, str) and name in objects):
        raise MebridgeError(f"It has no object {name!r}. {suggestion(name, models or objects)}")
    if name is None and len(models) > 1:
        raise MebridgeError(
            f"It holds more than one model: {quoted(models)}. Choose with name= (or --name)."
        )
    if name is None and not models and len(objects) != 1:
        raise MebridgeError(f"It holds no model that can be read. Those are {_CLASSES}.")
    value = objects[str(name or next(iter(models or objects)))]
    if tuple(value.classes) not in _READERS:
        penalised = ", which has a frailty or a penalty" * ("coxph.penal" in value.classes)
        shown = "/".join(value.classes) or value.kind
        raise unstatable(f"an object of the class {shown!r}{penalised}", f"It reads {_CLASSES}.")
    return value


def _check_arguments_used(found: Recovered, request: Request) -> None:
    if request.variance is not None and found.naive is None:
        raise MebridgeError(
            "variance= is for simex and mecor objects, which hold two. Leave it out."
        )
    if request.seed is not None and "seed" not in found.arguments:
        found.warnings.append("The seed has no effect, since this analysis draws nothing.")


def _study(found: Recovered, unlimited: bool) -> Study:
    analysis = Analysis(**found.arguments)
    if not unlimited:
        check_saved_work(analysis, found.table)
    study = prepare(analysis, found.table)
    return _with_nearer_convergence(study, found) if found.has_own_controls else study


def _with_nearer_convergence(study: Study, found: Recovered) -> Study:
    """With its own start or stopping rule, R may have stopped where its default does, or later."""
    theirs = np.sort(np.diag((found.naive or found.estimate).covariance))
    gaps = {}
    for rule in ("r", "full"):
        analysis = study.analysis.replace(convergence=rule)
        plain = analysis if found.naive is None else analysis._spec.naive_analysis(analysis)
        try:
            ours = np.sort(run_study(replace(study, analysis=plain), "python").bse ** 2)
        except MebridgeError:
            continue
        gaps[rule] = np.abs(ours / theirs - 1).max()
    rule = min(gaps, key=gaps.__getitem__, default="full")
    found.notes.append(f"{OWN_RULE} Of mebridge's two, convergence={rule!r} is nearer.")
    return replace(study, analysis=study.analysis.replace(convergence=rule))


def _fit(found: Recovered, study: Study, versions: dict[str, str]) -> Fit:
    in_r = [
        ":".join(found.names[part.label] for part in column.parts) or R_INTERCEPT
        for column in study.design.columns
    ]
    terms, theirs = replace(study.terms, columns=tuple(in_r)), found.estimate.terms
    if sorted(terms.reported) != sorted(theirs) or len(set(theirs)) < len(theirs):
        odd = quoted(sorted(set(terms.reported) ^ set(theirs))) or "those that share a name"
        raise MebridgeError(
            f"R's coefficients are not those of mebridge's model, in {odd}. Either the data differ "
            "from those that R fitted, or a level has only rows of weight zero."
        )
    if found.confirm:
        found.confirm(study, in_r)
    ours = dict(zip(terms.names, study.terms.names, strict=True))

    def renamed(estimate: Estimate) -> Estimate:
        named = replace(estimate, terms=tuple(ours[term] for term in estimate.terms))
        named = named.in_order(study.terms.names)
        if "standard errors" not in found.omits:
            return named
        return replace(named, covariance=run_study(study, "python").cov_params().to_numpy())

    def relabelled(step: Step) -> Step:
        if step.name in ("rows used", "outcome"):
            return step
        rows = [ours[row] for row in step.rows] if step.kind == "closed" else step.rows
        return Step.of(step.name, step.kind, step.values, map(ours.__getitem__, step.columns), rows)

    naive = found.naive and renamed(found.naive)
    output = Output(
        renamed(found.estimate), naive, list(map(relabelled, found.steps)), found.warnings
    )
    held = [step.name for step in found.steps]
    held += ["terms", "estimates", "standard errors", "covariance", "degrees of freedom"]
    held += ["naive standard errors"] if naive else []
    held += DERIVED if "seed" in found.omits else []
    credited = tuple(each for each in held if each not in found.omits)
    notes, omits = tuple(found.notes), tuple(found.omits)
    source = Provenance("r", found.package, "published", versions, notes, False, omits, credited)
    return fit_from(study, output, source)
