"""Tables, analyses and R scripts in the form that a bundle holds them."""

import hashlib
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.audit.content import plain
from mebridge.rbridge.script import RScript
from mebridge.rbridge.user_code import Source
from mebridge.results.fit import Fit
from mebridge.spec.prepared import Study
from mebridge.spec.table import Table

# No leading dot, so no part climbs out of its folder; no colon or backslash, so none names a drive.
_PLAIN_PATH = re.compile(r"\w[\w .-]{0,99}(/\w[\w .-]{0,99}){0,8}")


def table_to_plain(table: Table) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name, column in table.values.items():
        kind = int if name in table.levels else float
        values = [None if math.isnan(value) else kind(value) for value in column.tolist()]
        columns[name] = {"values": values}
        if name in table.levels:
            columns[name]["levels"] = list(table.levels[name])
    return {"rows": len(table), "columns": columns}


def table_from_plain(fields: Mapping[str, Any]) -> Table:
    columns = fields["columns"]
    return Table(
        {name: np.array(column["values"], dtype=float) for name, column in columns.items()},
        {name: tuple(column["levels"]) for name, column in columns.items() if "levels" in column},
        pd.RangeIndex(fields["rows"]),
    )


def analysis_to_plain(study: Study) -> dict[str, Any]:
    """An external table is replaced by its number, so its values never sit in the analysis."""
    analysis = study.analysis
    check_holds_no_function(analysis._arguments())
    errors = []
    for error in analysis.errors:
        errors.append({"type": error._type, **error._to_dict()})
        if error._external is not None:
            index = study.sample.table_index(error)
            number = None if index is None else index + 1
            errors[-1]["data"] = {"table": number, "rows": len(error._external)}
    arguments = analysis._arguments() | {"error": errors}
    return plain({name: value for name, value in arguments.items() if value is not None})


def attach_tables(fields: Mapping[str, Any], external: Sequence[pd.DataFrame] | None) -> None:
    """Put each external table in the place of its number. Without them, each is left empty."""
    for error in fields["error"]:
        if (table := error.get("data")) is None:
            continue
        if external is None or table["table"] is None:
            error["data"] = pd.DataFrame(index=pd.RangeIndex(table["rows"]))
        else:
            error["data"] = external[table["table"] - 1]


def check_holds_no_function(value: Any) -> None:
    if callable(value):
        raise MebridgeError(
            "This analysis holds a Python function, which neither a file nor R can. State that "
            "part as a formula, or keep only a report, with write_report."
        )
    if isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            check_holds_no_function(each)


def script_to_plain(fit: Fit) -> dict[str, Any] | None:
    """The text of the R code behind a supplied fit, with every file that it sourced."""
    script, versions = fit._output.state, fit.provenance.versions
    if not isinstance(script, RScript):
        return None
    folder = script.paths[0].parent.resolve()
    mapping = Source.read(m).text if isinstance(m := script.mapping, Path) else m
    hashes = {name.removeprefix("script "): versions[name] for name in fit.provenance._hashed}
    unchanged = hashes.pop("mapping") == hashlib.sha256(mapping.encode()).hexdigest()
    sources = {name: Source.read(folder / name) for name in hashes}
    if not unchanged or any(source.sha256 != hashes[name] for name, source in sources.items()):
        raise MebridgeError("The script or its mapping has changed since the fit. Fit it again.")
    names = {source.path.resolve(): name for name, source in sources.items()}
    return {
        "run": [names[path.resolve()] for path in script.paths],
        "mapping": mapping.encode(),
        "files": {name: source.content for name, source in sources.items()},
    }


def script_in(folder: Path, fields: Mapping[str, Any]) -> RScript:
    """Write a stored script's files inside ``folder``. A name that could leave it is replaced."""
    paths = {
        name: folder / (name if _PLAIN_PATH.fullmatch(name) else f"renamed-{number}.R")
        for number, name in enumerate(fields["files"], 1)
    }
    try:
        for name, path in paths.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(fields["files"][name])
        (mapping := folder / ".mapping.R").write_bytes(fields["mapping"])
    except OSError as error:
        raise MebridgeError(
            f"Cannot unpack the bundle's scripts: {error.strerror}. Replay without running them."
        ) from None
    return RScript([paths[name] for name in fields["run"]], mapping)
