"""Plain values as R source that gives them back exactly. Text stays text, whatever it holds."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Floats
from mebridge.spec.table import Table

# Printable ASCII but for the quote and the backslash: nothing that could end an R string.
_PLAIN_TEXT = re.compile(r"[ !#-\[\]-~]{0,1000}")
_MOST_DECIMALS = 15


_RESERVED = re.compile(
    r"if|else|repeat|while|function|for|in|next|break|TRUE|FALSE|NULL|Inf|NaN|NA(_[a-z]+_)?"
)


def is_plain_name(name: str) -> bool:
    """Whether R reads it as a name without backticks, in any locale."""
    return bool(re.fullmatch(r"[A-Za-z][A-Za-z0-9._]*", name)) and not _RESERVED.fullmatch(name)


def short_value(value: Any) -> str:
    """As ``r_value``, but with numbers as people write them. R may read one a last bit apart."""
    if isinstance(value, Mapping) and value and all(map(is_plain_name, value)):
        return f"list({', '.join(f'{k} = {short_value(v)}' for k, v in value.items())})"
    items = list(value) if isinstance(value, list | tuple) else [value]
    if items and all(type(each) in (int, float) and math.isfinite(each) for each in items):
        return _vector([repr(each).removesuffix(".0") for each in items], "  ")
    if (
        items
        and all(isinstance(each, list | tuple | Mapping) for each in items)
        and items != [value]
    ):
        return _call("list", list(map(short_value, items)), "  ")
    return r_value(value, "  ")


def r_value(value: Any, indent: str = "") -> str:
    """R source for exactly the value that the R engine would be sent (rbridge/worker.py)."""
    if isinstance(value, Table):
        columns = {name: _column(value, name, indent + "  ") for name in value.values}
        return f"list2DF({_named_list(columns, indent)})"
    if isinstance(value, np.ndarray):
        numbers = _numbers(value.astype(float).ravel(order="F"), indent)
        return f"array({numbers}, {r_value(value.shape)})" if value.ndim > 1 else numbers
    if isinstance(value, Mapping):
        return _named_list({k: r_value(v, indent + "  ") for k, v in value.items()}, indent)
    if value is None:
        return "NULL"
    is_list = isinstance(value, list | tuple)
    items = [v.item() if isinstance(v, np.generic) else v for v in (value if is_list else [value])]
    types = set(map(type, items))
    if types == {str}:
        return _vector(list(map(_text, items)), indent)
    if types == {bool}:
        return _vector([str(item).upper() for item in items], indent)
    if types and types <= {int, float}:
        return _numbers(np.array(items, dtype=float), indent)
    if not is_list:
        raise MebridgeError(f"A {type(value).__name__} cannot be written as R. Use plain values.")
    return _call("list", [r_value(item, indent + "  ") for item in items], indent)


def _column(table: Table, name: str, indent: str) -> str:
    if name not in table.levels:
        return _numbers(table.values[name], indent)
    codes, levels = _numbers(table.values[name] + 1, indent), r_value(table.levels[name], indent)
    return f'structure(as.integer({codes}), levels = {levels}, class = "factor")'


def _named_list(entries: Mapping[str, str], indent: str) -> str:
    if entries and all(name and _PLAIN_TEXT.fullmatch(name) for name in entries):
        return _call("list", [f'"{name}" = {code}' for name, code in entries.items()], indent)
    names = r_value(list(entries), indent) if entries else "character()"
    return f"structure({_call('list', list(entries.values()), indent)}, names = {names})"


def _text(text: str) -> str:
    if _PLAIN_TEXT.fullmatch(text):
        return f'"{text}"'
    if "'" not in text and _PLAIN_TEXT.fullmatch(text.replace('"', "")):
        return f"'{text}'"  # As for a formula that names a level.
    points = textwrap.fill(", ".join(str(ord(character)) for character in text), 100)
    return f"intToUtf8(c({points}))"


def _numbers(values: Floats, indent: str) -> str:
    """Division is correctly rounded everywhere, so a ratio that is exact here is exact in R."""
    if not values.size:
        return "numeric()"
    seen = values[~np.isnan(values)]
    if np.abs(seen).max(initial=0) < 1e15:
        for scale in (10**decimals for decimals in range(_MOST_DECIMALS + 1)):
            whole = np.rint(seen * scale)
            if (np.abs(whole) < 1e15).all() and (whole / scale == seen).all():
                scaled = np.rint(values * scale).tolist()
                items = ["NA_real_" if math.isnan(each) else f"{each:.0f}" for each in scaled]
                return _vector(items, indent) + (f" / {scale}" if scale > 1 else "")
    return _vector(list(map(_hexadecimal, values.tolist())), indent)


def _hexadecimal(value: float) -> str:
    if not math.isfinite(value):
        return "NA_real_" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    # R's parser loses the smallest numbers.
    return f"{(value * 2.0**500).hex()} / 2^500" if 0 < abs(value) < 1e-250 else value.hex()


def _vector(items: Sequence[str], indent: str) -> str:
    if len(items) == 1:
        return items[0]
    across = max(90 // (max(map(len, items)) + 2), 1)
    lines = [", ".join(items[start : start + across]) for start in range(0, len(items), across)]
    return _call("c", lines, indent)


def _call(function: str, arguments: Sequence[str], indent: str) -> str:
    if sum(map(len, arguments)) < 70 and not any("\n" in each for each in arguments):
        return f"{function}({', '.join(arguments)})"
    lines = ",\n".join(f"{indent}  {each}" for each in arguments)
    return f"{function}(\n{lines}\n{indent})"
