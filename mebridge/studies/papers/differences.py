"""The cells known to differ from the papers. docs/reproduction.md gives the evidence for each.

An entry excuses a cell only while it stays near its recorded value (recorded.py).
"""

from collections.abc import Collection
from typing import NamedTuple

from mebridge.studies.papers.table import Cell


class _Difference(NamedTuple):
    """``rows`` of None means every row."""

    name: str
    studies: Collection[str]
    methods: Collection[str]
    statistics: Collection[str]
    rows: Collection[int] | None = None


_SUMMARIES = ("mean", "median", "sd", "iq_sd", "coverage")
_KNOWN = (
    _Difference("reiter", ["guo-1", "guo-2", "guo-3"], ["MI-EC"], ["noncoverage"]),
    _Difference("bootstrap-mean", ["guo-3"], ["RP"], ["absolute_bias"], [5, 6]),
    _Difference("misprint", ["guo-1"], ["naive"], ["absolute_bias"], [4]),
    _Difference("formulas", ["freedman-3"], ["MR", "IM"], ["relative_se"]),
    _Difference("formulas", ["freedman-b1"], ["IM"], ["asymptotic_se"], [2, 3]),
    _Difference("recs-variance", ["zucker-2"], ["RECS"], ["sd"], [5]),
    _Difference("simex-c", ["zucker-3"], ["SIMEX-Q"], ["mean", "median", "coverage"]),
    _Difference("simex-a3", ["zucker-1"], ["SIMEX-Q"], ["mean", "median", "coverage"], [5, 6]),
    _Difference("huang-wang", ["zucker-1"], ["H&W"], _SUMMARIES, [3, 4, 5, 6]),
    _Difference("weighting", ["zucker-2"], ["H&W"], ["sd", "iq_sd"], [5, 6]),
    _Difference("huang-wang", ["zucker-2"], ["H&W"], _SUMMARIES),
    _Difference("weighting", ["zucker-3"], ["H&W"], _SUMMARIES),
    _Difference("no-root", ["zucker-2"], ["N&S"], [*_SUMMARIES, "failed"], [5, 6]),
    _Difference("no-root", ["zucker-3"], ["N&S"], ["failed"]),
    _Difference("taper", ["zucker-2"], ["N&S"], ["coverage"], [4]),
    _Difference("taper", ["zucker-3"], ["N&S"], ["coverage"], [3]),
    _Difference("mcmc", ["zucker-1"], ["MCMC"], _SUMMARIES, [5, 6]),
    _Difference("mcmc", ["zucker-2"], ["MCMC"], _SUMMARIES, [4, 6]),
    _Difference("mcmc", ["zucker-3"], ["MCMC"], _SUMMARIES, [3]),
)


def known_difference(study: str, cell: Cell) -> str:
    """The name of the documented difference that covers this cell; empty if there is none."""
    for known in _KNOWN:
        in_rows = known.rows is None or cell.row in known.rows
        in_columns = cell.method in known.methods and cell.statistic in known.statistics
        if study in known.studies and in_rows and in_columns:
            return known.name
    return ""
