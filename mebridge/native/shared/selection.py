"""Decide, once for a study, whether its validated rows were chosen by their record."""

from dataclasses import replace

from mebridge.numerics.selection.decision import (
    BY_OUTCOME,
    BY_RECORD,
    Choice,
    is_by_record,
    is_plain,
)
from mebridge.results.steps import Step
from mebridge.spec.errors.base import RANDOM
from mebridge.spec.method import CORRECTED
from mebridge.spec.prepared import Study
from mebridge.spec.sample import ByRecord
from mebridge.spec.selection import candidates, is_internal, is_own_frame


def decide(study: Study) -> tuple[Study, list[Step]]:
    """The study with the decisions in its sample, which passes them on to its resamples."""
    analysis, found, steps = study.analysis, {}, []
    if analysis._spec.under_selection(analysis) != CORRECTED:
        return study, []
    varying = study.design.using(analysis._error_prone)
    exact = [j for j in range(len(study.design.columns)) if j not in varying]
    for error in analysis.errors:
        asked, stated = {}, error._selection
        if is_internal(error) and stated != RANDOM and analysis._estimator is None:
            asked = Choice.of(*candidates(study, error)).questions(stated)
        answers = {
            BY_RECORD: is_by_record(stated, asked),
            BY_OUTCOME: is_plain(asked, BY_OUTCOME),
        }
        if asked or answers[BY_RECORD]:
            name = f"selection of {error._variable}"
            steps.append(Step.of(name, "exact", list(answers.values()), answers))
        if asked:
            name, tests = f"selection tests of {error._variable}", zip(*asked.values(), strict=True)
            steps.append(Step.of(name, "variances", list(tests), asked, ("statistic", "df")))
        if answers[BY_RECORD]:
            found[error._variable] = ByRecord(
                answers[BY_OUTCOME], is_own_frame(study, error), exact
            )
    return replace(study, sample=replace(study.sample, by_record=found)), steps
