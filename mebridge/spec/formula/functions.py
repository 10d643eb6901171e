"""The functions that a formula may name, and their arguments (docs/formulas.md)."""

from collections.abc import Sequence
from typing import NamedTuple

from mebridge._exceptions import MebridgeError, suggestion


class Signature(NamedTuple):
    """``role`` says where a call may stand. ``names`` is empty for any number without names."""

    role: str
    names: tuple[str, ...]
    required: int = 1
    by_position: int | None = None


def _each(functions: str, role: str, names: str, *counts: int) -> dict[str, Signature]:
    return dict.fromkeys(functions.split(), Signature(role, tuple(names.split()), *counts))


SIGNATURES = {
    **_each("I log log1p log2 log10 exp sqrt abs as.numeric", "arithmetic", "x"),
    **_each("pmin pmax", "arithmetic", "", 2),
    **_each("ifelse", "arithmetic", "test yes no", 3),
    **_each("scale", "arithmetic", "x center scale"),
    **_each("ns", "basis", "x df knots intercept Boundary.knots"),
    **_each("bs", "basis", "x df knots degree intercept Boundary.knots"),
    **_each("poly", "basis", "x degree coefs raw", 1, 2),
    **_each("rcs", "basis", "x parms"),
    **_each("rcspline.eval", "basis", "x knots nk inclx"),
    **_each("factor ordered", "factor", "x levels labels"),
    **_each("as.factor", "factor", "x"),
    **_each("C", "factor", "x contrast"),
    **_each("relevel", "factor", "x ref", 2),
    **_each("cut", "factor", "x breaks labels include.lowest right dig.lab", 2),
    **_each("mean sd median min max IQR range", "summary", "x na.rm", 1, 1),
    **_each("quantile", "summary", "x probs na.rm"),
    **_each("c", "setting", ""),
    **_each("seq", "setting", "from to by length.out", 2),
    **_each("list", "setting", "alpha norm2", 2, 0),
    **_each("Treatment", "setting", "reference", 0),
    **_each("offset", "special", "x"),
    **_each("strata", "special", ""),
    **_each("Surv", "special", "time time2 event"),
    **_each("cbind", "special", "", 2),
}
_FROM_NUMPY = {"minimum": "pmin", "maximum": "pmax"} | {
    name: name for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "I")
}
ONLY_IF_EXACT = (
    " A term of exact variables can be computed as a column first. One of an error-prone variable "
    "cannot: the column would be taken as exact, and go uncorrected."
)
_INSTEAD = {
    "cluster": "Name the column in cluster=.",
    "s": "For a smooth curve with fixed knots, write ns(x, df=4).",
    "pspline": "For a smooth curve with fixed knots, write ns(x, df=4).",
    "cr": "For a natural cubic spline, write ns(x, df=4).",
    "pol": "For a polynomial, write poly(x, 2, raw=TRUE).",
    "lsp": "For a linear spline, write x + pmax(x - 50, 0).",
    "center": "Write scale(x, scale=FALSE).",
    "standardize": "Write scale(x), which divides by the standard deviation with divisor n - 1.",
    "Q": "Put an unusual column name in backticks.",
}


def role_of(function: str) -> str:
    """An operator, a column and a literal have none."""
    return SIGNATURES[function].role if function in SIGNATURES else ""


def function_named(spelling: str) -> str:
    name = _FROM_NUMPY.get(spelling[3:], "") if spelling.startswith("np.") else spelling
    if name in SIGNATURES:
        return name
    usable = [each for each in SIGNATURES if role_of(each) in ("arithmetic", "basis", "factor")]
    advice = f"It can use {', '.join(usable)}, offset, Surv, strata and cbind." + ONLY_IF_EXACT
    raise MebridgeError(f"The formula cannot use {spelling}(). {_INSTEAD.get(spelling, advice)}")


def match_arguments(function: str, keywords: Sequence[str]) -> list[str]:
    """Each argument's name. As in R, those without one fill the places that are left."""
    _, names, required, by_position = SIGNATURES[function]
    given = [each for each in keywords if each]
    if not names:
        if given or len(keywords) < required:
            raise MebridgeError(f"{function}() takes {required} or more arguments, without names.")
        return list(keywords)
    for name in given:
        if name not in names:
            raise MebridgeError(f"{function}() has no argument {name!r}. {suggestion(name, names)}")
        if given.count(name) > 1:
            raise MebridgeError(f"{function}() is given {name!r} twice. Keep one.")
    free = [name for name in names[:by_position] if name not in given]
    if len(keywords) - len(given) > len(free):
        hint = " Name all but x and degree; it is a polynomial in one variable."
        raise MebridgeError(
            f"{function}() has too many arguments. It takes {', '.join(names)}."
            + {"poly": hint, "log": " For another base, use log2 or log10."}.get(function, "")
        )
    matched = [each or free.pop(0) for each in keywords]
    if lacking := [name for name in names[:required] if name not in matched]:
        raise MebridgeError(f"{function}() lacks its argument {lacking[0]!r}. Add it.")
    return matched
