"""What the groups of a fitted mixed or GEE model say about its measurements (docs/units.md)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.spec.errors import ErrorDescription, Known
from mebridge.spec.units import Units, unit_columns


def named_column(table: pd.DataFrame, groups: str) -> str:
    """The user's own column of the groups, where statsmodels kept only their values."""
    values = table[groups].to_numpy(object)
    own = (
        name
        for name, column in table.items()
        if isinstance(name, str)
        and column.notna().all()
        and (column.to_numpy(object) == values).all()
    )
    return next(own, groups)


def with_units(
    errors: Sequence[ErrorDescription], table: pd.DataFrame, groups: str
) -> tuple[list[ErrorDescription], list[str]]:
    """With the groups as the unit of any variable that is constant in them; and its name."""
    if not table[groups].duplicated().any():
        return list(errors), []

    def is_shared(error: ErrorDescription) -> bool:
        columns = error._replicates or error._variables
        is_open = hasattr(error, "unit") and not error._unit and groups not in columns
        return is_open and all(_is_constant(table, name, groups) for name in columns)

    described: list[ErrorDescription] = []
    shared: list[str] = []
    for error in errors:
        parts: list[Any] = _one_by_one(error)
        parts = parts if len(set(map(is_shared, parts))) > 1 else [error]
        for part in parts:
            shared += part._variables if is_shared(part) else ()
            described.append(replace(part, unit=groups) if is_shared(part) else part)
    return described, shared


def resampled_column(
    errors: Sequence[ErrorDescription], table: pd.DataFrame, groups: str, cluster: Any
) -> str:
    """The column by which a bootstrap draws, which has to keep the model's groups whole."""
    if isinstance(cluster, str) and cluster in table:
        return cluster
    units = unit_columns(errors)
    for name in units if cluster is None else ():
        if all(_is_constant(table, name, inner) for inner in (groups, *units) if inner in table):
            return name
    raise MebridgeError(
        "This model's rows come in groups, so the bootstrap must draw whole groups. Name "
        "their column in cluster=."
    )


def _is_constant(table: pd.DataFrame, name: str, groups: str) -> bool:
    if not isinstance(table.get(name), pd.Series):  # Reading the data will say what is wrong.
        return False
    return not Units.of(pd.factorize(table[groups])[0]).differ(pd.factorize(table[name])[0]).any()


def _one_by_one(error: ErrorDescription) -> list[ErrorDescription]:
    """A description for each variable, where their errors are independent."""
    if not isinstance(error, Known) or error.cov is not None:
        return [error]
    sizes: list[Any] = [{error._measure: size} for size in error._sizes]
    return [
        replace(error, variable=name, **size)
        for name, size in zip(error._variables, sizes, strict=True)
    ]
