"""R's serialisation, versions 2 and 3 ("R Internals", section 1.8).

Functions, byte code and pointers are read past. Every length is checked against what is left of
the file, and nesting uses a list rather than Python's stack.
"""

import re
from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.io.limits import check_shape
from mebridge.io.r_files.streams import Ascii, Binary, damaged
from mebridge.io.r_files.values import NA_INTEGER, NULL, NUMERIC, RValue, number_text

SIGNATURE = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\x00|B\n[\x02\x03]\x00|A\r?\n[23]\r?\n\d{6}\r?\n")
MOST_OBJECTS = 2_000_000
MOST_DEPTH = 10_000
# What compact vectors, such as 1:n, may expand to beyond eight times the file's own size.
_SPARE_BYTES, _TEXT_BYTES = 100_000_000, 64

_HEADER = re.compile(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n")
_CODE_PAGE = re.compile(r"(?i)(CP|ISO-?8859-|latin|EUC-|GB|BIG|KOI8-|SHIFT_)[A-Z0-9]{1,5}")
_SYMBOL, _PAIR, _CLOSURE, _ENVIRONMENT, _PROMISE, _CALL, _SPECIAL, _BUILTIN, _TEXT = range(1, 10)
_COMPLEX, _CHARACTER, _DOTS, _LIST, _EXPRESSION = 15, 16, 17, 19, 20
_BYTE_CODE, _POINTER, _WEAK_REFERENCE, _RAW, _S4 = range(21, 26)
_ALTREP, _PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES = 238, 239, 240
_SHARED_CELL, _NEW_SHARED_CELL, _NIL, _REFERENCE = 243, 244, 254, 255
_CELLS = (_PAIR, _CLOSURE, _PROMISE, _CALL, _DOTS)
_ARRAYS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8")}
# The empty, base and global environments, and the marks of a missing or unbound value.
_MARKERS = (241, 242, 250, 251, 252, 253)
# Packages, namespaces and the like, which are saved by name.
_NAMED_PLACES = (247, 248, 249)
_HAS_ATTRIBUTES, _HAS_TAG, _LATIN_1, _UTF_8 = 1 << 9, 1 << 10, 1 << 14, 1 << 15

# Yields the reading of each part that it needs, and is sent that part's value.
_Reading = Generator[Any, RValue, RValue]


class RFile(NamedTuple):
    """A workspace's ``value`` is the list of its objects."""

    value: RValue
    r_version: str

    @property
    def objects(self) -> dict[str, RValue]:
        """Those of a workspace or of a plain list. A single object has the name ""."""
        is_plain = self.value.kind == "list" and not self.value.classes and self.value.names
        return dict(self.value.items()) if is_plain else {"": self.value}


def parse(content: bytes, encoding: str | None = None) -> RFile:
    """``content`` is already unpacked. ``encoding`` is for text that does not state its own."""
    if not (SIGNATURE.match(content) and (header := _HEADER.match(content))):
        raise MebridgeError("It is not a file from R's saveRDS() or save(). Check the path.")
    start, order = header.end(), ">" if header[2] == b"X" else "<"
    stream = Ascii(content, start) if header[2] == b"A" else Binary(content, start, order)
    try:
        version, writer, _ = (stream.integer() for _ in range(3))
        if version not in (2, 3):
            raise damaged(f"its format has the version {version}, and not 2 or 3")
        native = stream.string(stream.integer()).decode("latin-1") if version == 3 else ""
        encoding = encoding or (native if _CODE_PAGE.fullmatch(native) else "utf-8")
        value = _Parser(stream, encoding, _SPARE_BYTES + 8 * len(content)).read()
    except MebridgeError:
        raise
    except (ValueError, TypeError, IndexError, OverflowError) as error:
        raise damaged(str(error)[:100]) from None
    return RFile(value, f"{writer >> 16}.{writer >> 8 & 255}.{writer & 255}")


class _Parser:
    def __init__(self, stream: Ascii | Binary, encoding: str, spare_bytes: int) -> None:
        self._stream, self._encoding, self._spare_bytes = stream, encoding, spare_bytes
        self._references: list[RValue] = []

    def read(self) -> RValue:
        pending, value = [self._item()], None
        count = 0
        while pending:
            try:
                pending.append(pending[-1].send(value))  # type: ignore[arg-type]
                value, count = None, count + 1
            except StopIteration as finished:
                pending.pop()
                value = finished.value
            if len(pending) > MOST_DEPTH or count > MOST_OBJECTS:
                raise MebridgeError(
                    f"It is past the limits of {MOST_OBJECTS:,} objects and {MOST_DEPTH:,} levels "
                    "of nesting. Save only what is needed."
                )
        assert value is not None
        return value

    def _item(self, flags: int | None = None) -> _Reading:
        stream = self._stream
        flags = stream.integer() if flags is None else flags
        kind = flags & 255
        if kind == _NIL:
            return NULL
        if kind in _MARKERS:
            return RValue("other")
        if kind == _REFERENCE:
            if not 0 < (index := flags >> 8 or stream.integer()) <= len(self._references):
                raise damaged("it refers to an object that it does not hold")
            return self._references[index - 1]
        if kind == _SYMBOL:
            return self._remembered(RValue("symbol", self._texts(1, "replace")[0] or ""))
        if kind in _NAMED_PLACES:
            stream.integer()
            self._texts(stream.integer(), "replace")
            return self._remembered(RValue("other"))
        if kind in _CELLS:
            return (yield from self._cells(flags))
        if kind == _ENVIRONMENT:
            return (yield from self._environment())
        if kind == _ALTREP:
            value = self._expanded((yield self._item()), (yield self._item()))
        else:
            value = yield from self._contents(kind)
        if kind == _ALTREP or flags & _HAS_ATTRIBUTES:
            value.attributes = dict((yield self._item()).items())
        return value

    def _contents(self, kind: int) -> _Reading:
        stream = self._stream
        if kind in _ARRAYS:
            name, code = _ARRAYS[kind]
            return RValue(name, stream.array(code, self._length()))
        if kind == _CHARACTER:
            texts = self._texts(self._length(), "surrogateescape")
            return RValue("character", lambda: _decodable(texts))
        if kind in (_LIST, _EXPRESSION):
            elements = []
            for _ in range(self._length()):
                elements.append((yield self._item()))
            return RValue("list", elements)
        value = RValue("other")
        if kind == _COMPLEX:
            stream.array("f8", 2 * self._length())
        elif kind == _RAW:
            stream.array("u1", self._length())
        elif kind in (_SPECIAL, _BUILTIN, _TEXT):
            stream.string(max(stream.integer(), 0))
        elif kind in (_POINTER, _WEAK_REFERENCE):
            self._remembered(value)
            for _ in range(2 * (kind == _POINTER)):
                yield self._item()
        elif kind == _BYTE_CODE:
            stream.integer()
            yield self._byte_code()
        elif kind != _S4:
            raise damaged(f"it has an object of the unknown type {kind}")
        return value

    def _length(self) -> int:
        if (length := self._stream.integer()) == -1:
            length = self._stream.integer() << 32 | self._stream.integer() & 0xFFFFFFFF
        self._stream.check_holds(length)
        return length

    def _remembered(self, value: RValue) -> RValue:
        self._references.append(value)
        return value

    def _texts(self, count: int, errors: str) -> list[str | None]:
        stream, texts = self._stream, []
        stream.check_holds(count, 8)
        seen: dict[str | None, str | None] = {}
        for _ in range(count):
            if (flags := stream.integer()) & 255 != _TEXT:
                raise damaged("something else stands where text belongs")
            size = stream.integer()
            text = None if size == -1 else self._decoded(stream.string(size), flags, errors)
            texts.append(seen.setdefault(text, text))
        return texts

    def _decoded(self, text: bytes, flags: int, errors: str) -> str:
        if text.isascii():
            return text.decode("ascii")
        # R reads what is marked as Latin-1 as Windows' superset of it.
        encoding = "utf-8" if flags & _UTF_8 else "cp1252" if flags & _LATIN_1 else self._encoding
        try:
            return text.decode(encoding, errors)
        except (LookupError, UnicodeError):
            return text.decode("ascii", errors)

    def _cells(self, flags: int) -> _Reading:
        """A chain of cells as one list. The tail of a dotted pair becomes its last element."""
        first, tags, attributes = flags & 255, [], NULL
        elements: list[RValue] = []
        while flags & 255 in _CELLS:
            own = (yield self._item()) if flags & _HAS_ATTRIBUTES else NULL
            attributes = attributes if elements else own
            tag = (yield self._item()) if flags & _HAS_TAG else NULL
            tags.append(tag.data if tag.kind == "symbol" else "")
            elements.append((yield self._item()))
            flags = self._stream.integer()
        if tail := (yield self._item(flags)):
            elements.append(tail)
            tags.append("")
        if first == _PROMISE:  # Its value, if R had worked it out. Its code is never looked at.
            return elements[0]
        if first == _CLOSURE:
            return RValue("other")
        value = RValue("call" if first == _CALL else "list", elements)
        value.attributes = dict(attributes.items())
        if any(tags):
            value.attributes["names"] = RValue("character", tags)
        return value

    def _environment(self) -> _Reading:
        self._stream.integer()
        variables: dict[str, RValue] = {}
        parts: list[Any] = [variables, NULL]
        value = self._remembered(RValue("environment", parts))
        parts[1] = yield self._item()
        frame, table = (yield self._item()), (yield self._item())
        for chain in (frame, *(bucket for _, bucket in table.items())):
            variables.update(chain.items())
        yield self._item()
        return value

    def _byte_code(self) -> _Reading:
        yield self._item()
        for _ in range(self._stream.integer()):
            kind = self._stream.integer()
            yield self._byte_code() if kind == _BYTE_CODE else self._constant(kind)
        return NULL

    def _constant(self, kind: int) -> _Reading:
        """Byte code writes its calls in a form of its own, so that they can share cells."""
        stream = self._stream
        while kind != _SHARED_CELL:
            if kind == _NEW_SHARED_CELL:
                _, kind = stream.integer(), stream.integer()
            if kind in (_PAIR_WITH_ATTRIBUTES, _CALL_WITH_ATTRIBUTES):
                yield self._item()
            elif kind not in (_PAIR, _CALL):
                return (yield self._item())
            yield self._item()
            yield self._constant(stream.integer())
            kind = stream.integer()
        stream.integer()
        return NULL

    def _expanded(self, about: RValue, state: RValue) -> RValue:
        """A vector that R saved in one of its compact forms. It is expanded only if it is used."""
        form = about.data[0].data if about.kind == "list" else None
        inner = state.data[0] if state.kind == "list" else NULL
        if form in ("compact_intseq", "compact_realseq"):
            count, start, step = state.numbers().ravel().tolist()
            check_shape(int(count), 1)
            kind = "integer" if form == "compact_intseq" else "double"
            dtype = np.int64 if kind == "integer" else float
            if count < 0 or abs(step) != 1 or not abs(start) < 2**53:
                raise damaged("a sequence has no sound start, step or length")
            return RValue(
                kind,
                self._later(8 * count, lambda: (start + step * np.arange(count)).astype(dtype)),
            )
        if form == "deferred_string" and inner.kind in NUMERIC:
            return RValue("character", lambda: self._as_text(inner))
        if isinstance(form, str) and form.startswith("wrap_") and inner.kind != "environment":
            return RValue(inner.kind, inner._data)
        return RValue("character", lambda: _unknown_form(form))

    def _later(self, size: float, make: Callable[[], Any]) -> Callable[[], Any]:
        def charged() -> Any:
            self._spare_bytes -= int(size)
            if self._spare_bytes < 0:
                raise MebridgeError(
                    "Its sequences, such as 1:n, expand past the limits on a file of its size. "
                    "Save only what is needed, with version = 2."
                )
            return make()

        return charged

    def _as_text(self, numbers: RValue) -> list[str | None]:
        def written() -> list[str | None]:
            if numbers.kind == "double":
                return [None if x != x else number_text(x) for x in numbers.data.tolist()]
            return [None if x == NA_INTEGER else str(x) for x in numbers.data.tolist()]

        return self._later(_TEXT_BYTES * len(numbers.data), written)()


def _decodable(texts: list[str | None]) -> list[str | None]:
    try:
        "".join(filter(None, set(texts))).encode()
    except UnicodeError:
        raise MebridgeError(
            "Some of its text is in a code page that it does not name. Give a table's with "
            "--encoding (encoding= in Python), or convert the text in R with enc2utf8()."
        ) from None
    return texts


def _unknown_form(form: object) -> Any:
    raise MebridgeError(
        f"It holds a vector in a package's own compact form ({str(form)[:40]!r}). Save it again "
        "with version = 2."
    )
