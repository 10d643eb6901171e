"""Turn the flags that describe the error into an analysis file's ``error`` entries."""

import inspect
import os
import shlex
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from mebridge._exceptions import MebridgeError, MebridgeWarning, quoted
from mebridge.cli._method_flags import literal, split, toml_value
from mebridge.io.analysis_file import GRID
from mebridge.io.read_options import folded
from mebridge.io.reader import read_table
from mebridge.spec.errors.serialise import error_types
from mebridge.spec.options import is_number
from mebridge.spec.table import number_label

Entry = dict[str, Any]
# Flags that add a field to descriptions, with a word for their values.
_SHARED = {"unit": "columns", "selection": "answers"}


def entries_from_flags(flags: Mapping[str, Any], order: Sequence[str]) -> list[Entry]:
    """In the order in which they were typed."""
    waiting = {name: list(flags[name]) for name in (*_READERS, "error")}
    entries = []
    for name in (name for name in order if waiting.get(name)):
        text = waiting[name].pop(0)
        if name == "variance" and text.isalpha():  # The method's option of that name.
            continue
        if name == "error":
            entries.append(_general(text))
            continue
        variables, value = name_and_value(name, text)
        names = split(variables)
        entry = {"variable": names[0] if len(names) == 1 else names}
        entries.append(entry | _READERS[name](names, value))
    return entries


def add_details(entries: list[Entry], flags: Mapping[str, Any]) -> None:
    """Apply --unit, --selection, --external and --sensitivity to the entries that take them."""
    _add_selections(entries, flags["selection"])
    _add_units(entries, flags["unit"])
    paths: dict[str | None, str] = {}
    for text in flags["external"]:
        variable, _, value = text.partition("=")
        named = [entry for entry in entries if value and variable in variables_of(entry)]
        if not any(takes(entry, "data") for entry in named or entries):
            raise MebridgeError(
                f"--external {text} does not suit the error descriptions given. It goes with "
                "--validation or --true-level; for one variable only, write --external NAME=VALUE."
            )
        path = os.path.abspath(os.path.expanduser(value if named else text))
        scope = variable if named else None
        if paths.get(scope, path) != path:
            warnings.warn(
                "--external gives two tables for one variable, and the last is used. Keep one, or "
                "give each variable its own, as in --external w=FILE.",
                MebridgeWarning,
                stacklevel=2,
            )
        paths[scope] = path
    for entry in (entry for entry in entries if takes(entry, "data")):
        for name in (None, *variables_of(entry)):
            entry |= {"data": paths[name]} if name in paths else {}
    grids = [entry for entry in entries if entry.get("type") == GRID]
    if flags["sensitivity"] and not grids:
        raise MebridgeError("--sensitivity needs several sizes, as in --reliability w=0.6,0.7,0.8.")


def _by_variable(
    flag: str, texts: Sequence[str], entries: Sequence[Entry], example: str
) -> dict[str | None, str]:
    """With None for a bare value. ``example`` is a flag that describes an error which takes it."""
    described = [name for entry in entries for name in variables_of(entry)]
    found: dict[str | None, str] = {}
    for text in texts:
        names, equals, value = (part.strip() for part in text.rpartition("="))
        listed = [names] if names in described else split(names) or [names]
        scopes: Sequence[str | None] = listed if equals else [None]
        for name in scopes:
            if not described or (name is not None and name not in described):
                raise MebridgeError(
                    f"--{flag} {text} needs a description of the error that it is for, such as "
                    f"{example.format(name or 'w')}."
                )
            if found.setdefault(name, value) != value:
                raise MebridgeError(
                    f"--{flag} gives two {_SHARED[flag]} for one variable. Keep one, or give each "
                    f"variable its own, as in --{flag} w={value}."
                )
    return found


def _add_selections(entries: list[Entry], texts: Sequence[str]) -> None:
    sampled = [entry for entry in entries if takes(entry, "selection") and "matrix" not in entry]
    stated = _by_variable("selection", texts, sampled, "--validation {}=x")
    for entry in sampled:
        for name in (None, *variables_of(entry)):
            entry |= {"selection": stated[name]} if name in stated else {}


def _add_units(entries: list[Entry], texts: Sequence[str]) -> None:
    """A variable's own unit beats a bare one, and either beats its description's."""
    units = _by_variable("unit", texts, entries, "--sd {}=0.5")
    for entry in entries if units else ():
        default = units.get(None, entry.get("unit"))
        own = [units.get(name, default) for name in variables_of(entry)]
        if any(each != own[0] for each in own):
            raise MebridgeError(
                f"{quoted(variables_of(entry))} have one description, and so one unit. Give them "
                "the same --unit, or describe each with a flag of its own."
            )
        if own and own[0] is not None:
            entry["unit"] = own[0]


def dropped_selections(stored: Any, entries: Sequence[Entry]) -> list[str]:
    """Warnings where the flags' descriptions lack what an analysis file said of the choice."""
    unstated = [
        e for e in entries if takes(e, "selection") and not e.keys() & {"selection", "matrix"}
    ]
    return [
        f"The analysis file says how the validated rows of {name!r} were chosen, but the flags "
        f"replace its descriptions. To keep that, add --selection {shlex.quote(f'{name}={how}')}."
        for entry in (stored if isinstance(stored, list) else [stored])
        if isinstance(entry, Mapping) and (how := entry.get("selection"))
        for name in variables_of(entry)
        if any(name in variables_of(each) for each in unstated)
    ]


def dropped_units(stored: Any, entries: Sequence[Entry]) -> list[str]:
    """Warnings for the units of an analysis file that the flags' descriptions lack."""
    without = {name for entry in entries if "unit" not in entry for name in variables_of(entry)}
    return [
        f"The analysis file gives {name!r} a unit, but the flags replace its descriptions, so "
        f"each row is taken as a measurement. To keep it, add --unit "
        f"{shlex.quote(f'{name}={unit}')}."
        for entry in (stored if isinstance(stored, list) else [stored])
        if isinstance(entry, Mapping) and (unit := entry.get("unit"))
        for name in variables_of(entry)
        if name in without
    ]


def name_and_value(flag: str, text: str) -> tuple[str, str]:
    name, _, value = (part.strip() for part in text.partition("="))
    if not (name and value):
        raise MebridgeError(
            f"--{flag.replace('_', '-')} takes NAME=VALUE with no spaces, as in --sd w=0.5, "
            f"not {text!r}."
        )
    return name, value


def _size(measure: str, names: list[str], text: str) -> Entry:
    sizes = [literal(part) for part in split(text)]
    is_grid = len(names) == 1 and len(sizes) > 1
    return {"type": GRID if is_grid else "known", measure: sizes[0] if len(sizes) == 1 else sizes}


def _covariance(names: list[str], text: str) -> Entry:
    rows = text.replace(";", "/").split("/")
    return {"type": "known", "cov": [[literal(cell) for cell in split(row)] for row in rows]}


def _columns(kind: str, names: list[str], text: str) -> Entry:
    return {"type": kind, "columns": split(text)}


def _truth(kind: str, names: list[str], text: str) -> Entry:
    return {"type": kind, "truth": text}


def _matrix_file(names: list[str], path: str) -> Entry:
    table = read_table(path, header_row=1)
    levels = list(table.columns[1:])
    side = [folded(number_label(x) if is_number(x) else x) for x in table.iloc[:, 0].tolist()]
    top = [folded(level) for level in levels]
    if sorted(side) != sorted(set(top)):
        raise MebridgeError(
            f"{path!r} must have the true levels across its first row, and the same levels, as "
            f"recorded, down its first column. It has {quoted(levels)} and {quoted(side)}."
        )
    rows = table.iloc[[side.index(level) for level in top], 1:]
    return {"type": "misclassification", "matrix": rows.to_numpy().tolist(), "levels": levels}


def _general(text: str) -> Entry:
    return dict(toml_value("--error", text if text.lstrip().startswith("{") else f"{{{text}}}"))


def variables_of(entry: Mapping[str, Any]) -> list[str]:
    """Anything but a name is left for the description itself to refuse."""
    variable = entry.get("variable")
    names = variable if isinstance(variable, list) else [variable]
    return [name for name in names if isinstance(name, str)]


def takes(entry: Mapping[str, Any], key: str) -> bool:
    kind = "known" if entry.get("type") == GRID else str(entry.get("type"))
    if kind not in error_types() or (key == "data" and "matrix" in entry):
        return False
    return key in inspect.signature(error_types()[kind]).parameters


_READERS: dict[str, Callable[[list[str], str], Entry]] = {
    **{measure: partial(_size, measure) for measure in ("sd", "variance", "reliability")},
    **{kind: partial(_columns, kind) for kind in ("replicates", "markers", "instruments")},
    "cov": _covariance,
    "validation": partial(_truth, "validation"),
    "true_level": partial(_truth, "misclassification"),
    "misclassification": _matrix_file,
}
