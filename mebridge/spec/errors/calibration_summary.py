"""An external calibration sample, known only by its summary statistics."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.spec.errors.base import ErrorDescription
from mebridge.spec.errors.validation import Validation
from mebridge.spec.options import column_name, finite_number, is_number, is_sequence, whole_number
from mebridge.spec.table import Table, as_pandas, read_columns

_FEWEST_PAIRS = 4
# Closer to 1 than this, a correlation leaves a residual that is mostly rounding.
_LEAST_GAP_TO_ONE = 1e-12
_SOURCE = "the calibration table"


@dataclass(frozen=True)
class CalibrationSummary(ErrorDescription):
    """Summaries of an external sample of the truth X and its measure W. The truth comes first.

    Parameters
    ----------
    variable
        The error-prone column, W.
    n
        The number of (X, W) pairs.
    mean
        ``[x̄, w̄]``.
    sscp
        ``[[xx, xw], [xw, ww]]``: sums of squares and products about the means, which is n − 1 times
        the covariance matrix.
    """

    variable: str
    _: KW_ONLY
    n: int
    mean: Any
    sscp: Any

    _type = "calibration_summary"

    def __post_init__(self) -> None:
        if is_number(self.n):
            _check_size(self.n)
        for each in (self.mean, self.sscp):
            if isinstance(each, pd.Series | pd.DataFrame) and _leads(self.variable, each):
                raise MebridgeError(
                    f"The summary's labels put {self.variable!r} first, but the truth must come "
                    "first. Reorder mean and sscp, or use CalibrationSummary.from_data."
                )
        self._set(
            variable=column_name("CalibrationSummary's variable", self.variable),
            n=whole_number("CalibrationSummary's n", self.n, _FEWEST_PAIRS, 2**31 - 1),
            mean=_two_numbers("mean", self.mean),
            sscp=_positive_definite(self.sscp),
        )

    @classmethod
    def from_data(cls, variable: str, truth: str, data: Any) -> Self:
        """Summarise the columns ``truth`` and ``variable`` of a table, on rows that have both."""
        pairs = Validation(variable, truth)
        names = pairs._external_columns
        table = read_columns(as_pandas(data, _SOURCE), names, numeric=names, source=_SOURCE)
        return cls._of_table(pairs, table.take(np.flatnonzero(table.complete(names))))

    @classmethod
    def _of_table(cls, error: ErrorDescription, table: Table) -> Self:
        _check_size(len(table))
        pairs = np.array([table.values[error._truth], table.values[error._variable]])
        for name, values in zip((error._truth, error._variable), pairs, strict=True):
            if values.min() == values.max():
                raise MebridgeError(
                    f"The calibration is uninformative: {name!r} does not vary in {_SOURCE}. "
                    "Use a sample that spans the range of the true values."
                )
        mean = pairs.mean(axis=1)
        pairs -= mean[:, None]
        return cls(error._variable, n=len(table), mean=mean, sscp=pairs @ pairs.T)

    @property
    def _variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def _correlation(self) -> float:
        return _correlation(self.sscp)

    def _describe(self, table: Table) -> str:
        return (
            f"{self.variable}: summary of an external calibration of {self.n:,} pairs, "
            f"correlation {self._correlation:.3f} with the truth"
        )

    def _to_dict(self) -> dict[str, Any]:
        sscp = [list(row) for row in self.sscp]
        return {"variable": self.variable, "n": self.n, "mean": list(self.mean), "sscp": sscp}


def _leads(label: str, labelled: pd.Series | pd.DataFrame) -> bool:
    return list(labelled.index[:1]) == [label]


def _check_size(n: float) -> None:
    if n < _FEWEST_PAIRS:
        raise MebridgeError(
            f"The calibration has n = {n} complete pairs, but at least {_FEWEST_PAIRS} are needed "
            "to estimate its line and the scatter about it. Use a larger calibration sample."
        )


def _two(name: str, values: Any) -> list[Any]:
    values = values.to_numpy() if isinstance(values, pd.DataFrame) else values
    items = list(values) if is_sequence(values) else []
    if len(items) != 2:
        layout = "[mean of X, mean of W]" if name == "mean" else "[[xx, xw], [xw, ww]]"
        raise MebridgeError(f"CalibrationSummary's {name} must be {layout}, with the truth first.")
    return items


def _two_numbers(name: str, values: Any) -> tuple[float, ...]:
    return tuple(finite_number(f"Each entry of {name}", each) for each in _two(name, values))


def _correlation(sscp: Any) -> float:
    return float(sscp[0][1] / math.sqrt(sscp[0][0]) / math.sqrt(sscp[1][1]))


def _positive_definite(sscp: Any) -> tuple[tuple[float, float], tuple[float, float]]:
    (xx, xw), (wx, ww) = (_two_numbers("sscp", row) for row in _two("sscp", sscp))
    if min(xx, ww) <= 0:
        raise MebridgeError(
            "sscp is not positive definite: the sums of squares on its diagonal must be above "
            f"zero, not {xx:g} and {ww:g}. Check the summary."
        )
    if abs(xw - wx) > 1e-9 * math.sqrt(xx) * math.sqrt(ww):
        raise MebridgeError(f"sscp is not symmetric: it has {xw} and {wx}. Make them equal.")
    checked = (xx, xw), (xw, ww)
    if abs(correlation := _correlation(checked)) > 1 - _LEAST_GAP_TO_ONE:
        raise MebridgeError(
            "The calibration's sscp is not positive definite: the truth and its measure would "
            f"have correlation {correlation:.4g}. Check the numbers. If the measure really has no "
            "random error, convert it to the true scale and use naive."
        )
    return checked
