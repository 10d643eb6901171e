"""A user's nonlinear mean."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.spec.formula.expression import Expression
from mebridge.spec.named_parameters import (
    PlainForm,
    from_fields,
    read_expression,
    starting_values,
)


@stored
@dataclass(frozen=True)
class MeanModel:
    """The mean of the outcome as a nonlinear function, for ``recs``.

    Parameters
    ----------
    mean
        Arithmetic as inside a formula's ``I()``, such as ``"a * exp(b * w) + c * z"``. An
        error-prone variable stands for its true value. No link is applied.
    start
        Each parameter's name and starting value. Every other name in ``mean`` is a column.
    """

    mean: str
    start: Mapping[str, float] = field(hash=False)

    def __post_init__(self) -> None:
        start = starting_values("MeanModel's start", self.start, self._expression)
        if not start:
            raise MebridgeError("MeanModel's start is empty. Name at least one parameter.")
        object.__setattr__(self, "start", start)

    @property
    def _expression(self) -> Expression:
        return read_expression("MeanModel's mean", self.mean)

    @property
    def _columns(self) -> tuple[str, ...]:
        return tuple(name for name in self._expression.columns if name not in self.start)


def checked_mean_model(name: str, value: Any) -> PlainForm:
    model = from_fields(MeanModel, name, value) if isinstance(value, Mapping) else value
    if not isinstance(model, MeanModel):
        raise MebridgeError(
            f"{name} must be a MeanModel, not a {type(value).__name__}. Write, for example, "
            "MeanModel('a * exp(b * w)', start={'a': 1, 'b': 0})."
        )
    return PlainForm({"mean": model.mean, "start": dict(model.start)})


def mean_model_of(options: Mapping[str, Any]) -> MeanModel | None:
    stored = options["mean_model"]
    return MeanModel(stored["mean"], stored["start"]) if stored else None
