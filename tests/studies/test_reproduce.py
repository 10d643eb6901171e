"""A small seeded slice of each study, and `mebridge reproduce`."""

import json
import subprocess
import sys
from dataclasses import replace
from io import StringIO

import pandas as pd
import pytest

from mebridge import MebridgeError
from mebridge.cli.main import main
from mebridge.studies.papers import reproduction
from mebridge.studies.papers.catalogue import STUDIES, load_table
from mebridge.studies.papers.differences import known_difference
from mebridge.studies.public import reproduce
from tests.support import ROOT


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["reproduce", *arguments])
    return stop.value.code, *capsys.readouterr()


@pytest.mark.parametrize(
    ("study", "row", "methods"),
    [
        ("guo-1", 12, ["naive", "CC", "MI-EC"]),
        ("guo-2", 8, ["naive", "RP"]),
        ("guo-3", 5, ["naive"]),
        ("freedman-1", 6, None),
        ("freedman-2", 13, ["naive", "ERC", "MR"]),
        ("freedman-b1", 4, ["ERC"]),
        ("zucker-1", 6, ["naive", "RECS", "SIMEX-Q"]),
        ("zucker-2", 6, ["naive", "RECS"]),
        ("zucker-3", 2, ["naive"]),
        ("yanez", 4, None),
    ],
)
def test_a_slice_agrees_with_the_paper(study, row, methods):
    result = reproduce(study, rows=row, methods=methods, replications=25)
    assert set(result.cells["verdict"]) == {"agrees"}, result
    assert result.passed
    assert not result.full_size


def test_the_slower_comparators_run():
    result = reproduce("zucker-1", rows=1, methods=["N&S", "H&W", "MCMC"], replications=2)
    assert result.estimates["estimate"].between(0.2, 4).all()
    assert set(result.cells["verdict"]) == {"too few"}
    assert not result.passed


def test_a_study_with_no_published_figures_says_so():
    cells = reproduce("zucker-d", rows=1, replications=20).cells
    assert set(cells["verdict"]) == {"unpublished"}
    medians = cells[cells["statistic"] == "median"].set_index("method")["ours"]
    assert abs(medians["RECS"] - 1) < abs(medians["naive"] - 1)


def test_moments_that_do_not_settle_are_not_judged():
    cells = reproduce("freedman-1", rows=[1, 5], methods="RC1", replications=20).cells
    assert cells["verdict"].tolist() == ["agrees"] * 2 + ["unsettled"] * 2
    assert cells["note"][2].startswith("our median is 0.")


@pytest.mark.parametrize("study", STUDIES)
def test_every_cell_has_a_setting_that_can_give_it(study):
    table = load_table(study)
    assert {cell.row for cell in table.cells} == set(range(1, len(table.labels) + 1))
    assert len({cell[:4] for cell in table.cells}) == len(table.cells)
    for cell in (each for each in table.cells if not each.formula):
        assert cell.method in table.settings[cell.row - 1].methods
        assert cell.term in table.settings[cell.row - 1].truth


@pytest.mark.parametrize("study", STUDIES)
def test_the_docs_report_every_cell_and_explain_every_miss(study):
    cells = pd.read_csv(ROOT / "docs" / "reproduction" / f"{study}.csv")
    page = (ROOT / "docs" / "reproduction.md").read_text(encoding="utf-8")
    for cell, line in zip(load_table(study).cells, cells.itertuples(), strict=True):
        assert cell[:4] == (line.row, line.method, line.term, line.statistic)
        assert line.published == pytest.approx(cell.printed.value, abs=1e-5, nan_ok=True)
        if line.verdict == "differs":
            assert f"\n### {known_difference(study, cell)}\n" in page
            assert f"| {' | '.join(map(str, (study, *cell[:4])))} |" in page


def test_the_wrong_design_is_caught(monkeypatch, capsys):
    table = load_table("freedman-1")
    swapped = replace(table, settings=table.settings[::-1])
    monkeypatch.setattr(reproduction, "load_table", lambda _: swapped)
    status, out, _ = run(capsys, "freedman-1", "--row=1", "--method=naive", "--replications=20")
    assert status == 1
    assert "differs" in out
    assert "Differences not documented: 1" in out


def test_a_cell_does_not_depend_on_what_else_is_run():
    alone = reproduce("guo-1", rows=2, methods="MI-EC", replications=3).estimates
    among = reproduce("guo-1", rows=[1, 2], methods=["CC", "MI-EC"], replications=4).estimates
    among = among.query("row == 2 and method == 'MI-EC' and replication <= 3")
    pd.testing.assert_frame_equal(alone, among.reset_index(drop=True), check_exact=True)
    other = reproduce("guo-1", rows=2, methods="MI-EC", replications=3, seed=2).estimates
    assert (other["estimate"] != alone["estimate"]).all()


def test_the_formats_hold_the_same_cells(capsys):
    arguments = "freedman-3", "--method=RC1", "--method=RC2"
    status, out, _ = run(capsys, *arguments, "--format=json")
    cells = pd.DataFrame(json.loads(out)["cells"])
    assert (status, len(cells), set(cells["verdict"])) == (0, 32, {"agrees"})
    from_csv = pd.read_csv(StringIO(run(capsys, *arguments, "--format=csv")[1]))
    assert from_csv["ours"].tolist() == pytest.approx(cells["ours"].tolist())


@pytest.mark.parametrize(
    ("study", "options", "message"),
    [
        ("guo1", {}, "Did you mean 'guo-1'"),
        ("guo-1", {"rows": 13}, "from 1 to 12"),
        ("guo-1", {"rows": []}, "no cell"),
        ("guo-1", {"methods": "miec"}, "Did you mean 'MI-EC'"),
        ("freedman-1", {"rows": 2, "methods": "RC2"}, "no cell"),
        ("guo-1", {"replications": 1}, "replications must be"),
        ("freedman-3", {"replications": 50}, "formulas alone"),
        ("guo-1", {"seed": None}, "seed must be"),
        ("guo-1", {"n_jobs": 0}, "n_jobs cannot be 0"),
        ("guo-1", {"checkpoint": True}, "file's path"),
    ],
)
def test_bad_arguments_are_refused(study, options, message):
    with pytest.raises(MebridgeError, match=message):
        reproduce(study, **options)


def test_help_lists_the_studies_and_imports_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "mebridge", "reproduce", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert all(study in done.stdout for study in STUDIES)
    assert not any(name in done.stderr for name in ("numpy", "pandas", "joblib", "distributed"))
