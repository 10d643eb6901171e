"""The bundled R functions that one analysis can reach, found without running R."""

import re
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from mebridge._resources import R_FILES
from mebridge.spec.errors.kinds import BERKSON, MULTIPLICATIVE
from mebridge.spec.formula.expression import EQUALITIES
from mebridge.spec.formula.functions import role_of
from mebridge.spec.prepared import Study

# The files only define functions, each from the first column, under any comment that belongs to it.
_DEFINITION = re.compile(r"^(?:#.*\n)*([A-Za-z][\w.]*) <- .*\n(?:(?:[ )}].*)?\n)*", re.MULTILINE)
_TEXT_OR_COMMENT = re.compile(r"""\"(?:[^"\\]|\\.)*\"|'(?:[^'\\]|\\.)*'|#.*""")
_NAME = re.compile(r"(?<![\w.$])(?<!::)[A-Za-z][\w.]*")


class _Function(NamedTuple):
    file: str
    text: str


@cache
def bundled_functions() -> dict[str, _Function]:
    return {
        found[1]: _Function(file.name, found[0].rstrip())
        for file in R_FILES
        for found in _DEFINITION.finditer(file.read_text(encoding="utf-8"))
    }


def functions_used(study: Study, code: str, by_name: Iterable[str]) -> str:
    """The source of what ``code`` calls, and of the functions that R looks up ``by_name``."""
    functions, unreached = bundled_functions(), _never_called(study)
    waiting, used = [*by_name, *_names_in(code)], set()
    while waiting:
        if (name := waiting.pop()) in functions and name not in used and name not in unreached:
            used.add(name)
            waiting += _names_in(functions[name].text)
    parts, file = [], None
    for name, function in functions.items():
        if name in used:
            parts += [f"# ---- {function.file}"] * (file != function.file) + [function.text]
            file = function.file
    return "\n\n".join(parts)


def _names_in(code: str) -> list[str]:
    return _NAME.findall(_TEXT_OR_COMMENT.sub("", code))


def _never_called(study: Study) -> set[str]:
    """The ways into features that this analysis lacks. Shared code names them, behind a test."""
    return {name for is_used, names in _features(study) if not is_used for name in names}


def _features(study: Study) -> list[tuple[object, tuple[str, ...]]]:
    analysis, options = study.analysis, study.analysis.options
    kinds, model = {error._kind for error in analysis.errors}, analysis._model
    written = analysis._parsed.operations
    roles = set(map(role_of, written))
    return [
        ("basis" in roles, ("learnt_basis",)),
        (written & {"ns", "bs"}, ("spline_basis",)),
        ("poly" in written, ("polynomial_basis",)),
        (written & {"rcs", "rcspline.eval"}, ("restricted_cubic_basis",)),
        ("cut" in written, ("learnt_intervals",)),
        ("summary" in roles, ("summary_value",)),
        (written & {":", "seq"}, ("sequence_value",)),
        ("scale" in written, ("scale_call",)),
        (written & set(EQUALITIES), ("equality_call",)),
        (written & {"C", "relevel"}, ("patsy_reference", "reference_level")),
        (model.has_risk_sets, ("cox_model", "coxph_for_simex")),
        (model.is_survival and not model.has_risk_sets, ("log_time_model",)),
        (model.is_ordered, ("ordinal_model",)),
        (model.has_levels and not model.is_ordered, ("multinomial_model",)),
        (model.is_matched, ("matched_model",)),
        (model.is_survival, ("status_indicator", "follow_up_matrix")),
        (model.has_shape, ("negative_binomial_shape",)),
        (model.stops_as_r, ("default_glm_fit", "default_coxph")),
        (study.externals, ("usable_external_rows",)),
        (analysis._misclassified, ("misclassification_law", "further_misclassification")),
        (analysis._misclassified, ("check_misclassified_levels", "run_mcsimex")),
        (analysis.method == "changelm", ("change_baseline", "prepare_change_study")),
        (MULTIPLICATIVE in kinds, ("calibration_by_log_moments",)),
        (BERKSON in kinds, ("berkson_calibration_reply", "check_berkson")),
        ("error_model" in options, ("stated_error_model",)),
        (options.get("empirical"), ("contrast_noise",)),
        (options.get("variance") == "bootstrap", ("bootstrap_variance",)),
        (options.get("variance") == "delta", ("delta_covariance",)),
        (options.get("variant") == "substudy", ("substudy_calibration_reply",)),
        (options.get("variant") == "efficient", ("efficient_calibration_reply",)),
    ]
