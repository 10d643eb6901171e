"""A broken method must not pass a table, whichever kind of cell it breaks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from mebridge.studies.papers.catalogue import STUDIES, load_table
from mebridge.studies.papers.recorded import guarded_figure, recorded_figures
from mebridge.studies.papers.side_by_side import Judge
from mebridge.studies.public import reproduce
from tests.support import ROOT


def rejudged(result, estimates):
    table, chosen = load_table(result.study), set(result.cells[["row", "method"]].itertuples(False))
    lines = map(Judge(table, estimates).line, [c for c in table.cells if c[:2] in chosen])
    return replace(result, cells=pd.DataFrame(lines))


@pytest.fixture(scope="module")
def efficient():
    result = reproduce("freedman-1", rows=1, methods="ERC", replications=100)
    assert result.passed
    return result


def test_one_wild_estimate_does_not_widen_its_own_allowance(efficient):
    estimates = efficient.estimates.copy()
    estimates.loc[0, "estimate"] = 1e6
    assert rejudged(efficient, estimates).cells["verdict"].tolist() == ["differs"] * 2


@pytest.mark.parametrize(("failed", "verdict"), [(10, "agrees"), (11, "too few")])
def test_many_failures_leave_no_verdict_where_the_paper_has_none(efficient, failed, verdict):
    estimates = efficient.estimates.astype({"failure": object})
    estimates.loc[: failed - 1, "failure"] = "refused"
    assert set(rejudged(efficient, estimates).cells["verdict"]) == {verdict}


def test_a_documented_difference_excuses_only_its_recorded_size():
    result = reproduce("guo-1", rows=4, methods="naive", replications=25)
    assert "misprint" in result.cells["note"].tolist()
    assert result.passed
    shifted = result.estimates.assign(estimate=result.estimates["estimate"] - 0.1)
    bias = rejudged(result, shifted).cells.query("term == 'w' and statistic == 'absolute_bias'")
    assert bias[["verdict", "note"]].to_numpy().tolist() == [["differs", ""]]


@pytest.mark.parametrize(("factor", "note"), [(1, "formulas"), (1.001, ""), (np.nan, "")])
def test_a_formula_that_differs_from_the_paper_is_pinned(factor, note):
    table = load_table("freedman-3")
    cell = next(each for each in table.cells if each[:2] == (1, "MR"))
    judge = Judge(table, reproduce("freedman-3", rows=1).estimates)
    line = judge.line(cell._replace(formula=lambda: factor * cell.formula()))
    assert (line["verdict"], line["note"]) == ("differs", note)


@pytest.mark.parametrize(
    ("study", "row", "method"), [("freedman-1", 3, "RC1"), ("zucker-d", 1, "naive")]
)
def test_a_cell_that_no_paper_judges_is_held_to_the_recorded_run(study, row, method):
    result = reproduce(study, rows=row, methods=method, replications=40)
    assert result.passed
    doubled = result.estimates.assign(estimate=2 * result.estimates["estimate"])
    strayed = rejudged(result, doubled)
    assert not strayed.passed
    assert "our median is" in repr(strayed).partition("strayed")[2]
    assert "strayed" not in repr(result)


@pytest.mark.parametrize("study", STUDIES)
def test_the_record_is_the_full_size_run_in_the_docs(study):
    table, recorded = load_table(study), recorded_figures(study)
    cells = pd.read_csv(ROOT / "docs" / "reproduction" / f"{study}.csv")
    assert recorded.keys() == {guarded_figure(study, cell) for cell in table.cells} - {None}
    for cell, line in zip(table.cells, cells.itertuples(), strict=True):
        assert cell.formula or line.fits == table.full_size(cell.method)
        if cell[:4] in recorded:
            assert recorded[cell[:4]].value == pytest.approx(line.ours, abs=1e-5)
