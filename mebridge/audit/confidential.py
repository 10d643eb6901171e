"""What may be shown or stored when the data are confidential (docs/audits.md).

This lists what is allowed, so that whatever a new method adds is withheld by default.
"""

from dataclasses import replace

from mebridge._typing import Floats
from mebridge.results.fit import Fit
from mebridge.results.inference import SOURCE_STEPS
from mebridge.results.output import Output
from mebridge.results.steps import Step

ROWS_USED = "rows used"
_COUNTS = ("used", "dropped")
# Many resampled estimates and their seed would let a reader solve for each row's influence.
_MOST_VALUES_FOR_A_TERM = 8


def summaries_only(fit: Fit) -> Output:
    """The estimates, the row counts, and short tables that have a column for each term."""
    output = fit._output
    counts = Step.of(ROWS_USED, "exact", fit.steps[ROWS_USED][list(_COUNTS)], _COUNTS)
    terms = set(fit.params.index)
    steps = [
        step
        for step in output.steps
        if step.name == SOURCE_STEPS["fieller"]
        or (
            step.name != ROWS_USED
            and step.kind != "digest"
            and terms.issuperset(step.columns)
            and _is_short(len(step.rows), fit)
        )
    ]
    extras = {name: values for name, values in output.extras.items() if _is_summary(values, fit)}
    if fit.analysis._interval == "percentile" and output.estimate.limits is None:
        tests = {"limits": fit.conf_int().to_numpy(), "p_values": fit.pvalues.to_numpy()}
        output = replace(output, estimate=replace(output.estimate, **tests))
    return replace(output, steps=[counts, *steps], extras=extras, warnings=(), state=None)


def _is_summary(values: Floats, fit: Fit) -> bool:
    terms = len(fit.params)
    if values.size == 1:
        return True
    return values.ndim == 2 and terms in values.shape and _is_short(values.size // terms, fit)


def _is_short(length: int, fit: Fit) -> bool:
    study = fit._study
    tables = (study.table, study.sample.table, *study.externals, *study.sample.externals)
    return length <= _MOST_VALUES_FOR_A_TERM and length not in map(len, tables)
