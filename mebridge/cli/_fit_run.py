"""What ``mebridge fit`` does: gather one analysis, run it, and report."""

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import fields as dataclass_fields
from pathlib import Path
from typing import Any

import click
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, RUnavailableError
from mebridge._progress import no_progress, progress
from mebridge.api.engines import run, run_study
from mebridge.api.sensitivity import sensitivity
from mebridge.audit.agreement import Agreement
from mebridge.audit.compare import verify
from mebridge.audit.qualification import why_no_r
from mebridge.cli._error_flags import (
    add_details,
    dropped_selections,
    dropped_units,
    entries_from_flags,
    name_and_value,
)
from mebridge.cli._fit_report import Report, curve_asked_for, plot_format, save_plot
from mebridge.cli._kind_flags import KindFlags
from mebridge.cli._method_flags import PREFIX, option_value, split, toml_value
from mebridge.cli._scheduler import workers
from mebridge.cli._warnings import shown_warnings
from mebridge.diagnostics import prepare
from mebridge.io.analysis_file import (
    GRID,
    analysis_and_data,
    error_entries,
    read_fields,
    take_settings,
)
from mebridge.io.atomic import atomic_write, check_writable
from mebridge.io.read_options import ReadOptions
from mebridge.results.fit import Fit
from mebridge.results.sensitivity import Sensitivity
from mebridge.spec.analysis import Analysis
from mebridge.spec.grid import Grid
from mebridge.spec.method import methods
from mebridge.spec.options import one_of

_MODEL_FLAGS = ("family", "link", "theta", "ties", "weights", "cluster", "seed")


def run_fit(words: Sequence[str], flags: dict[str, Any], order: Sequence[str]) -> int:
    with shown_warnings() as notes:
        fields, folder = _stated(words)
        _override(fields, flags, order)
        settings = take_settings(fields)
        n_jobs = settings.get("n_jobs", 1) if flags["scheduler"] is None else 1
        n_jobs = n_jobs if flags["jobs"] is None else flags["jobs"]
        position, grid = _take_grid(fields)
        if grid is not None and (flags["contrast"] or flags["curve"] is not None):
            raise MebridgeError("--contrast and --curve need one size of error. Give only one.")
        _check_output(flags, [words[0], *(str(folder / name) for name in _tables(fields))])
        analysis, data = analysis_and_data(fields, folder)
        engine, second = _engines(flags["engine"] or settings.get("engine", "python"), analysis)
        if flags["scheduler"] is not None and engine != "python":
            raise MebridgeError("--scheduler serves the Python engine only. Leave one of them out.")
        if "bootstrap" in fields and analysis.options.get("variance") != "bootstrap":
            _warn("--bootstrap has no effect without --variance-method bootstrap.")
    with warnings.catch_warnings(), no_progress() if flags["no_progress"] else nullcontext():
        warnings.simplefilter("ignore", MebridgeWarning)  # The result carries its own.
        result: Fit | Sensitivity
        with (
            workers(flags["scheduler"], n_jobs) as n_jobs,
            nullcontext() if engine == "python" else progress("Running R", None),
        ):
            if grid is None:
                result = run_study(prepare(analysis, data), engine, n_jobs)
            else:
                result = _over_grid(analysis, data, position, grid, engine, n_jobs)
        fits = [result] if isinstance(result, Fit) else list(result.fits.values())
        agreements = _checked(fits, second) if second else []
    with shown_warnings() as later:
        curve = None if flags["curve"] is None else curve_asked_for(fits[0], flags["curve"])
        shown = flags["alpha"], flags["exponentiate"], flags["contrast"], curve
        report = Report(result, agreements, [*notes, *later], *shown)
        text = getattr(report, f"as_{flags['format']}")()
    if flags["output"]:
        with atomic_write(flags["output"]) as file:
            file.write(text.encode(errors="backslashreplace"))
    else:
        click.echo(text, nl=False)
    if flags["format"] != "table" or flags["output"]:
        for line in report.remarks():
            click.echo(line, err=True)
    if flags["plot"]:
        save_plot(curve or result, flags["plot"], flags["alpha"])
    return 0 if all(agreements) else 1


def _stated(words: Sequence[str]) -> tuple[dict[str, Any], Path]:
    """The fields that the positional arguments give, and the folder that their paths start from."""
    if len(words) == 3:
        method = one_of("method", words[0].lower().replace("-", "_"), methods())
        return {"method": method, "data": words[1], "formula": words[2]}, Path()
    if len(words) == 1 and words[0].replace("-", "_") not in methods():
        return read_fields(words[0]), Path(words[0]).parent
    raise click.UsageError(
        f"Give METHOD DATA FORMULA or one analysis file, not {len(words)} argument(s). "
        'Put the formula in quotes: mebridge fit simex cohort.csv "y ~ w + z" --sd w=0.5'
    )


def _override(fields: dict[str, Any], flags: dict[str, Any], order: Sequence[str]) -> None:
    options = [(k.removeprefix(PREFIX), v) for k, v in flags.items() if k.startswith(PREFIX)]
    options += [name_and_value("option", text) for text in flags["option"]]
    # Python's word for --variance-method is variance, and with no "=" nothing else can be meant.
    options += [("variance", text) for text in flags["variance"] if text.isalpha()]
    options += [("variance", flags["variance_method"])]
    given = [(name, flags[name]) for name in _MODEL_FLAGS if flags[name] is not None]
    for name, text in ((name.replace("-", "_"), t) for name, t in options if t is not None):
        given.append((name, option_value(fields.get("method"), name, text)))
    if (levels := flags["outcome_levels"]) is not None:
        is_list = levels.lstrip().startswith("[")  # For levels that hold a comma.
        given.append(
            ("outcome_levels", toml_value("--outcome-levels", levels) if is_list else split(levels))
        )
    for name, value in given:
        if value != dict(given)[name]:
            raise MebridgeError(f"{name} is given twice, with different values. Keep one.")
    if dict(given).get("family", fields.get("family")) != fields.get("family"):
        for name in ("link", "theta", "ties", "outcome_levels"):  # They were the file's family's.
            fields.pop(name, None)
    fields.update(given)

    entries = entries_from_flags(flags, order)
    for entry in entries:
        if entry.get("type") == GRID and not flags["sensitivity"]:
            raise MebridgeError(
                f"{entry.get('variable')!r} is given several sizes. To fit at each, add "
                "--sensitivity. For one size, write it with a decimal point, as in w=0.5."
            )
    if entries:
        kinds = KindFlags(flags["kind"], entries, typed=True)
        for message in kinds.dropped_from(fields.get("error")):
            _warn(message)
    else:
        kinds = KindFlags(flags["kind"], error_entries(fields), typed=False)
    for message in kinds.conflicts:
        _warn(message)
    stored_errors, fields["error"] = fields.get("error"), kinds.applied()
    add_details(fields["error"], flags)
    for dropped in (dropped_units, dropped_selections):
        for message in dropped(stored_errors, fields["error"]):
            _warn(message)
    method = methods().get(str(fields.get("method")))
    if method and method.corrects and not fields["error"]:
        raise MebridgeError(
            f"{fields['method']} needs to know about the error. Add a flag such as --sd w=0.5, "
            "--replicates w=w1,w2 or --validation w=x, or in an analysis file an [[error]] table."
        )

    reading = {each.name: flags[each.name] for each in dataclass_fields(ReadOptions)}
    ReadOptions.from_dict(stored := fields.get("read", {}))
    fields["read"] = stored | {k: v for k, v in reading.items() if v not in (None, ())}


def _take_grid(fields: dict[str, Any]) -> tuple[int, Grid | None]:
    """Put the first of a grid's sizes in its place, which leaves one ordinary analysis."""
    positions = [i for i, entry in enumerate(fields["error"]) if entry.get("type") == GRID]
    if not positions:
        return 0, None
    arguments = {k: v for k, v in fields["error"][positions[0]].items() if k != "type"}
    known = {each.name for each in dataclass_fields(Grid)}
    if len(positions) > 1 or not {"variable"} <= arguments.keys() <= known:
        raise MebridgeError(
            "A sensitivity analysis takes one grid: a variable, with a list for its reliability, "
            "variance or sd. Give any other variable a single size."
        )
    grid = Grid(**arguments)
    fields["error"][positions[0]] = {"type": "known", **grid._at(grid._values[0])._to_dict()}
    return positions[0], grid


def _over_grid(
    analysis: Analysis, data: pd.DataFrame, position: int, grid: Grid, engine: str, n_jobs: int
) -> Sensitivity:
    def method(formula: str, table: pd.DataFrame, error: Any) -> Fit:
        return run(analysis.replace(error=error), table, engine=engine)

    errors = [grid if i == position else each for i, each in enumerate(analysis.errors)]
    return sensitivity(method, analysis.formula, data, errors, n_jobs=n_jobs)


def _engines(name: Any, analysis: Analysis) -> tuple[str, str | None]:
    """The engine whose fit is reported, and any that checks it."""
    references = ["", *(f":{each}" for each in (*analysis._spec.packages, "bundled"))]
    allowed = ["python", *(start + each for start in ("r", "both") for each in references)]
    name = one_of("engine", "r" if name == "R" else name, allowed)
    if not name.startswith("both"):
        return name, None
    if obstacle := why_no_r():  # Said now, rather than after a long fit.
        raise RUnavailableError(obstacle)
    return "python", name.replace("both", "r", 1)


def _checked(fits: list[Fit], engine: str) -> list[Agreement]:
    with progress("Checking against R", None):
        return [verify(fit, engine=engine) for fit in fits]


def _tables(fields: Mapping[str, Any]) -> list[str]:
    named = [entry.get("data") for entry in (fields, *fields["error"])]
    return [name for name in named if isinstance(name, str)]


def _check_output(flags: Mapping[str, Any], inputs: Sequence[str]) -> None:
    if not 0 < flags["alpha"] < 1:
        raise MebridgeError(
            f"--alpha must lie between 0 and 1, such as 0.05, not {flags['alpha']}."
        )
    if flags["format"] == "csv" and flags["contrast"] and flags["curve"] is not None:
        raise MebridgeError("One CSV table cannot hold contrasts and a curve. Use --format json.")
    if flags["plot"] is not None:
        plot_format(flags["plot"])
    used = [os.path.realpath(os.path.expanduser(path)) for path in inputs if "\0" not in path]
    for path in (path for path in (flags["plot"], flags["output"]) if path is not None):
        if (target := str(check_writable(path))) in used:
            raise MebridgeError(f"Writing {path!r} would replace a file in use. Choose another.")
        used.append(target)


def _warn(message: str) -> None:
    warnings.warn(message, MebridgeWarning, stacklevel=2)
