"""A fitted statsmodels formula model, restated as the arguments of ``simex``.

statsmodels keeps no call to repeat, so a restatement is trusted only if it gives the fit back.
"""

import re
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.api.simex_groups import named_column, resampled_column, with_units
from mebridge.diagnostics import prepare
from mebridge.native.shared.model import fit_naive
from mebridge.spec.analysis import Analysis
from mebridge.spec.estimator_result import Estimates, read_estimates

_FAMILIES = {
    "OLS": ("gaussian", None),
    "WLS": ("gaussian", None),
    "Logit": ("binomial", "logit"),
    "Probit": ("binomial", "probit"),
    "Poisson": ("poisson", None),
}
_BY_ROW = (
    "weights",
    "freq_weights",
    "var_weights",
    "offset",
    "exposure",
    "groups",
    "time",
    "status",
    "entry",
    "strata",
)
_SETTINGS = ("family", "cov_struct", "loglike_method", "distr", "ties", "M")
_OPTIMISER_SETTINGS = ("maxiter", "gtol", "tol")
# In standard errors. statsmodels' optimisers stop early, but another model differs by far more.
_SAME_FIT = 1e-3
# A call that builds its basis from the data, and its arguments to one depth of brackets.
_ADAPTIVE_BASIS = re.compile(r"\b(?:bs|cc|cr|poly|te)\(((?:[^()]|\([^()]*\))*)")
# patsy counts these from 0.
_BASIS_COLUMN = re.compile(r"(?<=\)\[)\d+(?=\])")


def is_fitted_model(value: Any) -> bool:
    return type(value).__module__.startswith("statsmodels.")


def arguments_of(fitted: Any, error: Any, cluster: Any, resampled: bool) -> dict[str, Any]:
    """The native model if that is the same one; else an estimator that calls statsmodels."""
    model = getattr(fitted, "model", None)
    frame = getattr(getattr(model, "data", None), "frame", None)
    if model is None or not isinstance(getattr(model, "formula", None), str) or frame is None:
        raise MebridgeError(
            "simex needs a statsmodels model that was built from a formula and then fitted, such "
            "as smf.ols('y ~ w', data).fit(). For any other, pass a function as estimator=."
        )
    table = _rows_fitted(model, pd.DataFrame(frame))
    target = read_estimates(fitted)
    refit, columns = _restated(fitted, len(table))
    table = table.assign(**columns)
    if native := _native_arguments(model, refit, table, target):
        return native | {"error": error}
    errors = list(Analysis("simex", "", error, estimator=refit).errors)
    if refit.groups is not None:
        groups = named_column(table, refit.groups)
        errors, shared = with_units(errors, table, groups)
        if shared:
            note = f"{', '.join(shared)}: constant within the model's groups, so unit={groups!r}"
            refit = replace(refit, _unit_note=note)
        if resampled:
            refit = replace(refit, cluster=resampled_column(errors, table, groups, cluster))
    _check_bases(model.formula, [name for each in errors for name in each._variables])
    try:
        cause = "" if _is_same(read_estimates(refit(table)), target) else "its results differ"
    except Exception as failure:
        cause = f"{type(failure).__name__}: {failure}"
    if cause:
        raise MebridgeError(
            f"This {type(model).__name__} fit cannot be repeated from what statsmodels keeps of it "
            f"({cause}). Its data may have changed, or it has options that are not kept. Pass a "
            "function that fits it as estimator=."
        )
    return {"formula": None, "data": table, "estimator": refit, "error": errors}


def _rows_fitted(model: Any, table: pd.DataFrame) -> pd.DataFrame:
    if dropped := model.data.missing_row_idx:
        return table.iloc[np.delete(np.arange(len(table)), dropped)]
    # A GEE keeps only the labels of the rows that were complete.
    if len(model.exog) < len(table) and model.data.row_labels is not None:
        return table[table.index.isin(model.data.row_labels)]
    return table


def _check_bases(formula: str, error_prone: Iterable[str]) -> None:
    for name in error_prone:
        pattern = rf"(?<!\w){re.escape(name)}(?!\w)"
        if any(re.search(pattern, inside) for inside in _ADAPTIVE_BASIS.findall(formula)):
            raise MebridgeError(
                f"The spline or polynomial basis of {name!r} would be rebuilt for each noisy copy "
                "of the data, so its coefficients would change their meaning from one refit to "
                f"the next. Give simex a formula with ns({name}, df=4), whose knots stay fixed. If "
                "no family serves the model, write fixed terms, such as powers, or pass an "
                "estimator= that returns the fitted curve at values that you choose."
            )


@stored
@dataclass(frozen=True, eq=False, repr=False)
class _Refit:
    """Arguments that go by row are columns, so that they follow the rows into a resample."""

    model: Any
    formula: str
    by_row: dict[str, str]
    settings: dict[str, Any]
    fit_settings: dict[str, Any]
    cluster: str | None = None
    # For the summary: what was concluded from the model, and not stated by the user.
    _unit_note: str = ""

    @property
    def groups(self) -> str | None:
        return self.by_row.get("groups") or self.settings.get("groups")

    def __call__(self, table: pd.DataFrame) -> Any:
        if self.groups and self.cluster not in (None, self.groups):
            # A cluster drawn twice has two numbers, and so its groups must too.
            pairs = table.groupby([self.cluster, self.groups], dropna=False, observed=True)
            table = table.assign(**{self.groups: pairs.ngroup()})
        by_row = {name: table[column].to_numpy() for name, column in self.by_row.items()}
        # A working correlation is updated in place by each fit.
        model = self.model.from_formula(
            self.formula, data=table, **by_row, **deepcopy(self.settings)
        )
        return model.fit(**self.fit_settings)

    def __repr__(self) -> str:
        return f"statsmodels {self.model.__name__}, {self.formula}"


def _restated(fitted: Any, rows: int) -> tuple[_Refit, dict[str, Any]]:
    model = fitted.model
    kept = model._get_init_kwds()
    arrays = {
        name: np.ravel(kept[name])
        for name in _BY_ROW
        if np.size(kept.get(name)) == rows
        and not (name.endswith("weights") and np.all(kept[name] == 1))
    }
    settings = {name: getattr(model, name) for name in _SETTINGS if hasattr(model, name)}
    columns = {}
    if type(model).__name__ == "MixedLM" and model.data.exog_re_names:
        # Its random intercept is named after the column of groups, if it was given one by name.
        named, *slopes = model.data.exog_re_names
        if (model.exog_re[:, 0] != 1).any():
            named, slopes = "Group", ["0", named, *slopes]
        if slopes:
            settings["re_formula"] = " + ".join(slopes)
        if named != "Group" and "groups" in arrays:
            settings["groups"], columns[named] = named, arrays.pop("groups")
    fit_settings = {name: getattr(fitted, name) for name in ("reml", "q") if hasattr(fitted, name)}
    if getattr(fitted, "cov_type", None) not in (None, "nonrobust"):
        fit_settings["cov_type"] = fitted.cov_type
    optimiser = getattr(fitted, "mle_settings", {})
    if "disp" in optimiser:
        fit_settings |= {name: optimiser[name] for name in _OPTIMISER_SETTINGS if name in optimiser}
        fit_settings |= {"method": optimiser["optimizer"], "disp": False}
    by_row = {name: f"({name})" for name in arrays}
    refit = _Refit(type(model), model.formula, by_row, settings, fit_settings)
    return refit, columns | {by_row[name]: values for name, values in arrays.items()}


def _native_arguments(
    model: Any, refit: _Refit, table: pd.DataFrame, target: Estimates
) -> dict[str, Any] | None:
    kind, by_row = type(model).__name__, dict(refit.by_row)
    if kind not in (*_FAMILIES, "GLM") or "cov_type" in refit.fit_settings:
        return None
    family, link = _FAMILIES.get(kind) or (model.family, None)
    weights = by_row.pop("weights", None) or by_row.pop("var_weights", None)
    offsets = {"offset": " + offset(`(offset)`)", "exposure": " + offset(log(`(exposure)`))"}
    if by_row.keys() - offsets.keys():
        return None
    formula = model.formula + "".join(offsets[name] for name in by_row)
    arguments = {"formula": formula, "family": family, "link": link, "weights": weights}
    try:
        study = prepare(Analysis("naive", **arguments), table)
        fit = fit_naive(study, study.sample)
    except MebridgeError:
        return None
    native = Estimates(study.design.names, fit.coefficients, fit.covariance)
    return arguments | {"data": table} if _is_same(native, target) else None


def _is_same(ours: Estimates, theirs: Estimates) -> bool:
    names, wanted = (
        [term.replace("np.", "").replace(" ", "") for term in each.terms] for each in (ours, theirs)
    )
    if any(_BASIS_COLUMN.findall(name) == ["0"] for name in set(wanted) - set(names)):
        wanted = [_BASIS_COLUMN.sub(lambda found: str(int(found[0]) + 1), name) for name in wanted]
    if sorted(names) != sorted(wanted) or ours.covariance is None or theirs.covariance is None:
        return False
    order = [names.index(name) for name in wanted]
    errors = np.sqrt(np.diag(theirs.covariance))
    differences = [
        ours.values[order] - theirs.values,
        np.sqrt(np.diag(ours.covariance))[order] - errors,
    ]
    return bool((np.abs(differences) <= _SAME_FIT * errors).all())
