"""What the reader of each class is given, and what it hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._typing import Bools, Floats
from mebridge.audit.saved.language import name_of
from mebridge.io.r_files.tables import is_data_frame, row_names, to_pandas
from mebridge.io.r_files.values import NULL, RValue
from mebridge.results.output import Estimate
from mebridge.results.steps import Step
from mebridge.spec.prepared import Study

R_INTERCEPT = "(Intercept)"
# The packages whose objects are read.
SAVED_BY = ("stats", "MASS", "nnet", "survival", "simex", "mecor")
# Begins the note on a fit that need not agree to the last digits, though it is right.
OWN_RULE = "R had its own start or stopping rule."


def unstatable(part: str, remedy: str = "") -> MebridgeError:
    return MebridgeError(f"mebridge cannot state {part}, so nothing was compared. {remedy}".strip())


def other_data(evidence: str) -> MebridgeError:
    return MebridgeError(
        f"The data differ from those that R fitted: {evidence}. Give the table that R was given, "
        "with its rows in the same order."
    )


def data_needed(why: str) -> MebridgeError:
    return MebridgeError(f"{why}. Give the table that R was given, with data= (or --data).")


@dataclass(frozen=True, eq=False)
class Data:
    """A table of raw columns. ``names`` are its rows' own names in R, if it has any."""

    table: pd.DataFrame
    names: list[str] | None = None

    @classmethod
    def of(cls, value: RValue) -> "Data | None":
        return cls(to_pandas(value), row_names(value)) if is_data_frame(value) else None


@dataclass(frozen=True, eq=False)
class Request:
    """The user's arguments, and the other objects of the file."""

    data: Data | None
    seed: int | None
    variance: str | None
    workspace: Mapping[str, RValue]

    def look_up(self, value: RValue, environment: RValue = NULL) -> RValue:
        """What a name stands for, if the file holds it. Anything else stands for itself."""
        if not (name := name_of(value)):
            return value
        return environment.find(name) or self.workspace.get(name, NULL)


@dataclass(eq=False)
class Recovered:
    """An analysis, its data and R's answers. The estimates and steps have R's names for terms.

    ``names`` takes the label of each part of a design's column to R's. ``kept`` marks the table's
    rows that were in R's model frame. ``rebuilt`` are the columns that R's formula reads, but in a
    way that mebridge's does not follow. ``confirm`` refuses data that the object shows to be wrong.
    """

    package: str
    arguments: dict[str, Any]
    table: pd.DataFrame
    names: dict[str, str]
    kept: Bools
    estimate: Estimate
    steps: list[Step]
    naive: Estimate | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    omits: list[str] = field(default_factory=list)
    rebuilt: set[str] = field(default_factory=set)
    has_own_controls: bool = False
    confirm: Callable[[Study, list[str]], None] | None = None


def coefficients_of(value: RValue) -> tuple[list[str], Floats]:
    names, values = value.names, value.numbers()
    if values.ndim != 1 or not names:
        raise unstatable("a model with several outcomes, or with no coefficient")
    if np.isnan(values).any():
        raise unstatable(
            f"the aliased coefficient {names[np.isnan(values).argmax()]!r}, which is NA",
            "Remove that term or level in R, and fit again.",
        )
    return names, values
