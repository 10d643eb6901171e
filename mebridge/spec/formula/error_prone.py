"""Terms that have no meaning once a variable is measured with continuous error."""

from collections.abc import Collection

from mebridge._exceptions import MebridgeError, quoted
from mebridge.spec.formula.design import Design
from mebridge.spec.formula.encodings import Levels
from mebridge.spec.formula.expression import EQUALITIES
from mebridge.spec.formula.terms import Formula


def check_no_equalities(formula: Formula, names: Collection[str]) -> None:
    for variable in (each for each in formula.variables if each not in formula.strata):
        tests = [each for each in variable.expression.walk() if each.op in EQUALITIES]
        tests += [variable.expression] if variable.forced_categorical else []
        if found := [name for test in tests for name in test.columns if name in names]:
            raise MebridgeError(
                f"The error-prone variable {found[0]!r} is used in a categorical term, "
                f"{variable.label!r}, but added error would make every value different. For "
                "ranges of it use cut() or a comparison such as >, with simex. If it is a "
                "category that may be wrong, describe it with Misclassification."
            )


def check_intervals_are_filled(formula: Formula, design: Design, names: Collection[str]) -> None:
    """A value that error took to an interval with no column would pass for the reference level."""
    for index, encoding in design.encodings.items():
        variable = formula.variables[index]
        if not isinstance(encoding, Levels) or not encoding.intervals:
            continue
        count, prone = (
            len(encoding.intervals.breaks) - 1,
            set(variable.expression.columns) & {*names},
        )
        if prone and len(encoding.labels) < count:
            raise MebridgeError(
                f"Only {len(encoding.labels)} of the {count} intervals of {variable.label} have "
                f"rows, but the true {quoted(sorted(prone))} could lie in any. Remove breaks, so "
                "that each has some."
            )
