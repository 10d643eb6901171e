"""A Study: an analysis together with data that have been checked for it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge._typing import Floats, Ints
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.base import RECORDED
from mebridge.spec.errors.kinds import MULTIPLICATIVE
from mebridge.spec.family import Terms
from mebridge.spec.formula.constants import evaluate_finite
from mebridge.spec.formula.design import Design, build_design
from mebridge.spec.formula.dot import written_out
from mebridge.spec.formula.error_prone import check_intervals_are_filled
from mebridge.spec.formula.factor_outcome import with_plain_outcome
from mebridge.spec.formula.reading import (
    check_encodable,
    finite_matrix,
    read_formula_columns,
    total_offset,
)
from mebridge.spec.formula.terms import Formula
from mebridge.spec.formula.trials import proportions_and_trials, with_any_trials
from mebridge.spec.intervals import check_interval_terms
from mebridge.spec.levels import read_levels, with_stated_order
from mebridge.spec.matched_sets import dropped_sets_warnings, informative_rows, with_sets
from mebridge.spec.method import CORRECTED
from mebridge.spec.model_checks import check_terms_fit
from mebridge.spec.outcome import check_outcome, code_binary_outcome, code_text_status
from mebridge.spec.remedies import or_use, serving
from mebridge.spec.sample import Sample
from mebridge.spec.survival import merged_times_warnings, read_survival
from mebridge.spec.table import Table, as_pandas, find_column, read_columns
from mebridge.spec.units import (
    Units,
    check_shared,
    cluster_of,
    external_unit,
    read_units,
    unit_columns,
    with_unit_codes,
)

_EXTERNAL = "the external table"
_OR_TRANSPORT = " If the error does not depend on them, add transport='error'."
_FEW_CLUSTERS = 20


@stored
@dataclass(frozen=True, eq=False)
class Study:
    """``table`` and ``externals`` keep every row: R is sent those, and selects rows for itself.

    ``rows`` are the positions of the rows used, and ``sample`` holds them for the native engine.
    ``frame`` is a copy of the user's whole table, kept only for their own estimator.
    """

    analysis: Analysis
    table: Table
    externals: tuple[Table, ...]
    rows: Ints
    design: Design
    sample: Sample
    warnings: tuple[str, ...] = ()
    frame: pd.DataFrame | None = None
    # For an outcome that is held as 0 and 1 but was not given so.
    event_label: str | None = None
    # ``table`` before a text outcome was coded, from which R chooses the event for itself.
    uncoded: Table | None = None
    dropped_sets: int = 0

    @property
    def terms(self) -> Terms:
        """The model's parameters, and the design's column behind each."""
        return self.analysis._model.terms(self.design.names, self.sample.levels)

    @property
    def event(self) -> str | None:
        """The level of a text or True/False outcome that counts as the event."""
        if self.sample.levels:
            return None
        levels = self.table.levels.get(self.analysis._parsed.response.name)
        return levels[1] if levels else self.event_label

    def with_warning(self, warning: str) -> "Study":
        return replace(self, warnings=(*self.warnings, warning))


def read_study(analysis: Analysis, data: Any, design: Design | None = None) -> Study:
    """Check the data against the analysis. The caller's table is copied, never changed.

    This runs no diagnostics. To fit a correction, use ``diagnostics.prepare``. An earlier
    study's ``design`` keeps its knots, centres and levels, which are otherwise learnt here.
    """
    frame = as_pandas(data)
    analysis = with_plain_outcome(written_out(analysis, frame.columns), frame)
    if analysis._estimator is not None:
        from mebridge.spec.prepared_for_estimator import read_for_estimator

        return read_for_estimator(analysis, frame)
    formula = analysis._parsed
    analysis, model = with_stated_order(analysis, frame), analysis._model
    table = uncoded = _read(analysis, frame)
    event_label = None
    if (status := _bare_status(formula)) in table.levels:
        table, event_label = code_text_status(table, status)
    derived = {k: v for error in analysis.errors for k, v in error._derive(table).items()}
    rows = _usable_rows(analysis, table.with_columns(derived))
    if formula.response.name in table.levels and not model.has_levels:
        table = code_binary_outcome(table, formula.response.name, rows)
    rows, dropped_sets = informative_rows(formula, table, rows) if model.is_matched else (rows, 0)
    raw = table if len(rows) == len(table) else table.take(rows)
    derived_used = {name: column[rows] for name, column in derived.items()}
    used = raw.with_columns(derived_used)
    for error in analysis.errors:
        error._check(raw)

    design = design or build_design(formula, used)
    check_intervals_are_filled(formula, design, analysis._noisy)
    weights = used.values[analysis.weights] if analysis.weights else np.ones(len(used))
    if formula.is_survival:
        outcome, follow_up = read_survival(formula, table, used, not model.has_risk_sets)
    elif formula.has_trials:
        outcome, trials = proportions_and_trials(formula.response, used)
        weights, follow_up = weights * trials, None
    else:
        outcome, follow_up = evaluate_finite(formula.response, used), None
    outcome, levels = read_levels(analysis, outcome, used) if model.has_levels else (outcome, ())
    check_terms_fit(model.terms(design.names, levels), len(rows), len(table))
    units, externals = read_units(analysis.errors, raw), read_externals(analysis, table, design)
    sample = Sample(
        raw,
        derived_used,
        finite_matrix(design, used),
        outcome,
        weights,
        total_offset(formula, used),
        externals.usable,
        externals.of,
        cluster_of(analysis._cluster, units, raw),
        follow_up,
        units=units,
        external_units=externals.units,
        levels=levels,
    )
    sample = with_sets(analysis, sample) if model.is_matched else sample
    study = Study(analysis, table, externals.whole, rows, design, sample, dropped_sets=dropped_sets)
    warnings = [
        *check_outcome(analysis, outcome, weights, used),
        *(merged_times_warnings(follow_up) if follow_up and model.has_risk_sets else ()),
        *dropped_sets_warnings(dropped_sets, sample.sets),
        *data_warnings(study, frame, derived),
    ]
    name = formula.response.name
    if name in frame and pd.api.types.infer_dtype(frame[name]) == "boolean":
        event_label = "True"
    return replace(study, warnings=tuple(warnings), event_label=event_label, uncoded=uncoded)


def data_warnings(study: Study, frame: pd.DataFrame, derived: dict[str, Floats]) -> list[str]:
    """From the checks that do not concern the outcome. They may also refuse."""
    analysis = study.analysis
    check_interval_terms(study)
    return [
        *_check_clusters(study.sample),
        *_ignored_columns(analysis, frame, derived),
        *analysis._spec.check_data(study),
    ]


def _required_columns(analysis: Analysis) -> list[str]:
    """Beyond the formula's own."""
    weights = [analysis.weights] if analysis.weights else []
    of_errors = [name for error in analysis.errors for name in error._required_columns]
    return [*weights, *of_errors, *analysis._spec.extra_columns(analysis)]


def _bare_status(formula: Formula) -> str:
    """The column that a Surv() outcome takes as its status as it stands, if any."""
    return formula.response.args[-1].name if formula.is_survival else ""


def _read(analysis: Analysis, frame: pd.DataFrame) -> Table:
    formula = analysis._parsed
    derived = {name for error in analysis.errors for name in error._derived_variables}
    auxiliary = _required_columns(analysis)
    auxiliary += [name for error in analysis.errors for name in error._partial_columns]
    may_be_text = analysis._outcome_may_be_text
    categorical = analysis._categorical_columns
    categorical |= {formula.response.name} if analysis._model.has_levels else set()
    numeric = [
        *({*auxiliary, *analysis._error_prone} - categorical),
        *(() if may_be_text else set(formula.numeric_outcome_columns) - {_bare_status(formula)}),
    ]
    names = [*(name for name in formula.columns if name not in derived), *auxiliary]
    table = read_formula_columns(formula, frame, names, numeric, "the data", categorical)
    return with_group_codes(table, frame, analysis)


def with_group_codes(table: Table, frame: pd.DataFrame, analysis: Analysis) -> Table:
    table = with_unit_codes(table, frame, unit_columns(analysis.errors))
    if (cluster := analysis._cluster) and cluster not in table.values:
        # Identifiers may be text, dates, or integers too long for a float to tell apart.
        codes = pd.factorize(find_column(frame, cluster, "the data"))[0]
        table = table.with_columns({cluster: np.where(codes < 0, np.nan, codes)})
    return table


def _check_clusters(sample: Sample) -> list[str]:
    if not sample.tests_by_cluster or (count := sample.clusters.max() + 1) >= _FEW_CLUSTERS:
        return []
    if count < 2:
        raise MebridgeError(f"{sample.cluster!r} puts every row in one cluster. Check the column.")
    what = "clusters" if sample.sets is None or sample.sets.max() >= count else "matched sets"
    return [f"With only {count} {what}, the standard errors may be too small."]


def _usable_rows(analysis: Analysis, table: Table) -> Ints:
    needed = [*analysis._parsed.columns, *_required_columns(analysis)]
    needed += analysis._group_columns
    usable = table.complete(needed)
    if analysis.weights:
        weights = table.values[analysis.weights]
        if (negative := weights < 0).any():
            raise MebridgeError(
                f"The weight is negative in {table.first(negative)}. Weights must be zero or more."
            )
        usable &= weights > 0
    if analysis._parsed.has_trials:
        usable = with_any_trials(analysis._parsed.response, table, usable)
    if not usable.any():
        blank = [name for name in needed if not table.complete([name]).any()]
        cause = f"{quoted(blank)} is blank throughout" if blank else "each misses a needed value"
        raise MebridgeError(
            f"No row can be used: {cause if len(table) else 'the data have none'}. Check the data."
        )
    return np.flatnonzero(usable)


class Externals(NamedTuple):
    """Each distinct table whole, its usable rows, which variable uses which, and any units."""

    whole: tuple[Table, ...]
    usable: tuple[Table, ...]
    of: dict[str, int]
    units: dict[int, Ints]


def read_externals(analysis: Analysis, main: Table, design: Design) -> Externals:
    frames: list[pd.DataFrame] = []
    external_of: dict[str, int] = {}
    for error in analysis.errors if analysis._spec.corrects else ():
        if error._external is not None:
            same = [i for i, frame in enumerate(frames) if frame.equals(error._external)]
            external_of |= dict.fromkeys(error._variables, same[0] if same else len(frames))
            frames += [] if same else [error._external]

    formula, with_covariates = analysis._parsed, analysis._spec.needs_external_covariates
    takes_any = analysis.options.get("transport") == "error"
    whole, complete, kept_units = [], [], {}
    for index, frame in enumerate(frames):
        errors = [analysis._error_of(name) for name, i in external_of.items() if i == index]
        own = [name for error in errors for name in error._external_columns]
        strata = [variable.expression.name for variable in formula.strata]
        covariates = (*formula.predictor_columns, *strata) if with_covariates else ()
        if takes_any:
            exact = (n for n in formula.predictor_columns if n not in analysis._error_prone)
            covariates = tuple(name for name in exact if name in frame)
        if lacking := [name for name in covariates if name not in frame and name not in own]:
            raise MebridgeError(
                f"The external table has no column {quoted(lacking)}. {analysis._spec.title} "
                "needs every covariate of the model there, or the result would be biased. "
                "Add them."
                + (_OR_TRANSPORT if serving(analysis, analysis.method, transport="error") else "")
                + or_use(analysis, "mi_ec", "simex")
            )
        levelled = analysis._categorical_columns
        table = read_formula_columns(
            formula, frame, [*own, *covariates], set(own) - levelled, _EXTERNAL, levelled
        )
        extra = [n for e in errors for n in analysis._spec.extra_external_columns(analysis, e)]
        added = read_columns(frame, extra, numeric=extra, source=_EXTERNAL).values
        unit = external_unit(errors, frame)
        table = with_unit_codes(table.with_levels_of(main, _EXTERNAL), frame, unit, _EXTERNAL)
        whole.append(table.with_columns(added))
        needed = table.values.keys() - _truths_that_may_be_blank(analysis, errors)
        complete.append(whole[-1].take(np.flatnonzero(table.complete(needed))))
        if unit:
            units = Units.of(complete[-1].values[unit[0]])
            for error in errors:
                check_shared(error, error._external_columns, complete[-1], units, _EXTERNAL)
            if with_covariates:  # These may vary within a unit.
                kept_units[index] = units.codes
            else:
                complete[-1] = complete[-1].take(units.first)
        if with_covariates:
            there = _within(design, formula, covariates) if takes_any else design
            check_encodable(formula, there, complete[-1], _EXTERNAL)
            finite_matrix(there, complete[-1])
    return Externals(tuple(whole), tuple(complete), external_of, kept_units)


def _within(design: Design, formula: Formula, names: tuple[str, ...]) -> Design:
    """The part of a design that can be built from these data columns."""
    there = set(names)
    columns = tuple(each for each in design.columns if there.issuperset(each._raw_columns))
    used = {i: formula.variables[i].expression.columns for i in design.encodings}
    return Design(columns, {i: e for i, e in design.encodings.items() if there.issuperset(used[i])})


def _truths_that_may_be_blank(analysis: Analysis, errors: list[ErrorDescription]) -> set[str]:
    """The rows that were not chosen for validation show what the chosen ones stand for."""
    if analysis._spec.under_selection(analysis) != CORRECTED:
        return set()
    return {error._external_columns[1] for error in errors if error._selection == RECORDED}


def _ignored_columns(
    analysis: Analysis, frame: pd.DataFrame, derived: dict[str, Floats]
) -> list[str]:
    """Warn where a derived variable hides a different column of the same name."""
    warnings = []
    for name, values in derived.items():
        error = analysis._error_of(name)
        sources = error._partial_columns
        mean = "geometric mean" if error._kind == MULTIPLICATIVE else "mean"
        if name in frame and name not in sources and isinstance(frame[name], pd.Series):
            hidden = pd.to_numeric(frame[name], errors="coerce").to_numpy(float, na_value=np.nan)
            if not np.allclose(hidden, values, equal_nan=True):
                warnings.append(
                    f"{name!r} is the {mean} of {quoted(sources)}; the data's own column {name!r} "
                    "is ignored. If that column is a further measure, list it with the others."
                )
    return warnings
