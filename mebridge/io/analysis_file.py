"""Read analyses written in TOML, with the same words as the Python call (docs/files.md)."""

import os
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.io.cells import warn_of_undeclared_codes
from mebridge.io.delimited import decode
from mebridge.io.limits import MOST_ANALYSIS_BYTES
from mebridge.io.read_options import ReadOptions, Wanted
from mebridge.io.reader import Source, read_bytes, read_wanted
from mebridge.spec.analysis import Analysis
from mebridge.spec.formula.dot import written_out
from mebridge.spec.formula.terms import DOT
from mebridge.spec.options import whole_number
from mebridge.spec.units import unit_columns

FORMAT = 1
GRID = "grid"
# These describe a study's conventions, so they hold for its external tables too.
SHARED_READ_OPTIONS = ("missing", "labels", "encoding")


class AnalysisFile(NamedTuple):
    """``settings`` has the file's ``engine`` and ``n_jobs``, if any, as ``run`` takes them."""

    analysis: Analysis
    data: pd.DataFrame
    settings: dict[str, Any]


def load_analysis_file(path: str | os.PathLike[str]) -> AnalysisFile:
    """The analysis that a TOML file states, and the table that it names."""
    fields = read_fields(path)
    settings = take_settings(fields)
    return AnalysisFile(*analysis_and_data(fields, Path(path).parent), settings)


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's keys, less ``format``, which is checked."""
    name, content = repr(os.fspath(path)), read_bytes(path, MOST_ANALYSIS_BYTES)
    try:
        fields = tomllib.loads(decode(content, None))
    except (ValueError, RecursionError) as error:
        raise MebridgeError(
            f"{name} is not an analysis file in TOML: {str(error).rstrip('.')}. Text needs "
            "straight quotes, and a Windows path needs single ones, as in data = 'C:\\cohort.csv'."
        ) from None
    if (version := whole_number("format", fields.pop("format", FORMAT), 1, 2**31)) > FORMAT:
        raise MebridgeError(
            f"{name} is in format {version}, and this mebridge reads up to {FORMAT}. Upgrade it."
        )
    return fields


def take_settings(fields: dict[str, Any]) -> dict[str, Any]:
    """Remove and return the keys that say how to run the analysis, not what it is."""
    return {name: fields.pop(name) for name in list(fields) if name in ("engine", "n_jobs")}


def analysis_and_data(fields: Mapping[str, Any], folder: Path) -> tuple[Analysis, pd.DataFrame]:
    """Read the tables that the fields name. Their paths are relative to ``folder``."""
    arguments = dict(fields)
    source = _path(arguments.pop("data", None), folder)
    options = ReadOptions.from_dict(arguments.pop("read", {}))
    errors = error_entries(arguments)
    if any(error.get("type") == GRID for error in errors):
        raise MebridgeError(
            "A grid states many analyses, and only `mebridge fit` runs one. Here, give a single "
            'size with type = "known".'
        )
    if "self" in arguments:
        raise MebridgeError("An analysis has no option 'self'. Remove it.")
    # What an external table must hold is known only from the analysis, so first it has none.
    external = [isinstance(error.get("data"), str) or "read" in error for error in errors]
    bare = [
        {key: value for key, value in error.items() if key != "read"} | {"data": pd.DataFrame()}
        if is_external
        else error
        for error, is_external in zip(errors, external, strict=True)
    ]
    analysis = Analysis.from_dict(arguments | {"error": bare})
    data = read_for(analysis, source, options)
    analysis = written_out(analysis, data.columns)
    if not any(external):
        return analysis, data
    shared = {k: v for k, v in options.to_dict().items() if k in SHARED_READ_OPTIONS}
    for position in (i for i, is_external in enumerate(external) if is_external):
        error = errors[position]
        own = ReadOptions.from_dict(error.get("read", {}))
        own = replace(own, **{k: v for k, v in shared.items() if k not in error.get("read", {})})
        table = _read_checked(_path(error.get("data"), folder), own, _wanted_externally(analysis))
        bare[position] = {**bare[position], "data": table}
    return Analysis.from_dict(arguments | {"formula": analysis.formula, "error": bare}), data


def error_entries(fields: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    errors = fields.get("error", [])
    errors = list(errors) if isinstance(errors, list | tuple) else [errors]
    if not all(isinstance(error, Mapping) for error in errors):
        raise MebridgeError("Each error description must be a table with a type and a variable.")
    return errors


def read_for(analysis: Analysis, source: Source, options: ReadOptions) -> pd.DataFrame:
    """A file's table, with its names matched to the analysis's and the used columns checked."""
    if analysis._parsed.has_dot:
        analysis = written_out(analysis, _header(analysis, source, options))
    labels = [
        *_categorical(analysis),
        *filter(None, [analysis._cluster]),
        *unit_columns(analysis.errors),
    ]
    wanted = Wanted(columns_used(analysis), labels, strict=True, numbers=_numeric(analysis))
    data = _read_checked(source, options, wanted)
    outcome = analysis._parsed.response
    if analysis._outcome_may_be_text and analysis._model.is_binary:
        column = data.get(outcome.name)
        if isinstance(column, pd.Series) and pd.api.types.is_bool_dtype(column.dtype):
            # As words, so that the summary says which is the event.
            data[outcome.name] = column.astype(object).map({False: "FALSE", True: "TRUE"})
    return data


def _header(analysis: Analysis, source: Source, options: ReadOptions) -> pd.Index:
    """Which columns to check is known only from a first reading."""
    with warnings.catch_warnings(action="ignore"):
        header = read_wanted(source, options, Wanted(columns_used(analysis))).columns
    if hasattr(source, "seek"):
        source.seek(0)
    return header


def columns_used(analysis: Analysis) -> list[str]:
    """The columns that the main table must have."""
    derived = {name for error in analysis.errors for name in error._derived_variables}
    names = [name for name in analysis._parsed.columns if name not in (*derived, DOT.label)]
    for error in analysis.errors:
        names += [*error._required_columns, *error._partial_columns]
    names += filter(None, [analysis.weights, analysis._cluster, *unit_columns(analysis.errors)])
    return list(dict.fromkeys([*names, *analysis._spec.extra_columns(analysis)]))


def _read_checked(source: Source, options: ReadOptions, wanted: Wanted) -> pd.DataFrame:
    data = read_wanted(source, options, wanted)
    for name, column in data.items():
        if wanted.includes(name) and name not in wanted.labels:
            warn_of_undeclared_codes(column)
    return data


def _numeric(analysis: Analysis) -> list[str]:
    """The columns for which the analysis plainly cannot take a factor."""
    formula = analysis._parsed
    names = list(formula.numeric_columns)
    if not (analysis._model.is_binary or analysis._model.has_levels):
        names += formula.numeric_outcome_columns
    return [name for name in (*names, *analysis._error_prone) if name not in _categorical(analysis)]


def _external_columns_used(analysis: Analysis) -> list[str]:
    names = [n for e in analysis.errors if e._external is not None for n in e._external_columns]
    if analysis._spec.needs_external_covariates:
        names += analysis._parsed.predictor_columns
    return list(dict.fromkeys(names))


def _wanted_externally(analysis: Analysis) -> Wanted:
    labels = [*_categorical(analysis), *unit_columns(analysis.errors)]
    return Wanted(_external_columns_used(analysis), labels, strict=True)


def _categorical(analysis: Analysis) -> list[str]:
    formula = analysis._parsed
    named = list(formula.categorical_columns)
    named += [formula.response.name] if analysis._model.has_levels else []
    return [*named, *analysis._categorical_columns]


def _path(given: Any, folder: Path) -> Path:
    if not isinstance(given, str) or not given:
        raise MebridgeError('The analysis must name its table, as in data = "cohort.csv".')
    path = folder / os.path.expanduser(given)
    # A file written on Windows then opens elsewhere too.
    return path if os.path.exists(path) else folder / os.path.expanduser(given.replace("\\", "/"))
