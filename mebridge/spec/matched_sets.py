"""The matched sets of a conditional logistic model (docs/outcome-models.md#matched-sets)."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge._typing import Ints
from mebridge.spec.errors.kinds import CLASSICAL
from mebridge.spec.formula.constants import evaluate_finite
from mebridge.spec.formula.terms import Formula
from mebridge.spec.remedies import OF_INDEPENDENT_ROWS, use
from mebridge.spec.sample import Sample
from mebridge.spec.survival import read_strata
from mebridge.spec.table import Table
from mebridge.spec.units import Units

if TYPE_CHECKING:
    from mebridge.spec.analysis import Analysis

# The exact likelihood holds a number for each of a set's rows and each count of its cases.
_MOST_STATES = 10**7


def sets_label(formula: Formula) -> str:
    """Also the name of the column that holds the sets as clusters."""
    return f"strata({', '.join(each.expression.label for each in formula.strata)})"


def informative_rows(formula: Formula, table: Table, rows: Ints) -> tuple[Ints, int]:
    """Those whose sets have a case and a control, and the number of other sets."""
    complete = table.take(rows)
    sets, outcome = read_strata(formula, complete), evaluate_finite(formula.response, complete)
    if not np.isin(outcome, (0, 1)).all():  # The outcome's own check will say so.
        return rows, 0
    sizes, cases = np.bincount(sets), np.bincount(sets, outcome)
    kept = (cases > 0) & (cases < sizes)
    if not kept.any():
        raise MebridgeError(
            f"No set of {sets_label(formula)} has both a case and a control, so there is nothing "
            "to compare. Check that it names the matched sets, and which rows have missing values."
        )
    places = np.flatnonzero(kept[sets])
    if not np.array_equal(
        evaluate_finite(formula.response, complete.take(places)), outcome[places]
    ):
        raise MebridgeError(
            f"The outcome {formula.response.label!r} depends on a summary of the data, which "
            "changes once sets with no case or no control are dropped. Write it as a number."
        )
    if (states := sizes * np.minimum(cases, sizes - cases)).max() > _MOST_STATES:
        raise MebridgeError(
            f"A set of {sets_label(formula)} has {sizes[states.argmax()]:,} rows, too many for the "
            "exact likelihood. If every set is large, use family='binomial' with the sets as a "
            "factor."
        )
    return rows[places], int((~kept).sum())


def with_sets(analysis: "Analysis", sample: Sample) -> Sample:
    """The sample with its sets, which are its clusters unless larger ones hold them."""
    label, sets = sets_label(analysis._parsed), read_strata(analysis._parsed, sample.table)
    table, cluster = sample.table.with_columns({label: sets.astype(float)}), sample.cluster
    if cluster and (split := Units(sets).differ(table.values[cluster])).any():
        if analysis._cluster or Units(sample.clusters).differ(sets).any():
            raise MebridgeError(
                f"The rows of a matched set must lie in one cluster, but {cluster!r} parts "
                f"{table.first(split)} from the rest of its set. In cluster=, name groups that "
                "hold whole sets, and with unit=, whole units too."
            )
        cluster = None
    by_row = analysis.options["variance"] in OF_INDEPENDENT_ROWS
    if not (by_row or sets.any()):
        raise MebridgeError(
            f"{label} puts every row in one set, and this variance compares sets. Check the column."
        )
    return replace(sample, table=table, cluster=cluster or label, sets=sets, tests_by_row=by_row)


def dropped_sets_warnings(dropped: int, sets: Ints | None) -> list[str]:
    if sets is None or not dropped:
        return []
    return [
        "Matched sets with no case or no control among their complete rows say nothing about the "
        f"coefficients, and were dropped: {dropped:,} of {dropped + sets.max() + 1:,}."
    ]


def check_calibration_in_sets(analysis: "Analysis") -> None:
    """These need each set's true mean, which does not cancel and which a few rows cannot give."""
    errors = analysis.errors
    obstacles = {
        f"variant={analysis.options['variant']!r}": analysis.options["variant"] != "standard",
        "an external table": any(error._external is not None for error in errors),
        "error that is not classical": any(error._kind != CLASSICAL for error in errors),
        "unit=": any(error._unit for error in errors),
    }
    for obstacle, is_present in obstacles.items():
        if is_present:
            remedy = "Use variant='standard'." if "variant" in obstacle else use(analysis, "simex")
            raise MebridgeError(
                "In matched sets, calibration works on differences within each set, which it "
                f"cannot do with {obstacle}. {remedy}"
            )
