"""Which rows of a table R was left with after ``subset=``, from the names that it stored."""

import numpy as np
import pandas as pd

from mebridge._typing import Bools, Floats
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

    A CSV has lost R's row names, so it may have been written before rows were picked, or after.
    """
    table = data.table.reset_index(drop=True)
    own = pd.Index(data.names or [str(number + 1) for number in range(len(table))])
    positions = own.get_indexer(names) if own.is_unique else np.full(len(names), -1)
    # Where subset= is NA, R makes up a blank row, and then drops it.
    are_named = bool((positions[kept] >= 0).all())
    are_numbered = names == [str(number + 1) for number in range(len(names))]
    found = [table] if len(table) == len(names) else []
    if are_named and (is_subset or not are_numbered):
        found.insert(0, table.reindex(positions).reset_index(drop=True))
    if not found:
        lack = ", and these lack some of its row names" if is_subset or not are_numbered else ""
        raise other_data(f"they have {len(table):,} rows, where R had {len(names):,}{lack}")
    return found


def spread(values: Floats, kept: Bools) -> Floats:
    """Values of the rows kept, with blanks for the others."""
    whole = np.full(len(kept), np.nan)
    whole[kept] = values
    return whole
