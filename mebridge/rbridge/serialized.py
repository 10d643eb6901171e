"""Requests and replies in R's own binary format ("R Internals", Serialization Formats).

Every route carries these same bytes, so none converts a value in a way of its own.

Values are None, scalars, lists and dicts, or a tuple that starts with its tag:
("doubles", bytes, attributes), ("factor", bytes of 1-based codes, levels), ("frame", columns).
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from io import BytesIO
from typing import Any

import numpy as np

_SYMBOL, _PAIR, _CHARS, _LOGICAL, _INTEGER, _DOUBLE, _TEXT, _LIST = 1, 2, 9, 10, 13, 14, 16, 19
_NULL = 254
_IS_OBJECT, _HAS_ATTRIBUTES, _HAS_TAG, _IN_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_NA_INTEGER = -(2**31)
_NA_DOUBLE = np.uint64(0x7FF00000000007A2)
# Native byte order, format 2, and the versions of R that wrote it and can read it.
_HEADER = b"B\n" + struct.pack("=3i", 2, 0x040000, 0x020300)


def request(function: str, arguments: Sequence[Any]) -> bytes:
    fields = {"name": _write(function), "arguments": _list([_write(each) for each in arguments])}
    return b"".join([_HEADER, *_named(fields)])


def reply(data: bytes) -> Any:
    """Reads what ``plain`` in R/worker.R makes, and no more of the format."""
    stream = BytesIO(data)
    stream.seek(len(_HEADER))
    return _restore(_read(stream))


_Bytes = Iterator[bytes]


def _write(value: Any) -> _Bytes:
    if value is None:
        return iter([_integers(_NULL)])
    if isinstance(value, tuple):
        return _TAGGED[value[0]](*value[1:])
    if isinstance(value, dict):
        return _named({name: _write(each) for name, each in value.items()})
    items = value if isinstance(value, list) else [value]
    types = {type(item) for item in items}
    if types == {str}:
        return _text(items)
    if types == {bool}:
        return _numbers(_LOGICAL, np.array(items, np.int32))
    if types and types <= {int, float}:
        return _numbers(_DOUBLE, np.array(items, float))
    if not isinstance(value, list):
        raise TypeError(f"cannot send a {type(value).__name__} to R")
    return _list([_write(item) for item in items])


def _doubles(data: bytes, attributes: Mapping[str, Any] | None) -> _Bytes:
    """A NaN in an array is a missing value."""
    bits = np.where(np.isnan(np.frombuffer(data)), _NA_DOUBLE, np.frombuffer(data, np.uint64))
    written = {
        name: _numbers(_INTEGER, np.array(each, np.int32)) if name == "dim" else _write(each)
        for name, each in (attributes or {}).items()
    }
    return _numbers(_DOUBLE, bits, written)


def _factor(data: bytes, levels: Sequence[str]) -> _Bytes:
    codes = np.nan_to_num(np.frombuffer(data), nan=_NA_INTEGER).astype(np.int32)
    return _numbers(_INTEGER, codes, {"levels": _text(levels), "class": _text(["factor"])})


def _frame(columns: Mapping[str, Any]) -> _Bytes:
    rows = next((len(column[1]) // 8 for column in columns.values()), 0)
    row_names = _numbers(_INTEGER, np.array([_NA_INTEGER, -rows] if rows else [], np.int32))
    attributes = {"class": _text(["data.frame"]), "row.names": row_names}
    return _named({name: _write(each) for name, each in columns.items()}, attributes)


_TAGGED: dict[str, Any] = {"doubles": _doubles, "factor": _factor, "frame": _frame}
_Attributes = Mapping[str, _Bytes] | None


def _named(items: Mapping[str, _Bytes], attributes: _Attributes = None) -> _Bytes:
    return _list(list(items.values()), {"names": _text(list(items)), **(attributes or {})})


def _list(items: Sequence[_Bytes], attributes: _Attributes = None) -> _Bytes:
    return _vector(_LIST, len(items), (part for item in items for part in item), attributes)


def _text(items: Sequence[str]) -> _Bytes:
    return _vector(_TEXT, len(items), map(_chars, items), None)


def _numbers(kind: int, values: np.ndarray, attributes: _Attributes = None) -> _Bytes:
    return _vector(kind, len(values), iter([values.tobytes()]), attributes)


def _vector(kind: int, length: int, content: _Bytes, attributes: _Attributes) -> _Bytes:
    if attributes:
        kind |= _HAS_ATTRIBUTES | (_IS_OBJECT if "class" in attributes else 0)
    yield _integers(kind, length)
    yield from content
    if attributes:
        for name, value in attributes.items():
            yield _integers(_PAIR | _HAS_TAG, _SYMBOL) + _chars(name)
            yield from value
        yield _integers(_NULL)


def _chars(text: str) -> bytes:
    data = str.encode(text)
    return _integers(_CHARS | _IN_UTF8, len(data)) + data


def _integers(*values: int) -> bytes:
    return struct.pack(f"={len(values)}i", *values)


def _read(stream: BytesIO) -> Any:
    kind = _integer(stream) & 0xFF
    if kind == _NULL:
        return None
    length = _integer(stream)
    if kind == _CHARS:
        return None if length < 0 else stream.read(length).decode(errors="replace")
    if kind == _DOUBLE:
        return stream.read(8 * length)
    items = [_read(stream) for _ in range(length)]
    return items if kind == _TEXT else tuple(items)


def _integer(stream: BytesIO) -> int:
    return struct.unpack("=i", stream.read(4))[0]


def _restore(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    if value[0] == ["list"]:
        _, names, items = value
        items = [_restore(item) for item in items]
        return dict(zip(names, items, strict=True)) if names else items
    _, data, names, dim, dimnames = value
    shape = np.frombuffer(dim).astype(int).tolist()
    attributes = {"names": names, "dim": shape, "dimnames": list(dimnames)}
    return ("doubles", data, {name: each for name, each in attributes.items() if each})
