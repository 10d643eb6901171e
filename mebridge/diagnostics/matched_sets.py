"""A binary model with a parameter for each small set, and matching that leaves only error."""

import numpy as np

from mebridge.diagnostics.error_share import error_ratio
from mebridge.diagnostics.harm import MOST_BIAS
from mebridge.results.fit import Fit
from mebridge.spec.remedies import MATCHED_SETS

# With smaller sets than this the standard errors are wrong too, even where there is no effect.
_LEAST_ROWS_A_SET = 8
_LEAST_SETS = 10


def review(fit: Fit) -> list[str]:
    return _all_error(fit) if fit.analysis._model.is_matched else _parameter_for_each(fit)


def _all_error(fit: Fit) -> list[str]:
    """SIMEX checks an error's size only against the variation across all rows."""
    return [
        f"The error variance of {name!r} is {ratio:.2g} times its variance within matched sets, "
        "which would leave no true differences there to learn from, so the correction cannot be "
        "trusted. Check the size, and that it is not an error that a set's rows share."
        for name in fit.analysis._error_prone
        if (ratio := error_ratio(fit, name) or 0) >= 1
    ]


def _parameter_for_each(fit: Fit) -> list[str]:
    """Sets of m rows inflate the slopes by about m / (m − 1), however many sets there are."""
    study, model = fit._study, fit.analysis._model
    if not model.is_binary or model.link_name in ("identity", "log"):
        return []
    # A share of events stands for as many rows as it has trials.
    is_grouped = not np.isin(study.sample.outcome, (0, 1)).all()
    rows = study.sample.weights.sum() if is_grouped else len(study.sample)
    for index, levels in study.design.levels.items():
        if len(levels) < _LEAST_SETS:
            continue
        name, size = fit.analysis._parsed.variables[index].expression.name, rows / len(levels)
        others = [c.name for c in study.design.columns if c.parts and not c.uses([name])]
        strongest = fit.tvalues.reindex(others).abs().max()
        if size < _LEAST_ROWS_A_SET or strongest / size > MOST_BIAS:
            return [
                f"The model has a parameter for each level of {name!r}, with only {size:.3g} rows "
                "a level, which biases the other coefficients away from zero: pairs double them. "
                + MATCHED_SETS
            ]
    return []
