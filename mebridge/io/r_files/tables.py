"""R's data frames and their columns, as pandas knows them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mebridge.io.limits import check_shape
from mebridge.io.r_files.serialised import RFile
from mebridge.io.r_files.streams import damaged
from mebridge.io.r_files.values import NA_INTEGER, NUMERIC, RValue


def is_data_frame(value: RValue) -> bool:
    return value.kind == "list" and "data.frame" in value.classes


def data_frames(file: RFile) -> dict[str, RValue]:
    return {name: value for name, value in file.objects.items() if is_data_frame(value)}


def to_pandas(frame: RValue) -> pd.DataFrame:
    """Without the columns that are lists or matrices."""
    columns: dict[str, Any] = {}
    for name, value in frame.items():
        if (values := column(value)) is not None:
            columns[name] = values
            check_shape(len(values), len(columns))
    if len({len(values) for values in columns.values()}) > 1:
        raise damaged("the columns of a data frame differ in length")
    return pd.DataFrame(columns)


def row_names(frame: RValue) -> list[str] | None:
    """None where they are just the rows' numbers."""
    names = frame.attribute("row.names")
    if names.kind == "integer" and NA_INTEGER not in names.data[:1]:
        return list(map(str, names.data.tolist()))
    return names.texts() or None


def column(value: RValue) -> Any:
    """None unless it is a vector, or a matrix of one column, as scale() leaves it."""
    if value.kind == "character":
        return None if value.attribute("dim") else np.array(value.data, dtype=object)
    if value.kind not in NUMERIC or (numbers := value.numbers()).shape[1:] not in ((), (1,)):
        return None
    numbers, classes = numbers.ravel(), value.classes
    if "factor" in classes:
        codes = np.nan_to_num(numbers).astype(int) - 1
        levels = value.attribute("levels").texts()
        return pd.Categorical.from_codes(codes, levels, ordered="ordered" in classes)
    if "integer64" in classes:
        integers = value.data.view(np.int64)
        return pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min)
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(numbers, unit="D" if "Date" in classes else "s")
    if "haven_labelled" in classes:
        return _without_special_codes(numbers, value)
    if value.kind == "logical":
        return pd.arrays.BooleanArray(numbers != 0, np.isnan(numbers))
    return numbers if value.kind == "double" or np.isnan(numbers).any() else value.data


def value_labels(value: RValue) -> Mapping[Any, str]:
    """Those of a column that haven read from Stata or SPSS."""
    codes = value.attribute("labels")
    if "haven_labelled" not in value.classes or not codes:
        return {}
    return dict(zip(codes.texts() or codes.numbers().tolist(), codes.names, strict=True))


def _without_special_codes(numbers: Any, value: RValue) -> Any:
    listed, span = value.attribute("na_values"), value.attribute("na_range")
    special = np.isin(numbers, listed.numbers() if listed else ())
    if span:
        special |= (span.numbers()[0] <= numbers) & (numbers <= span.numbers()[1])
    return np.where(special, np.nan, numbers)
