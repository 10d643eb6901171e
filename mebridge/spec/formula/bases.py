"""Splines and polynomials, with the values that R gives them (docs/formulas.md#bases)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import factorial
from typing import Any

import numpy as np

from mebridge._pickling import stored
from mebridge._typing import Floats
from mebridge.spec.formula.constants import Settings, quantiles, shown
from mebridge.spec.formula.encodings import Basis, ColumnFunction
from mebridge.spec.formula.expression import Expression
from mebridge.spec.table import Table

_MOST_DEGREE = 25
_MOST_KNOTS = 200
_HEAPED_SHARE = 0.05
_FEWER_KNOTS = "Use fewer knots, or give them as numbers."


@stored
@dataclass(frozen=True)
class Piecewise:
    """A spline. Each piece is a polynomial about its start, with the highest power first.

    The first piece is for values below all the ``breaks``, and starts at the lowest, like the next.
    """

    breaks: tuple[float, ...]
    pieces: tuple[tuple[float, ...], ...]

    def __call__(self, values: Floats) -> Floats:
        from scipy.interpolate import PPoly

        # The outer pieces have no width, and so serve only to extrapolate.
        edges = (self.breaks[0], *self.breaks, self.breaks[-1])
        return PPoly(np.transpose(self.pieces), edges)(values)


@stored
@dataclass(frozen=True)
class Polynomial:
    """p / ``norm``, after pₖ₊₁ = (x − a)pₖ − b pₖ₋₁ for each (a, b) of ``steps``, from p₀ = 1."""

    steps: tuple[tuple[float, float], ...]
    norm: float = 1.0

    def __call__(self, values: Floats) -> Floats:
        before: Any = 0.0
        current: Any = 1.0
        for a, b in self.steps:
            before, current = current, (values - a) * current - b * before
        return current / self.norm


def learn_basis(call: Expression, table: Table) -> Basis:
    settings = Settings(call, table)
    return Basis(tuple(_BASES[call.op](settings, settings.x)))


def _poly(settings: Settings, x: Floats) -> Sequence[ColumnFunction]:
    degree = settings.whole("degree", 1, 1, _MOST_DEGREE)
    _check_distinct(settings, x, degree + 1, "Use a lower degree.")
    if settings.flag("raw", False):
        return [Polynomial(((0.0, 0.0),) * power) for power in range(1, degree + 1)]
    if "coefs" in settings:
        centres, squares = _stored_recurrence(settings, degree)
    else:
        centres, squares = _recurrence(x, degree)
    steps = tuple((centres[k], squares[k + 1] / squares[k]) for k in range(degree))
    return [Polynomial(steps[:k], squares[k + 1] ** 0.5) for k in range(1, degree + 1)]


def _recurrence(x: Floats, degree: int) -> tuple[list[float], list[float]]:
    """Stieltjes's: each polynomial's mean of x, and after a 1, each one's sum of squares."""
    centres, squares = list[float](), [1.0, float(len(x))]
    before, current, mean = np.zeros(len(x)), np.ones(len(x)), x.mean()
    for _ in range(degree):
        centres.append(float(mean + (x - mean) @ current**2 / squares[-1]))
        before, current = current, (x - centres[-1]) * current - squares[-1] / squares[-2] * before
        squares.append(float(current @ current))
    return centres, squares


def _stored_recurrence(settings: Settings, degree: int) -> tuple[list[float], list[float]]:
    if settings.given["coefs"].op == "list":
        coefs = Settings(settings.given["coefs"], settings.table)
        centres, squares = coefs.numbers("alpha"), coefs.numbers("norm2")
        if len(centres) >= degree and len(squares) >= degree + 2 and squares.min() > 0:
            return centres.tolist(), squares.tolist()
    raise settings.refuse(
        f"coefs must be a list of alpha, with {degree} numbers, and norm2, with {degree + 2} "
        "positive ones. Copy them from R, or leave coefs out."
    )


def _bs(settings: Settings, x: Floats) -> Sequence[ColumnFunction]:
    degree, dropped = settings.whole("degree", 1, 3, _MOST_DEGREE), _dropped(settings)
    spline = _b_splines(settings, x, degree, fixed_columns=degree + 1 - dropped)
    breaks, pieces = _pieces(spline)
    return _columns(settings, x, breaks, pieces[..., dropped:], needed=len(spline.c))


def _ns(settings: Settings, x: Floats) -> Sequence[ColumnFunction]:
    dropped = _dropped(settings)
    spline = _b_splines(settings, x, 3, fixed_columns=2 - dropped)
    breaks, pieces = _pieces(spline)
    # Natural splines have no curvature at the boundary. R's are the combinations that complete a
    # Householder basis for those two constraints, whose signs must not turn on a rounded zero.
    curvature = spline(breaks[[0, -1]], nu=2)
    curvature[0, 3:] = curvature[1, :-3] = 0.0
    natural = np.linalg.qr(curvature[:, dropped:].T, mode="complete").Q[:, 2:]
    pieces[[0, -1], :2] = 0
    return _columns(settings, x, breaks, pieces[..., dropped:] @ natural, len(spline.c) - 2)


def _dropped(settings: Settings) -> int:
    """B-splines sum to 1, so the first gives way to the model's intercept."""
    return int(not settings.flag("intercept", False))


def _b_splines(settings: Settings, x: Floats, degree: int, fixed_columns: int) -> Any:
    """All of them, as one vector-valued spline. ``df`` is the knots plus ``fixed_columns``."""
    from scipy.interpolate import BSpline

    _check_distinct(settings, x, 2, "Remove the term.")
    given = "Boundary.knots" in settings
    ends = np.sort(settings.numbers("Boundary.knots")) if given else np.array([x.min(), x.max()])
    if len(ends) != 2 or ends[0] == ends[1]:
        raise settings.refuse("Boundary.knots must be two different numbers.")
    if not len(inside := x[(x >= ends[0]) & (x <= ends[1])]):
        raise settings.refuse(f"no value lies between the boundary knots. {_range(x)}")
    if "knots" in settings:
        knots = _given_knots(settings, "knots")
    else:
        count = settings.whole("df", fixed_columns, fixed_columns) - fixed_columns
        _check_distinct(settings, x, count + fixed_columns + _dropped(settings), "Lower df.")
        knots = quantiles(inside, np.linspace(0, 1, count + 2)[1:-1])
    low, high = max(ends[0], x.min()), min(ends[1], x.max())
    if len(outside := knots[(knots <= low) | (knots >= high)]):
        advice = "Move the knots inside, and check their units."
        if "knots" not in settings:
            advice = f"Too many values are tied at that end. {_FEWER_KNOTS}"
        raise settings.refuse(
            f"the knot at {outside[0]:.6g} is not strictly inside the data and the boundary knots, "
            f"which run from {low:.6g} to {high:.6g}. {advice}"
        )
    if len(knots) and np.unique(knots, return_counts=True)[1].max() > degree:
        raise settings.refuse(f"the knots {shown(knots)} repeat too often. {_FEWER_KNOTS}")
    padded = np.concatenate([[ends[0]] * (degree + 1), knots, [ends[1]] * (degree + 1)])
    return BSpline(padded, np.eye(len(knots) + degree + 1), degree)


def _pieces(spline: Any) -> tuple[Floats, Floats]:
    """The breaks, and Taylor's coefficients from each: pieces × powers × splines."""
    breaks = np.unique(spline.t)
    starts = np.append(breaks[0], breaks)
    powers = [spline(starts, nu=k) / factorial(k) for k in range(spline.k, -1, -1)]
    return breaks, np.stack(powers, axis=1)


def _columns(
    settings: Settings, x: Floats, breaks: Floats, pieces: Floats, needed: int
) -> list[Piecewise]:
    _check_distinct(settings, x, needed, "Use fewer knots, or treat it as a factor.")
    by_column = np.moveaxis(pieces, 2, 0).tolist()
    return [Piecewise(tuple(breaks.tolist()), tuple(map(tuple, each))) for each in by_column]


def _rcs(settings: Settings, x: Floats) -> Sequence[ColumnFunction]:
    is_hmisc = settings.call.op == "rcspline.eval"
    given, count = ("knots", "nk") if is_hmisc else ("parms", "parms")
    if given in settings and (is_hmisc or len(settings.numbers(given)) > 1):
        knots = _given_knots(settings, given)
    else:
        knots = _harrell_knots(settings, x, settings.whole(count, 3, 5))
    if len(np.unique(knots)) < max(len(knots), 3):
        raise settings.refuse(
            f"the knots {shown(knots)} must be three or more, and all different. {_FEWER_KNOTS}"
        )
    if knots[0] < x.min() or knots[-1] > x.max():
        raise settings.refuse(f"the knots {shown(knots)} are not all inside the data. {_range(x)}")

    # Column j is Σₘ weights[m, j] (x − tₘ)₊³, in which the last two knots cancel the curvature.
    *free, second_last, last = knots
    beyond = np.array([np.subtract(free, last), np.subtract(second_last, free)])
    weights = np.vstack([np.eye(len(free)), beyond / (last - second_last)]) / np.ptp(knots) ** 2
    gaps = knots[:, None] - knots
    cubes = np.stack([gaps**0, 3 * gaps, 3 * gaps**2, gaps**3], axis=1) * (gaps >= 0)[:, None]
    pieces = np.concatenate([np.zeros((1, 4, len(free))), cubes @ weights])
    pieces[-1, :2] = 0
    linear = [Polynomial(((0.0, 0.0),))] if settings.flag("inclx", not is_hmisc) else []
    return [*linear, *_columns(settings, x, knots, pieces, needed=len(knots))]


def _harrell_knots(settings: Settings, x: Floats, count: int) -> Floats:
    _check_distinct(settings, x, count + 3, _FEWER_KNOTS)
    distinct, rows = np.unique(x, return_counts=True)
    is_heaped = rows / len(x) >= _HEAPED_SHARE
    low, high = is_heaped[[0, -1]] & ~is_heaped[1:-1].any()
    beside_heaps = distinct[[1, -2]][[low, high]]
    rest = np.sort(x[((x > distinct[1]) | ~low) & ((x < distinct[-2]) | ~high)])
    outer = 0.1 if count == 3 else 0.05 if count <= 6 else 0.025
    left = count - len(beside_heaps)
    knots = quantiles(rest, np.linspace(outer if left > 2 else 0.5, 1 - outer, left))
    if len(rest) < 100 and left > 1:
        if len(rest) < 5:
            raise settings.refuse(f"too few values are left to place the knots. {_FEWER_KNOTS}")
        knots[[0, -1]] = np.where([low, high], knots[[0, -1]], rest[[4, -5]])
    return np.sort(np.append(knots, beside_heaps))


def _given_knots(settings: Settings, name: str) -> Floats:
    if len(knots := np.sort(settings.numbers(name))) > _MOST_KNOTS:
        raise settings.refuse(f"there are more than {_MOST_KNOTS} knots. Use fewer.")
    return knots


def _check_distinct(settings: Settings, x: Floats, needed: int, remedy: str) -> None:
    if (count := len(np.unique(x))) < needed:
        raise settings.refuse(
            f"{settings.given['x'].label!r} has too few distinct values in the rows used: {count}, "
            f"where this basis needs {needed}. {remedy}"
        )


def _range(x: Floats) -> str:
    return f"The values run from {x.min():.6g} to {x.max():.6g}. Check the knots and their units."


_BASES: dict[str, Callable[[Settings, Floats], Sequence[ColumnFunction]]] = {
    "ns": _ns,
    "bs": _bs,
    "poly": _poly,
    "rcs": _rcs,
    "rcspline.eval": _rcs,
}
