"""Which rows of a table R was left with after ``subset=``, from the names that it stored."""

import numpy as np
import pandas as pd

from mebridge._typing import Bools, Floats, Ints
from mebridge.audit.saved.recovered import Data, other_data
from mebridge.io.r_files.values import RValue


def stored_rows(model: RValue) -> tuple[list[str], Bools]:
    """The rows' names before any was dropped for a blank, and which were kept."""
    count, omitted = len(model["residuals"].data), model["na.action"]
    kept = np.ones(count + len(omitted.data), dtype=bool)
    kept[omitted.numbers().astype(int) - 1 if omitted else []] = False
    names = np.empty(len(kept), dtype=object)
    names[kept] = model["residuals"].names or np.flatnonzero(kept) + 1
    names[~kept] = omitted.names or np.flatnonzero(~kept) + 1
    return list(map(str, names)), kept


def alignments(data: Data, names: list[str], kept: Bools, is_subset: bool) -> list[pd.DataFrame]:
    """The table cut to R's rows in each way that could be meant, the likeliest first.

    A CSV may lack R's row names, and may have been written before rows were picked, or after.
    """
    table = data.table.reset_index(drop=True)
    is_picked, found = is_subset or names != _numbers(len(names)), []
    for own in filter(None, (data.names, _numbers(len(table))) if is_picked else ()):
        # Where subset= is NA, R makes up a blank row, and then drops it.
        if ((positions := _positions(own, names))[kept] >= 0).all():
            found.append(table.reindex(positions).reset_index(drop=True))
    found += [table] if len(table) == len(names) else []
    if not found:
        lack = ", and these lack some of its row names" if is_picked else ""
        raise other_data(f"they have {len(table):,} rows, where R had {len(names):,}{lack}")
    return found


def _numbers(count: int) -> list[str]:
    return [str(number + 1) for number in range(count)]


def _positions(own: list[str], names: list[str]) -> Ints:
    """-1 for a name that is not there. R calls a row that it takes again 7.1, 7.2 and so on."""
    places = {name: position for position, name in enumerate(own)}
    return np.array([places.get(name, places.get(name.rpartition(".")[0], -1)) for name in names])


def spread(values: Floats, kept: Bools) -> Floats:
    """Values of the rows kept, with blanks for the others."""
    whole = np.full(len(kept), np.nan)
    whole[kept] = values
    return whole
