"""Files that record their columns' types: Stata, SAS, SPSS, R and Parquet."""

import re
from collections import Counter
from collections.abc import Mapping
from io import BytesIO
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.io.cells import MISSING, check_text, without_missing_codes
from mebridge.io.limits import MOST_CELLS, MOST_FILE_BYTES, check_shape, check_unpacked
from mebridge.io.r_files import serialised, tables
from mebridge.io.read_options import ReadOptions, Wanted, caution, choose_table, trimmed
from mebridge.spec.table import number_label

Labels = Mapping[Any, str]
# A table, and the value labels of some of its columns.
Labelled = tuple[pd.DataFrame, Mapping[str, Labels]]

_SIGNATURES = {
    "parquet": re.compile(rb"PAR1[^ -~]"),
    "dta": re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00-\x1f]"),
    "sav": re.compile(rb"\$FL[23]"),
    "por": re.compile(rb"[^\n]{40}ASCII SPSS PORT FILE"),
    "sas7bdat": re.compile(rb"\x00{12}\xc2\xea\x81\x60"),
    "xport": re.compile(rb"HEADER RECORD\*{7}LIB"),
    "r": serialised.SIGNATURE,
}


def typed_format(content: bytes) -> str | None:
    return next((name for name, start in _SIGNATURES.items() if start.match(content)), None)


def read_typed(kind: str, content: bytes, options: ReadOptions, wanted: Wanted) -> pd.DataFrame:
    options.refuse("this format", "delimiter", "decimal", "header_row", "last_row")
    if kind == "r":
        frame, labels = _read_r(content, options)
    else:
        options.refuse("this format", "sheet")
        frame, labels = (
            _read_parquet(content) if kind == "parquet" else _read_stat(kind, content, options)
        )
    names = wanted.renamed([trimmed(name) for name in frame.columns])
    columns = {}
    for position, (stored, column) in enumerate(frame.reset_index(drop=True).items()):
        name = names[position]
        column = _tidied(column.rename(name), options)
        if options.labels and labels.get(stored):
            column = _labelled(column, labels[stored], options, wanted)
        is_checked = wanted.strict and wanted.includes(name) and name not in wanted.labels
        if is_checked and pd.api.types.infer_dtype(column, skipna=True) == "string":
            check_text(column, options)
        columns[position] = column
    return pd.DataFrame(columns).set_axis(names, axis=1)


def _tidied(column: pd.Series, options: ReadOptions) -> pd.Series:
    if pd.api.types.infer_dtype(column, skipna=True) == "string":
        column = column.str.strip()
        column = column.mask(column.isin(MISSING))
    return without_missing_codes(column, options.missing)


def _labelled(column: pd.Series, labels: Labels, options: ReadOptions, wanted: Wanted) -> pd.Series:
    """A factor if every value has a label. Labels on a few values usually mark special codes."""
    column = column.mask(column.isin([c for c, text in labels.items() if text in options.missing]))
    codes = sorted(column.dropna().unique())
    with_label = [code for code in codes if code in labels]
    is_numeric = pd.api.types.is_numeric_dtype(column.dtype)
    shown = ", ".join(f"{number_label(c)} = {labels[c]!r}" for c in with_label[:5] if is_numeric)
    if len(with_label) < len(codes) or not codes:
        if shown and wanted.includes(str(column.name)):
            caution(
                f"Only some values of {column.name!r} have labels ({shown}), so it is read as "
                "numbers, those included. If one means missing, give it to --missing (missing= in "
                "Python). If the column is categorical, wrap it in C()."
            )
        return column
    if shown and column.name in wanted.numbers:
        raise MebridgeError(
            f"The analysis needs numbers in {column.name!r}, but its value labels ({shown}) make "
            "it categorical. To use the codes, give --no-labels (labels=False in Python), and wrap "
            "any labelled predictor that is categorical in C()."
        )
    texts = [trimmed(labels[code]) for code in codes]
    uses = Counter(texts)
    levels = [
        text if text and uses[text] == 1 else f"{text} ({code})".strip()
        for code, text in zip(codes, texts, strict=True)
    ]
    positions = pd.Index(codes).get_indexer(column)
    return pd.Series(pd.Categorical.from_codes(positions, levels), name=column.name)


def _read_stat(kind: str, content: bytes, options: ReadOptions) -> Labelled:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    settings: dict[str, Any] = {"encoding": options.encoding} if options.encoding else {}
    _, about = read(BytesIO(content), metadataonly=True, **settings)
    check_shape(about.number_rows or 0, about.number_columns)
    if about.number_rows is None and kind == "sav":  # Compressed, and of unstated length.
        settings["row_limit"] = MOST_CELLS // max(about.number_columns, 1) + 1
    frame, about = read(BytesIO(content), **settings)
    check_shape(*frame.shape)
    return frame, about.variable_value_labels


def _read_parquet(content: bytes) -> Labelled:
    try:
        from pyarrow import parquet
    except ImportError:
        raise MebridgeError(
            "Reading Parquet needs pyarrow. Run: pip install 'mebridge[parquet]'"
        ) from None
    file = parquet.ParquetFile(BytesIO(content))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    check_shape(max(about.num_rows, sum(group.num_rows for group in groups)), about.num_columns)
    check_unpacked(sum(group.total_byte_size for group in groups), len(content))
    # One long text can stand for millions of cells, so the real size is watched as it grows.
    size = 0
    for batch in file.iter_batches(batch_size=1024):
        check_unpacked(size := size + batch.nbytes, MOST_FILE_BYTES)
    frame = file.read().to_pandas()
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return (frame.reset_index(named) if named else frame), {}


def _read_r(content: bytes, options: ReadOptions) -> Labelled:
    frames = tables.data_frames(serialised.parse(content, options.encoding))
    frame = frames[choose_table(list(frames), "data frame", options.sheet)]
    return tables.to_pandas(frame), {name: tables.value_labels(x) for name, x in frame.items()}
