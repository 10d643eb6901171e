"""The named intermediate results of a fit, which let a comparison find where two fits part."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mebridge._pickling import stored
from mebridge._typing import Floats


@stored
@dataclass(frozen=True, eq=False)
class Step:
    """A labelled matrix. ``kind`` selects its tolerance (audit/tolerances.py)."""

    name: str
    kind: str
    values: Floats
    rows: tuple[str, ...]
    columns: tuple[str, ...]

    @classmethod
    def of(
        cls,
        name: str,
        kind: str,
        values: ArrayLike,
        columns: Iterable[object],
        rows: Iterable[object] = ("value",),
    ) -> "Step":
        row_names, column_names = tuple(map(str, rows)), tuple(map(str, columns))
        matrix = np.array(values, dtype=float).reshape(len(row_names), len(column_names))
        return cls(name, kind, matrix, row_names, column_names)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.values, list(self.rows), list(self.columns), copy=True)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "kind": self.kind,
            "rows": list(self.rows),
            "columns": list(self.columns),
            "values": self.values.tolist(),
        }


@stored
class Steps(Mapping[str, pd.DataFrame]):
    """Intermediate results by name, in the order computed."""

    def __init__(self, steps: Sequence[Step]) -> None:
        self._steps = {step.name: step for step in steps}

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._steps[name].to_frame()

    def __contains__(self, name: object) -> bool:
        return name in self._steps

    def _plain(self, name: str) -> Step | None:
        """Without the cost of a table."""
        return self._steps.get(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __repr__(self) -> str:
        return f"Steps({list(self)})"
