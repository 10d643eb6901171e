"""Predictions from a fitted model."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, quoted
from mebridge._typing import Floats
from mebridge.numerics.links import LINKS, Link
from mebridge.results.fit import Fit
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.formula.reading import (
    check_encodable,
    finite_matrix,
    read_formula_columns,
    total_offset,
)
from mebridge.spec.mean_model import MeanModel, mean_model_of
from mebridge.spec.options import one_of
from mebridge.spec.table import Table, as_pandas

_SOURCE = "the new data"
_LARGEST_EXPONENT = 700
_RAREST = 1e-15
_TINY = np.finfo(float).smallest_subnormal
# Of a standard error, for central differences.
_STEP = 1e-4


class _Predicted(NamedTuple):
    """``values`` is rows × outputs. Limits are found on the scale of ``linked``, whose derivatives
    in the coefficients ``weights`` gives for one output, and are taken back by ``link``.
    """

    values: Floats
    labels: Sequence[str]
    linked: Floats
    link: Link
    weights: Callable[[int], Floats]


def predict(fit: Fit, data: Any, which: str, alpha: float | None) -> pd.Series | pd.DataFrame:
    """With an ``alpha``, standard errors and limits too."""
    one_of("which", which, ("mean", "linear"))
    formula, options = fit.analysis._parsed, fit.analysis.options
    mean = mean_model_of(options) if "mean_model" in options else None
    if mean and which == "linear":
        raise MebridgeError("A MeanModel has no linear predictor. Use which='mean'.")
    needed = [*mean._columns] if mean else [*formula.predictor_columns, *formula.offset_columns]
    table = _table_to_predict(fit, data, needed)
    rows = np.flatnonzero(table.complete(needed))
    complete = table.take(rows)
    found = _of_mean_model(fit, mean, complete) if mean else _of_formula(fit, complete, which)
    parts = {"estimate": found.values} | ({} if alpha is None else _uncertainty(fit, found, alpha))
    filled = np.full((len(table), len(parts) * len(found.labels)), np.nan)
    filled[rows] = np.hstack(list(parts.values()))
    if not any(found.labels) and alpha is None:
        return pd.Series(filled[:, 0], table.index)
    if not any(found.labels):
        return pd.DataFrame(filled, table.index, list(parts))
    columns = pd.MultiIndex.from_product([list(parts), found.labels])
    return pd.DataFrame(filled, table.index, list(found.labels) if alpha is None else columns)


def _of_formula(fit: Fit, table: Table, which: str) -> _Predicted:
    study, formula, model = fit._study, fit.analysis._parsed, fit.analysis._model
    check_encodable(formula, study.design, table, _SOURCE)
    matrix, terms, params = finite_matrix(study.design, table), study.terms, fit.params.to_numpy()
    # By name, since a fit may have further terms, such as not_validated.
    place = fit.params.index.get_indexer(terms.names)
    slopes, cuts = place[terms.index], place[terms.cuts]
    eta = matrix @ params[slopes].T + total_offset(formula, table)[:, None]

    def weights(by_index: Floats) -> Floats:
        """From the derivatives in each linear predictor and cut point."""
        total = np.zeros((len(table), len(params)))
        total[:, slopes] = by_index[:, : len(slopes), None] * matrix[:, None]
        total[:, cuts] = by_index[:, len(slopes) :]
        return total

    if which == "mean" and model.has_levels:
        chances, logit = model.means(eta, params[cuts]), LINKS["logit"]
        inside = np.clip(chances, _RAREST, 1 - _RAREST)
        return _Predicted(
            chances,
            study.sample.levels,
            logit.predictor(inside),
            logit,
            lambda k: weights(
                model.mean_slopes(eta, params[cuts])[:, k] / (inside * (1 - inside))[:, [k]]
            ),
        )
    link, own = model.link, np.eye(len(slopes) + len(cuts))
    if which == "linear":
        link = LINKS["identity"]
    elif not model.has_intercept:
        link = LINKS["log"]
        if (abs(eta) > _LARGEST_EXPONENT).any():
            raise MebridgeError(
                f"The {model.effect} against a row of zeros is too large or small to hold as a "
                "number. Use which='linear', or centre the predictors."
            )
    return _Predicted(link.mean(eta), terms.equations, eta, link, lambda k: weights(own[[k]]))


def _of_mean_model(fit: Fit, mean: MeanModel, table: Table) -> _Predicted:
    def at(params: pd.Series) -> Floats:
        return np.broadcast_to(
            mean._expression.evaluate(table.values | params.to_dict()), len(table)
        )

    def weights(_: int) -> Floats:
        steps = _STEP * fit.bse.to_numpy()
        changes = [at(fit.params + step) - at(fit.params - step) for step in np.diag(steps)]
        return np.column_stack(changes) / (2 * steps)

    values = at(fit.params)[:, None]
    return _Predicted(values, [""], values, LINKS["identity"], weights)


def _uncertainty(fit: Fit, found: _Predicted, alpha: float) -> dict[str, Floats]:
    errors, ends = [], []
    for k, linked in enumerate(found.linked.T):
        inference = fit._inference(found.weights(k))
        limits = inference.limits(alpha) + (linked - inference.estimates)[:, None]
        if found.link.has_units and found.link is not LINKS["identity"]:
            # These links turn, or have a pole, at zero.
            limits = np.where(
                limits * linked[:, None] > 0, limits, np.copysign(_TINY, linked)[:, None]
            )
        with np.errstate(all="ignore"):
            errors.append(inference.errors * np.abs(found.link.slope(linked)))
            ends.append(np.sort(found.link.mean(limits), axis=1))
    low, high = np.transpose(ends, (2, 1, 0))
    return {"std.error": np.column_stack(errors), "conf.low": low, "conf.high": high}


def _table_to_predict(fit: Fit, data: Any, needed: list[str]) -> Table:
    """The ``needed`` columns of new data, or with None the rows that were fitted."""
    sample = fit._study.sample
    if data is None:
        return sample.table.with_columns(sample.derived)
    return _read(fit, as_pandas(data, _SOURCE), needed)


def _read(fit: Fit, frame: pd.DataFrame, needed: list[str]) -> Table:
    """A derived variable is derived again if it can be, and else read from its own column."""
    fitted = fit._study.table
    derivable = [
        error
        for error in fit.analysis.errors
        if error._derived_variables and all(name in frame for name in error._partial_columns)
    ]
    derived = [name for error in derivable for name in error._derived_variables]
    names = [name for name in needed if name not in derived]
    names += [name for error in derivable for name in error._partial_columns]
    factors = [name for name in names if name in fitted.levels and name in frame]
    frame = frame.astype(dict.fromkeys(factors, "category"))
    numeric = [name for name in names if name not in factors]
    table = read_formula_columns(fit.analysis._parsed, frame, names, numeric, _SOURCE)
    for error in derivable:
        table = table.with_columns(error._derive(table))
        _warn_of_ignored_columns(error, frame, table)
    return table.with_levels_of(fitted, _SOURCE)


def _warn_of_ignored_columns(error: ErrorDescription, frame: pd.DataFrame, table: Table) -> None:
    sources = error._partial_columns
    for name in error._derived_variables:
        if name in sources or not isinstance(own := frame.get(name), pd.Series):
            continue
        given = pd.to_numeric(own, errors="coerce").to_numpy(float, na_value=np.nan)
        derived = table.values[name]
        size = np.abs(derived[np.isfinite(derived)]).max(initial=0)
        # Loose enough for a mean that was stored in single precision.
        differs = own.notna().to_numpy() & ~np.isclose(given, derived, 1e-6, 1e-12 * size)
        if differs.any():
            warnings.warn(
                f"The predictions take {name!r} from {quoted(sources)}, and ignore the new data's "
                f"own column {name!r}, which differs in {table.first(differs)}. To predict from "
                f"that column, drop {quoted(sources)}.",
                MebridgeWarning,
                stacklevel=6,
            )
