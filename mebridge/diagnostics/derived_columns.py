"""A column that is taken as exact, but was computed from an error-prone one."""

from collections.abc import Mapping

import numpy as np

from mebridge._typing import Floats
from mebridge.diagnostics.dependence import residuals
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import serving

# A rule that holds on every row shows on a few, evenly spaced.
_MOST_ROWS, _LEAST_VALUES = 400, 20
_MOST_PARTNERS = 30
# An exact column can follow W only as closely as X does. This is like a correlation of 0.985.
_ROUGHNESS = 0.03
# Of a column's variance. It leaves room for a column that was rounded.
_UNEXPLAINED = 1e-4


def doubts(study: Study) -> list[str]:
    analysis = study.analysis
    if analysis._estimator is not None:
        return []
    step, values = -(-len(study.sample) // _MOST_ROWS), study.sample.values
    columns = {name: values[name][::step] for name in analysis._parsed.predictor_columns}
    exact = [name for name in columns if name not in analysis._error_prone]
    sources: dict[str, str] = {}
    for variable in (name for name in analysis._error_prone if exact and name in columns):
        if len(columns[variable]) >= _LEAST_VALUES:
            found = _products(variable, exact, columns) + _curves(variable, exact, columns)
            sources |= dict.fromkeys(found, variable)
    return [
        f"{name!r} is taken as exact, but is a function of the error-prone {variable!r}, so its "
        f"error goes uncorrected. {_remedy(study, variable)}"
        for name, variable in sources.items()
    ]


def _remedy(study: Study, variable: str) -> str:
    able = serving(study.analysis, "corrected_score", "simex")
    if not able:
        return "Describe the error with Known or Replicates, and write the term in the formula."
    advice = f"Write the term in the formula, as in I({variable}**2) or {variable}:z, and use "
    advice += f"{' or '.join(able)}."
    calibration = serving(study.analysis, "regression_calibration")
    if calibration and not study.analysis._model.is_matched:  # SIMEX corrects a step too little.
        advice += f" For categories, write cut({variable}, ...) and use {calibration[0]}."
    return advice


def _curves(variable: str, exact: list[str], columns: Mapping[str, Floats]) -> list[str]:
    """Those that barely move from one value of the variable to the next."""
    order = np.argsort(columns[variable], kind="stable")
    moves = np.diff(columns[variable][order]) > 0
    if moves.sum() < _LEAST_VALUES:
        return []
    ranks = np.array([_ranks(columns[name])[order] for name in exact])
    # Tied rows may be one subject's, so they can refute a function but not support one.
    steps = np.sum(np.diff(ranks) ** 2, axis=1) / moves.sum()
    is_smooth = steps < 2 * _ROUGHNESS * ranks.var(axis=1)
    return [name for name, smooth in zip(exact, is_smooth, strict=True) if smooth]


def _ranks(values: Floats) -> Floats:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which]


def _products(variable: str, exact: list[str], columns: Mapping[str, Floats]) -> list[str]:
    """Those that are the variable, centred or not, times or over another column."""
    own, ones = columns[variable], np.ones(len(columns[variable]))
    targets, found = np.column_stack([columns[name] for name in exact]), np.zeros(len(exact), bool)
    partners = [each for name, each in columns.items() if name != variable][:_MOST_PARTNERS]
    if len(partners) < 2:  # A product and its other factor.
        return []
    for partner in partners:
        forms = [partner]
        if (partner > 0).all():
            forms += [1 / partner, 1 / partner**2]
        if len(levels := np.unique(partner)) in range(3, 7):
            forms += [1.0 * (partner == level) for level in levels[1:]]
        without = np.column_stack(forms)
        needed = np.column_stack([without, own, own[:, None] * without])
        left = np.mean(residuals(targets, needed, ones) ** 2, axis=0)
        if (is_close := left < _UNEXPLAINED * targets.var(axis=0)).any():
            rest = np.mean(residuals(targets, without, ones) ** 2, axis=0)
            found |= is_close & (left < _UNEXPLAINED * rest)
    return [name for name, is_found in zip(exact, found, strict=True) if is_found]
