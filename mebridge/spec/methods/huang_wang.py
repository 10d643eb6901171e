"""Huang and Wang's correction: its options, and the replicates and terms that it needs."""

import numpy as np

from mebridge._exceptions import MebridgeError, quoted
from mebridge._typing import Floats
from mebridge.spec.analysis import Analysis
from mebridge.spec.errors import Replicates
from mebridge.spec.method import SAMPLING, Method, Offer
from mebridge.spec.options import choice
from mebridge.spec.prepared import Study
from mebridge.spec.remedies import or_use, use
from mebridge.spec.sample import Sample


def measures_by_occasion(analysis: Analysis, sample: Sample) -> Floats:
    """Variables × rows × occasions. An occasion is blank unless every variable is seen on it."""
    columns = [error._partial_columns for error in analysis.errors]
    shared = min(map(len, columns))
    values = sample.table.values
    measures = np.array([np.column_stack([values[c] for c in own[:shared]]) for own in columns])
    return np.where(np.isnan(measures).any(axis=0), np.nan, measures)


class HuangWang(Method):
    title = "Huang and Wang's nonparametric correction"
    options = {"variance": choice("bootstrap"), **SAMPLING}
    error_types = (Replicates,)
    families = ("binomial",)
    reviews = ("heavy_tails",)
    terms = "alone"
    offers = (
        Offer(
            120,
            "Independent replicates; the intercept is not to be trusted",
            "Assumes independent repeats, and errors without heavy tails, but no distribution for "
            "them or the true values. Needs a large sample.",
            title="Huang and Wang",
        ),
    )

    def check(self, analysis: Analysis) -> None:
        if analysis.family.link != "logit":
            raise MebridgeError(
                f"huang_wang needs the logit link, not {analysis.family.link}. "
                + use(analysis, "simex", "regression_calibration")
            )
        if not analysis._parsed.has_intercept:
            raise MebridgeError(
                "huang_wang needs an intercept, which absorbs the error's distribution. Keep it."
            )

    def check_data(self, study: Study) -> list[str]:
        variables = study.analysis._error_prone
        for column in study.design.columns:
            stands_alone = len(column.parts) == 1 and column.is_linear_in(variables)
            if column.uses(variables) and not stands_alone:
                raise MebridgeError(
                    f"huang_wang cannot correct {column.name!r}: an error-prone variable must "
                    "enter on its own, with one slope. " + use(study, "simex", "corrected_score")
                )
        measures = measures_by_occasion(study.analysis, study.sample)
        if (short := np.sum(~np.isnan(measures[0]), axis=1) < 2).any():
            raise MebridgeError(
                f"huang_wang needs two replicates of {quoted(variables)} in every row, but "
                f"{short.sum():,} rows have fewer, such as {study.sample.table.first(short)}. "
                "Drop them if they are a random subset." + or_use(study, "regression_calibration")
            )
        return []

    def describe_variance(self, analysis: Analysis) -> str:
        return f"bootstrap, {analysis.options['bootstrap']} resamples"


METHOD = HuangWang()
