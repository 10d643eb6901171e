"""The one reader of users' tables (docs/files.md)."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, TypeAlias

import pandas as pd

from mebridge._exceptions import MebridgeError, suggestion
from mebridge.io import limits
from mebridge.io.cells import typed, without_missing_codes
from mebridge.io.delimited import read_delimited
from mebridge.io.read_options import ReadOptions, Wanted, setting
from mebridge.io.sheet import refuse_row_of_sums, table_of
from mebridge.io.typed_formats import read_typed, typed_format
from mebridge.io.workbook import read_workbook
from mebridge.spec.options import column_names
from mebridge.spec.table import FILE_ROW

Source: TypeAlias = str | os.PathLike[str] | IO[Any]

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    source: Source,
    *,
    columns: Sequence[str] | None = None,
    sheet: str | int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    last_row: int | None = None,
    missing: Any = (),
    labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or R file, as people really save them.

    The format and the layout are found from the content. Where they cannot be, the error names
    the argument that settles the matter. A numeric column with a stray text such as ``<0.5`` stays
    text, with a warning that names the row, and an analysis that uses it is refused.

    Parameters
    ----------
    source
        A path, or an open file. It may be compressed with gzip, bzip2, xz or zip.
    columns
        Keep only these, spelt as here. The file's names may differ in letter case and spacing.
    sheet
        A workbook's sheet or an R workspace's data frame: its name, or its position from 1.
    delimiter, decimal, encoding
        Such as ``";"``, ``","`` and ``"cp1250"``.
    header_row, last_row
        Where the table starts and ends, counted from 1 as an editor or a spreadsheet does.
    missing
        Further codes for a missing value, such as ``[-99, "refused"]``. They apply to all columns.
    labels
        Whether a column whose values all have labels becomes a factor. False keeps its codes.
    """
    options = ReadOptions(
        sheet, delimiter, decimal, encoding, header_row, last_row, missing, labels
    )
    if columns is None:
        return read_wanted(source, options, Wanted()).reset_index(drop=True)
    names = column_names("columns", columns)
    frame = read_wanted(source, options, Wanted(names))
    for name in (name for name in names if name not in frame):
        hint = suggestion(name, frame.columns)
        raise MebridgeError(f"There is no column {name!r} in {_name_of(source)}. {hint}")
    return frame[list(names)].reset_index(drop=True)


def read_wanted(source: Source, options: ReadOptions, wanted: Wanted) -> pd.DataFrame:
    """Every column, with the wanted ones matched and checked. Rows keep the file's numbers."""
    content = read_bytes(source, limits.MOST_FILE_BYTES)
    with explained(source):
        return _parse(limits.unpacked(content), options, wanted)


@contextmanager
def explained(source: Source) -> Iterator[None]:
    """Whatever goes wrong in reading a file's content becomes a refusal that names the file."""
    try:
        yield
    except MebridgeError as error:
        raise MebridgeError(f"Cannot read {_name_of(source)}. {error}") from None
    except (KeyboardInterrupt, SystemExit, Warning):
        raise
    except (
        BaseException
    ) as error:  # Each library has its own, and Rust's panics are not Exceptions.
        raise MebridgeError(
            f"Cannot read {_name_of(source)}. It may be damaged, cut short or locked with a "
            f"password ({type(error).__name__}: {str(error)[:200]}). Save it again, or if its "
            f"text is in an old code page, give {setting('encoding')}."
        ) from error


def read_bytes(source: Source, most: int) -> bytes:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "read"):
        raise MebridgeError(f"Expected a path or an open file, not a {type(source).__name__}.")
    too_large = MebridgeError(
        f"{_name_of(source)} is larger than the limit of {most // limits.MEGABYTE:,} MB. "
        "Save only what is needed."
    )
    try:
        if isinstance(source, str | os.PathLike):
            if (path := Path(source).expanduser()).stat().st_size > most:
                raise too_large
            with path.open("rb") as file:
                content = _read_up_to(file, most)
        else:
            content = _read_up_to(source, most)
    except MebridgeError:
        raise
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise MebridgeError(f"Cannot open {_name_of(source)}: {reason}. Check the path.") from None
    if len(content) > most:
        raise too_large
    return content


def _read_up_to(file: IO[Any], most: int) -> bytes:
    """In pieces, since one large read would reserve the whole limit in memory."""
    pieces, size = [], 0
    while size <= most and (piece := file.read(16 * limits.MEGABYTE)):
        pieces.append(piece.encode() if isinstance(piece, str) else piece)
        size += len(pieces[-1])
    return b"".join(pieces)


def _parse(content: bytes, options: ReadOptions, wanted: Wanted) -> pd.DataFrame:
    if kind := typed_format(content):
        frame = read_typed(kind, content, options, wanted)
        return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=FILE_ROW))
    if content.startswith(_WORKBOOKS):
        sheet = read_workbook(content, options, wanted)
    else:
        sheet = read_delimited(content, options)
    cells = table_of(sheet, options, wanted)
    cells.columns = wanted.renamed(list(cells.columns))
    frame = typed(cells, sheet.delimiter, options, wanted)
    if not options.last_row:
        refuse_row_of_sums(frame)
    for position in range(frame.shape[1]) if options.missing else ():
        frame.isetitem(position, without_missing_codes(frame.iloc[:, position], options.missing))
    return frame


def _name_of(source: Source) -> str:
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", None)
    return repr(os.fspath(name)) if isinstance(name, str | os.PathLike) else "the file"
