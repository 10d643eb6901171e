"""The numbers and bytes of a serialisation, in its binary and its ASCII forms."""

import re
from io import BytesIO
from struct import Struct
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.io.r_files.values import NA_INTEGER

_ESCAPE = re.compile(rb"\\([0-7]{1,3}|.)", re.DOTALL)
_CONTROLS = dict(zip(b"abtnvfr", range(7, 14), strict=True))


def damaged(cause: str) -> MebridgeError:
    return MebridgeError(f"It is damaged or cut short: {cause}. Save it again from R.")


class Binary:
    def __init__(self, content: bytes, start: int, order: str) -> None:
        self._content, self._position, self._order = content, start, order
        self._integer = Struct(f"{order}i").unpack_from

    def check_holds(self, count: int, width: int = 1) -> None:
        """Before anything is reserved for a length that the file declares."""
        if not 0 <= count * width <= len(self._content) - self._position:
            raise damaged("it declares more than it holds")

    def _advance(self, size: int) -> int:
        self.check_holds(size)
        self._position += size
        return self._position - size

    def integer(self) -> int:
        return self._integer(self._content, self._advance(4))[0]

    def array(self, code: str, count: int) -> Any:
        """``code`` is NumPy's: i4, f8 or u1."""
        start = self._advance(count * int(code[1]))
        return np.frombuffer(self._content, self._order + code, count, start).astype(code)

    def string(self, size: int) -> bytes:
        return self._content[self._advance(size) : self._position]


class Ascii:
    """A line for each number and each string."""

    def __init__(self, content: bytes, start: int) -> None:
        self._lines, self._size = BytesIO(content), len(content)
        self._lines.seek(start)

    def check_holds(self, count: int, width: int = 1) -> None:
        if not 0 <= count <= self._size - self._lines.tell():
            raise damaged("it declares more than it holds")

    def _line(self) -> bytes:
        if not (line := self._lines.readline()):
            raise damaged("it ends too soon")
        return line.strip()

    def integer(self) -> int:
        return NA_INTEGER if (line := self._line()) == b"NA" else int(line)

    def _double(self) -> float:
        line = self._line().decode("ascii")
        return np.nan if line == "NA" else float.fromhex(line) if "x" in line else float(line)

    def array(self, code: str, count: int) -> Any:
        self.check_holds(count)
        read: Any = {"i4": self.integer, "f8": self._double, "u1": lambda: int(self._line(), 16)}
        return np.fromiter((read[code]() for _ in range(count)), code)

    def string(self, size: int) -> bytes:
        if len(text := _ESCAPE.sub(_unescaped, self._line())) != size:
            raise damaged("a text is not of its stated length")
        return text


def _unescaped(match: re.Match[bytes]) -> bytes:
    code = match[1]
    return bytes([int(code, 8) if code.isdigit() else _CONTROLS.get(code[0], code[0])])
