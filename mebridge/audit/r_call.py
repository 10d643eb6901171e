"""An analysis as the call of the R package's ``me_fit`` that an R user would write."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from mebridge.audit.r_source import is_plain_name, r_value, short_value
from mebridge.io.analysis_text import changed_arguments
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import ErrorDescription
from mebridge.spec.prepared import Study

_WIDTH = 96
_BARE_FORMULA = re.compile(r"[\w. +*/:^~(),=-]+", re.ASCII)
# R may respell these, and so rename a term.
_CHANGED_BY_R = re.compile(r"\*\*|\d\.|\.\d|\b0\d|\d{5}|\d[eE]")


def table_names(study: Study) -> list[str]:
    count = len(study.externals)
    return ["data", *("external" + (str(n + 1) if count > 1 else "") for n in range(count))]


def me_fit_call(study: Study, engine: str) -> str:
    analysis = study.analysis
    errors = [_description(error, study) for error in analysis.errors]
    arguments = [r_value(analysis.method), _formula(analysis), "data"]
    arguments += errors if len(errors) < 2 else [_call("list", errors)]
    stated = changed_arguments(analysis)
    if theta := stated.pop("theta", None):
        link = stated.pop("link", analysis.family.link)
        del stated["family"]
        arguments.append(f'family = MASS::negative.binomial({short_value(theta)}, "{link}")')
    arguments += [f"{name} = {_option(name, value)}" for name, value in stated.items()]
    return _call("me_fit", [*arguments, f"engine = {r_value(engine)}"])


def _formula(analysis: Analysis) -> str:
    text = analysis.formula
    is_bare = _BARE_FORMULA.fullmatch(text) and not _CHANGED_BY_R.search(text)
    return text if is_bare and all(map(is_plain_name, analysis._parsed.columns)) else r_value(text)


def _description(error: ErrorDescription, study: Study) -> str:
    fields = error._to_dict()
    arguments = [short_value(fields.pop("variable"))]
    arguments += [
        f"{k} = {short_value(v)}" for k, v in fields.items() if (k, v) != ("kind", "classical")
    ]
    if error._external is not None:
        index = study.sample.table_index(error)  # None where the method ignores the table.
        arguments.append(
            f"data = {'data.frame()' if index is None else table_names(study)[index + 1]}"
        )
    return _call(f"me_{error._type}", arguments)


def _option(name: str, value: Any) -> str:
    """An ErrorModel or a MeanModel is held as its fields, and has a constructor like its option."""
    if isinstance(value, list) and any(isinstance(each, Mapping) for each in value):
        return _call("list", [_option(name, each) for each in value])
    if not isinstance(value, Mapping):
        return short_value(value)
    if isinstance(value.get("law"), Mapping):  # A table of quantiles, which only Python can make.
        return f'structure({r_value(value, "  ")}, class = "me_{name}")'
    return _call(f"me_{name}", [f"{key} = {short_value(each)}" for key, each in value.items()])


def _call(function: str, arguments: Sequence[str]) -> str:
    """On one line if that fits, and otherwise filled over several."""
    if len(whole := f"{function}({', '.join(arguments)})") <= _WIDTH and "\n" not in whole:
        return whole
    lines = [arguments[0]]
    for argument in arguments[1:]:
        if "\n" in lines[-1] + argument or len(lines[-1]) + len(argument) > _WIDTH - 6:
            lines.append(argument)
        else:
            lines[-1] += f", {argument}"
    return f"{function}(\n  " + ",\n".join(lines).replace("\n", "\n  ") + "\n)"
