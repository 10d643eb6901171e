"""What the runner needs to know about one row of a simulation study, and what it records."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mebridge.results.fit import Fit
from mebridge.spec.error_model import ErrorModel
from mebridge.spec.options import is_number, is_sequence

# Fits that differ by less than this share of a value, or of its standard error, are the same fit.
_TOLERANCE = 1e-6


class Method(NamedTuple):
    """``fit(simulated, seed=, **options)``. The options also identify it in a checkpoint."""

    fit: Callable[..., Fit]
    options: Mapping[str, Any]

    @property
    def definition(self) -> str:
        """The options as text, with every digit of every number."""
        return json.dumps(self.options, sort_keys=True, default=_plain)

    @property
    def runs_user_code(self) -> bool:
        """No text tells one function from another, so the definition cannot vouch for these."""
        return any(map(callable, self.options.values()))


def _plain(value: Any) -> Any:
    """What JSON cannot write, as something that it can. An array's repr is rounded and cut."""
    if callable(value):
        return repr(value)
    if isinstance(value, np.bool_):
        return bool(value)
    if is_number(value):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, Mapping):
        return dict(value)
    if is_sequence(value) and not isinstance(value, Iterator):
        return list(value)
    if is_dataclass(value):
        # Defaults are left out, so that a field added later does not change the text.
        given = {each.name: getattr(value, each.name) for each in fields(value)}
        defaults = {each.name: each.default for each in fields(value)}
        changed = {k: v for k, v in given.items() if not _is_same(v, defaults[k])}
        return {type(value).__name__: changed}
    if hasattr(value, "dist"):  # A frozen scipy distribution, which only an error law can be.
        return ErrorModel(value)
    return repr(value)


def _is_same(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


@dataclass(frozen=True)
class Setting:
    """``simulate`` takes a seed, and every method is fitted to what it returns.

    ``definition`` states everything that shapes the data. Settings with the same ``stream`` get the
    same seeds. ``truth`` has the terms to record, with their true values.
    """

    label: str
    definition: str
    stream: str
    simulate: Callable[[int], Any]
    methods: Mapping[str, Method]
    truth: Mapping[str, float]


class Key(NamedTuple):
    """One fit. Rows and replications count from 1."""

    row: int
    method: str
    replication: int


class Record(NamedTuple):
    """For each term: estimate, standard error and 95% limits. A failed fit has only its reason."""

    values: list[list[float]]
    failure: str | None
    warned: bool
    seconds: float

    def agrees_with(self, other: "Record") -> bool:
        """Whether both failed, or both have the same numbers apart from their last digits."""
        if self.failure is not None or other.failure is not None:
            return self.failure is not None and other.failure is not None
        for ours, theirs in zip(self.values, other.values, strict=True):
            allowed = _TOLERANCE * ours[1] if math.isfinite(ours[1]) else 0.0
            if not np.allclose(theirs, ours, rtol=_TOLERANCE, atol=allowed, equal_nan=True):
                return False
        return True
