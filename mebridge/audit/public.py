"""Reports, bundles and R scripts: the public functions (docs/audits.md)."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge.audit.agreement import Agreement
from mebridge.audit.archive import read_archive
from mebridge.audit.bundle import Bundle, bundle_bytes
from mebridge.audit.content import report_content
from mebridge.audit.export import standalone_script
from mebridge.audit.figures import figures
from mebridge.audit.replaying import Replay, passes_of_replay, replay_bundle
from mebridge.audit.report import render, report_format
from mebridge.diagnostics import prepare
from mebridge.io.atomic import atomic_write, check_writable
from mebridge.results.fit import Fit
from mebridge.spec.analysis import Analysis

_Path = str | os.PathLike[str]


def write_report(agreement: Agreement, path: _Path, *, confidential: bool = False) -> Path:
    """Write a comparison as ``.html``, ``.json`` or JUnit ``.xml``, by the path's ending.

    Parameters
    ----------
    agreement
        From ``verify`` or ``compare``.
    confidential
        Withhold whatever could describe a single row.
    """
    _check_arguments(agreement, confidential)
    form = report_format(_path(path))
    plots = figures(agreement.a, confidential) if form == "html" else []
    return _write(path, render(report_content(agreement, confidential), form, plots))


def write_bundle(agreement: Agreement, path: _Path, *, confidential: bool = False) -> Path:
    """Write one file that a stranger can replay: analysis, data, both results and the report.

    Only the columns that the analysis uses are stored. The file appears whole or not at all.

    Parameters
    ----------
    agreement
        From ``verify``, or from ``compare`` of two fits of one analysis. It may have failed.
    confidential
        Store only the hashes of the data and of any R script, and nothing about a single row.
    """
    _check_arguments(agreement, confidential)
    check_writable(_path(path))
    return _write(path, bundle_bytes(agreement, confidential))


def replay(
    path: _Path,
    *,
    data: Any = None,
    external: Any = (),
    use_r: bool = True,
    run_scripts: bool = False,
    unlimited: bool = False,
) -> Replay:
    """Check a bundle's hashes, run its analysis again, and compare with what was stored.

    A damaged, edited or newer bundle raises ``MebridgeError``. The result has ``passed``,
    ``comparisons``, ``agreement``, ``changes``, ``not_run`` and ``raise_if_failed()``.

    Parameters
    ----------
    data, external
        For a confidential bundle: the main table, and the external table or a list of them.
        ``data`` may instead be a fit that holds them, such as one from ``from_r``.
    use_r
        Run R again too, where it is installed. Otherwise its stored result is used.
    run_scripts
        Run any R script in the bundle, with your permissions. Without this, no code in it runs.
    unlimited
        Run an analysis that is past the limit on a bundle's work, however long it takes.
    """
    _check_flags(use_r=use_r, run_scripts=run_scripts, unlimited=unlimited)
    if run_scripts and not use_r:
        raise MebridgeError("Running the bundle's scripts needs R. Allow R, or do not run them.")
    bundle = Bundle.of(read_archive(_path(path)))
    if isinstance(data, Fit):
        data, *external = (each.to_pandas() for each in (data._study.table, *data._study.externals))
    tables = external if isinstance(external, Sequence) else [] if external is None else [external]
    study = bundle.study(data, tables, None if unlimited else partial(passes_of_replay, bundle))
    return replay_bundle(bundle, study, use_r, run_scripts)


def export_r(
    source: Fit | Analysis, path: _Path, *, data: Any = None, engine: str | None = None
) -> Path:
    """Write one R file, with the data, that repeats an analysis without Python.

    Parameters
    ----------
    source
        A fit, or an Analysis together with ``data``. Writing the file needs no R.
    engine
        The R reference to run, as in ``run``. By default it is the one that made the fit, or
        else mebridge's own R code where the method has it.
    """
    check_writable(_path(path))
    if isinstance(source, Fit) and data is None:
        text = standalone_script(source._study, engine, source)
    elif isinstance(source, Analysis) and data is not None:
        text = standalone_script(prepare(source, data), engine, None)
    else:
        raise MebridgeError("export_r needs a fit without data=, or an Analysis with data=.")
    return _write(path, text.encode())


def _check_arguments(agreement: object, confidential: object) -> None:
    if not isinstance(agreement, Agreement):
        raise MebridgeError(
            f"Expected an Agreement, not a {type(agreement).__name__}. Pass mebridge.verify(fit)."
        )
    _check_flags(confidential=confidential)


def _check_flags(**flags: object) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool):
            raise MebridgeError(f"{name} must be True or False, not {value!r}.")


def _path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise MebridgeError(f"Expected the path of a file, not {path!r:.60}.")
    return Path(path)


def _write(path: _Path, content: bytes) -> Path:
    with atomic_write(path) as file:
        file.write(content)
    return Path(path).expanduser()
