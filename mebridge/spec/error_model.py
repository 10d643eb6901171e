"""The distribution of a measurement given the truth: its law, its bias and its variance."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._pickling import stored
from mebridge.spec.formula.expression import Expression
from mebridge.spec.named_parameters import (
    PlainForm,
    from_fields,
    read_expression,
    starting_values,
)
from mebridge.spec.options import finite_number, is_sequence, one_of

TRUTH, MEAN_TRUTH = "truth", "mean_truth"
LAWS = ("normal", "double_exponential", "modified_chi_square")
# Any other law is kept as its quantiles at these normal scores.
NORMAL_SCORES = np.linspace(-7, 7, 113)
_SYNONYMS = {"laplace": "double_exponential", "dblexp": "double_exponential", "modchi": LAWS[2]}
_NAMED_MODELS: dict[str, dict[str, Any]] = {
    "mem1": {"bias": "linear"},
    "mem2": {
        "bias": "linear",
        "variance": f"g1 + g2 * abs({TRUTH} - {MEAN_TRUTH})",
        "parameters": ["g1", "g2"],
    },
}


@stored
@dataclass(frozen=True)
class ErrorModel:
    """W = intercept + slope × X + error, for ``recs``.

    The error description says where the numbers come from, and this says which numbers there are.

    Parameters
    ----------
    law
        The error's shape: ``"normal"``, ``"double_exponential"``, ``"modified_chi_square"``, or a
        frozen continuous scipy distribution. It is centred, and scaled to the error's variance.
    bias
        None; ``"linear"`` to estimate a line from validation data; or a known (intercept, slope).
    variance
        None for a constant, or arithmetic as inside a formula's ``I()``. ``truth`` is the true
        value, ``mean_truth`` is its mean in the validation data, and other names are parameters
        or columns, the outcome included. With ``Known`` it multiplies the given variance.
    parameters
        The names in ``variance`` to estimate. Map them to starting values if it is not linear
        in them.
    """

    law: Any = field(default="normal", hash=False)
    _: KW_ONLY
    bias: str | Sequence[float] | None = None
    variance: str | None = None
    parameters: Sequence[str] | Mapping[str, float] = field(default=(), hash=False)

    def __post_init__(self) -> None:
        given = self.parameters
        if isinstance(given, str) or is_sequence(given):
            given = dict.fromkeys([given] if isinstance(given, str) else map(str, given), 0.0)
        if self._function is not None:
            given = starting_values("ErrorModel's parameters", given, self._function)
            if {TRUTH, MEAN_TRUTH} & given.keys():
                raise MebridgeError(f"{quoted([TRUTH, MEAN_TRUTH])} are reserved. Rename it.")
        elif given:
            raise MebridgeError("ErrorModel's parameters belong to a variance=. Give that too.")
        vars(self).update(
            law=_checked_law(self.law), bias=_checked_bias(self.bias), parameters=given or {}
        )

    @cached_property
    def _function(self) -> Expression | None:
        if self.variance is None:
            return None
        return read_expression("ErrorModel's variance", self.variance)

    @property
    def _start(self) -> dict[str, float]:
        assert isinstance(self.parameters, dict)
        return self.parameters

    @property
    def _names(self) -> tuple[str, ...]:
        """What the variance depends on, other than its parameters."""
        names = self._function.columns if self._function else ()
        return tuple(name for name in names if name not in self._start)

    @property
    def _may_correlate(self) -> bool:
        """Only for these does a covariance fix the joint law."""
        return self.law == "normal" and self.variance is None

    def _describe(self) -> str:
        if isinstance(self.law, str):
            parts = [self.law.replace("_", " ")]
        else:
            parts = [f"shaped as {self.law['name']}"]
        if self.bias is not None:
            known = "" if self.bias == "linear" else " {:g} + {:g} × truth".format(*self.bias)
            parts.append(f"linear bias{known}")
        return ", ".join([*parts, f"variance {self.variance}"] if self.variance else parts)


def _checked_bias(bias: Any) -> str | tuple[float, ...] | None:
    if bias is None or isinstance(bias, str):
        return bias if bias is None else one_of("bias", bias, ["linear"])
    line = tuple(finite_number("bias", each) for each in bias) if is_sequence(bias) else ()
    if len(line) != 2 or line[1] == 0:
        raise MebridgeError(
            f"bias must be 'linear', or (intercept, slope) with a slope other than 0, not {bias!r}."
        )
    return line


def _checked_law(law: Any) -> str | dict[str, Any]:
    if isinstance(law, str):
        word = law.lower().replace(" ", "_").replace("-", "_")
        return one_of("law", _SYNONYMS.get(word, word), LAWS)
    fields = law if isinstance(law, Mapping) else _tabulated(law)
    listed = fields.get("quantiles", ())
    quantiles = [finite_number("A quantile", q) for q in listed] if is_sequence(listed) else []
    if len(quantiles) != len(NORMAL_SCORES) or not quantiles[0] < quantiles[-1]:
        raise MebridgeError("The stored law is damaged. Give the scipy distribution again.")
    name = str(fields.get("name", "a table"))
    return {"name": name, "placed": bool(fields.get("placed")), "quantiles": quantiles}


def _tabulated(law: Any) -> dict[str, Any]:
    from scipy.special import ndtr

    if not all(hasattr(law, each) for each in ("dist", "args", "kwds")):
        raise MebridgeError(
            f"An error law must be one of {quoted(LAWS)} or a frozen scipy distribution such as "
            f"scipy.stats.t(12), not a {type(law).__name__}."
        )
    arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
    name = f"{law.dist.name}({', '.join(arguments)})"
    unusable = MebridgeError(
        f"{name} cannot be an error law, which must be one continuous distribution with a finite "
        "variance and finite quantiles. Choose another, or lighter tails."
    )
    if not hasattr(law.dist, "pdf") or np.ndim(size := law.var()) or not 0 < size < np.inf:
        raise unusable
    tail = ndtr(-np.abs(NORMAL_SCORES))
    quantiles = np.where(NORMAL_SCORES < 0, law.ppf(tail), law.isf(tail))
    if not np.isfinite(quantiles).all():
        raise unusable
    placed = len(law.args) > law.dist.numargs or bool({"loc", "scale"} & law.kwds.keys())
    return {"name": name, "placed": placed, "quantiles": quantiles.tolist()}


def _plain_form(name: str, value: Any) -> PlainForm:
    if isinstance(value, str):
        value = _NAMED_MODELS.get(value.lower(), value)
    if isinstance(value, Mapping):
        value = from_fields(ErrorModel, name, value)
    model = value if isinstance(value, ErrorModel) else ErrorModel(value)
    fields = {
        "law": model.law,
        "bias": list(model.bias) if isinstance(model.bias, tuple) else model.bias,
        "variance": model.variance,
        "parameters": dict(model._start),
    }
    return PlainForm({key: each for key, each in fields.items() if each})


def checked_error_model(name: str, value: Any) -> PlainForm | tuple[PlainForm, ...]:
    """One model for every error-prone variable, or a list with one for each."""
    if is_sequence(value):
        return tuple(_plain_form(name, each) for each in value)
    return _plain_form(name, value)


def error_models(options: Mapping[str, Any], variables: Sequence[str]) -> dict[str, ErrorModel]:
    stored = options["error_model"]
    forms = stored if isinstance(stored, tuple) else [stored] * len(variables)
    if len(forms) != len(variables):
        raise MebridgeError(
            f"error_model lists {len(forms)} model(s) for {quoted(variables)}. "
            "Give one for each, in that order, or a single one for all."
        )
    return {name: _rebuilt(form) for name, form in zip(variables, forms, strict=True)}


@lru_cache(maxsize=64)
def _rebuilt(form: PlainForm) -> ErrorModel:
    return from_fields(ErrorModel, "error_model", form)
