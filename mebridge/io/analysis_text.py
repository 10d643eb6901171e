"""Write an analysis down: as an analysis file, and as the Python that repeats it."""

import inspect
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import tomli_w

from mebridge._exceptions import MebridgeError
from mebridge.io.analysis_file import FORMAT, SHARED_READ_OPTIONS, columns_used
from mebridge.io.read_options import ReadOptions
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.errors.serialise import error_types
from mebridge.spec.family import DEFAULT_FAMILY, resolve_family


def analysis_to_toml(
    analysis: Analysis,
    data: str,
    *,
    externals: Mapping[str, str] | None = None,
    read: ReadOptions | None = None,
) -> str:
    """An analysis file. Options at their defaults are left out.

    ``data`` is the table's path, and ``externals`` has each external table's, by its variable.
    """
    _refuse_estimator(analysis)
    fields = {"format": FORMAT, "method": analysis.method, "data": data}
    fields |= {"formula": analysis.formula, **changed_arguments(analysis)}
    if read and read.to_dict():
        fields["read"] = read.to_dict()
    blocks = [tomli_w.dumps(fields)]
    for error in analysis.errors:
        entry = {"type": error._type, **_error_arguments(error)}
        if error._external is not None:
            entry["data"] = _external_path(error, externals)
        # tomli-w would put a short description on one line, which is harder to edit.
        blocks.append(tomli_w.dumps({"error": entry}).replace("[error]", "[[error]]", 1))
    return "\n".join(blocks)


def analysis_to_python(
    analysis: Analysis,
    data: str,
    *,
    externals: Mapping[str, str] | None = None,
    read: ReadOptions | None = None,
) -> str:
    """A script that leaves the result in ``fit``. The arguments are ``analysis_to_toml``'s."""
    _refuse_estimator(analysis)
    reading = read.to_dict() if read else {}
    shared = {name: value for name, value in reading.items() if name in SHARED_READ_OPTIONS}
    table = _call("read_table", [repr(data)], {"columns": columns_used(analysis), **reading})
    lines = ["import mebridge as mb", "", f"data = {table}"]
    errors = []
    for error in analysis.errors:
        arguments = _error_arguments(error)
        first = [repr(arguments.pop("variable"))]
        if error._external is not None:
            path = repr(_external_path(error, externals))
            arguments["data"] = _Code(_call("read_table", [path], shared))
        errors.append(_call(error_types()[error._type].__name__, first, arguments))
    if errors:
        lines.append(f"error = {errors[0] if len(errors) == 1 else '[' + ', '.join(errors) + ']'}")
    formula, described = repr(analysis.formula), ["error"] if errors else []
    options = changed_arguments(analysis)
    function = getattr(import_module(f"mebridge.api.{analysis.method}"), analysis.method)
    if options.keys() <= inspect.signature(function).parameters.keys():
        fit = _call(analysis.method, [formula, "data", *described], options)
    else:
        stated = _call("Analysis", [repr(analysis.method), formula, *described], options)
        fit = f"mb.run({stated}, data)"
    return "\n".join([*lines, f"fit = {fit}", "print(fit.summary())", ""])


def _refuse_estimator(analysis: Analysis) -> None:
    if analysis._estimator is not None:
        raise MebridgeError(
            "This analysis holds a Python function as its estimator, which cannot be written as "
            "text. Keep the script that runs it, or use a formula and a family."
        )


class _Code(str):
    def __repr__(self) -> str:
        return str(self)


def _call(name: str, first: list[str], keywords: Mapping[str, Any]) -> str:
    return f"mb.{name}({', '.join([*first, *(f'{k}={v!r}' for k, v in keywords.items())])})"


def changed_arguments(analysis: Analysis) -> dict[str, Any]:
    """Those that differ from their defaults, as plain data."""
    usual = resolve_family(analysis.family.name, None, None, None)
    defaults = {name: option.default for name, option in analysis._spec.options.items()}
    defaults |= {"family": DEFAULT_FAMILY, "link": usual.link, "ties": usual.ties}
    return {
        name: _plain(value)
        for name, value in analysis._arguments().items()
        if name not in ("method", "formula", "error") and value not in (None, defaults.get(name))
    }


def _error_arguments(error: ErrorDescription) -> dict[str, Any]:
    fields = error._to_dict().items()
    return {k: v for k, v in fields if v is not None and (k, v) != ("kind", "classical")}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items() if each is not None}
    return [_plain(each) for each in value] if isinstance(value, list | tuple) else value


def _external_path(error: ErrorDescription, externals: Mapping[str, str] | None) -> str:
    variable = error._variables[0]
    if variable not in (externals or {}):
        raise MebridgeError(f"{variable!r} has an external table. Give its path in externals=.")
    return (externals or {})[variable]
