"""Linear combinations of the coefficients (docs/reporting.md#contrasts)."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mebridge._exceptions import MebridgeError, MebridgeWarning, quoted
from mebridge._typing import Floats
from mebridge.results.changes import Change, as_text
from mebridge.results.fit import Fit
from mebridge.results.inference import tidy_table
from mebridge.results.wald import linear_restrictions
from mebridge.spec.options import is_sequence


def contrast(
    fit: Fit, combination: Any, change: Any, at: Any, exponentiate: bool, alpha: float
) -> pd.DataFrame:
    if (combination is None) == (change is None):
        raise MebridgeError(
            "contrast needs either a combination, such as '10*w', or a change, such as "
            "change={'w': (120, 140)}."
        )
    if change is not None:
        labels, weights = _of_changes(fit, change, at)
    elif at is not None:
        raise MebridgeError("at= goes with change=. A combination names its own terms.")
    else:
        labels, weights = _of_terms(fit, combination)
    inference = fit._inference(weights)
    table = tidy_table(inference, inference.limits(alpha), exponentiate)
    table.insert(0, "term", labels)
    return table


def _of_terms(fit: Fit, combination: Any) -> tuple[list[str], Floats]:
    terms = [str(term) for term in fit.params.index]
    if isinstance(combination, Mapping | pd.Series):  # The parser would read these as equations.
        if unknown := [name for name in dict(combination) if name not in terms]:
            raise MebridgeError(f"The fit has no term {quoted(unknown)}. It has {quoted(terms)}.")
        combination = [combination.get(term, 0) for term in terms]
    read = linear_restrictions(combination, terms)
    if read is None or read[1].any():
        raise MebridgeError(
            f"Cannot read the combination {combination!r}. Write a sum of multiples, such as "
            f"'10*a - b', of the terms {quoted(terms)}, or give {len(terms)} numbers. For a "
            "variable that is in a spline or in several terms, use change=."
        )
    if not read[0].any(axis=1).all():
        raise MebridgeError("Every weight of a combination is zero. Give some term a weight.")
    weights, texts = read[0], list(combination) if is_sequence(combination) else [combination]
    if len(texts) == len(weights) and all(isinstance(each, str) for each in texts):
        return texts, weights
    return [_written_out(row, terms) for row in weights], weights


def _written_out(weights: Floats, terms: list[str]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):g}*'}{term}"
        for weight, term in zip(weights, terms, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ")


def _of_changes(fit: Fit, changes: Any, at: Any) -> tuple[list[str], Floats]:
    if not isinstance(changes, Mapping) or len(changes) != 1:
        raise MebridgeError(
            "change names one variable and two values, as in {'w': (120, 140)}, or {'w': 'iqr'}."
        )
    ((variable, ends),) = changes.items()
    change = Change(fit, variable, at)
    if isinstance(ends, str) and ends.lower() == "iqr":
        ends = change.quantiles([0.25, 0.75])
    if not is_sequence(ends) or len(ends := list(ends)) != 2:
        raise MebridgeError(f"Give two values of {variable!r}, from and to, or 'iqr'.")
    weights = change.weights(fit, ends[1:], ends[0])
    label = f"{variable} from {as_text(ends[0])} to {as_text(ends[1])}{change.conditions}"
    if not np.any(weights):
        raise MebridgeError(f"No term changes with {label}. Choose values that differ.")
    if doubt := change.beyond_the_data(ends):
        warnings.warn(doubt, MebridgeWarning, stacklevel=4)
    return [f"{each}: {label}" if each else label for each in fit._study.terms.equations], weights
