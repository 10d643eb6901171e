"""`mebridge audit`, `replay` and `export`."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from mebridge._resources import FIXTURES
from tests.audit.bundles import command, edited
from tests.support import ROOT

ANALYSIS = """
method = "simex"
data = "cohort.csv"
formula = "y ~ w + group"
simulations = 5
error = [{ type = "validation", variable = "w", truth = "x", data = "cohort_external.csv" }]
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("cohort.csv", "cohort_external.csv"):
        shutil.copy(FIXTURES / "data" / name, tmp_path)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.r
def test_a_bundle_made_with_r_replays_without_r_and_with_it(folder, capsys):
    arguments = "a.toml", "-o", "a.zip", "--engine", "r:bundled", "--report", "a.json"
    assert command(capsys, "audit", *arguments)[0] == 0
    assert json.loads((folder / "a.json").read_text())["evidence"]["live"]
    for path in [*folder.glob("*.csv"), folder / "a.toml"]:
        path.unlink()

    no_r = os.environ | {"PATH": str(folder), "R_HOME": "", "PYTHONPATH": str(ROOT)}
    replay = [sys.executable, "-m", "mebridge", "replay", "a.zip"]
    done = subprocess.run(replay, env=no_r, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Python now against stored R" in done.stdout
    assert "R was not found" in done.stdout

    status, text = command(capsys, "replay", "a.zip")
    assert (status, "R now against stored R" in text, "Not run" in text) == (0, True, False)
    assert command(capsys, "export", "a.zip", "-o", "a.R")[0] == 0

    def change(result):
        result["estimate"]["values"][1] += 1e-5

    for reseal, expected in ((False, 2), (True, 1)):
        edited(folder / "a.zip", folder / "b.zip", "results/b.json", change, reseal=reseal)
        assert command(capsys, "replay", "b.zip", "--report", "b.json")[0] == expected
    assert json.loads((folder / "b.json").read_text())["first_divergence"] == "estimates"


@pytest.mark.r
def test_a_confidential_bundle_replays_only_with_its_data(folder, capsys):
    assert command(capsys, "audit", "a.toml", "-o", "a.zip", "--confidential")[0] == 0
    replay = "replay", "a.zip", "--recorded"
    assert command(capsys, *replay)[0] == 2
    assert command(capsys, *replay, "--data", "a.toml", "--report", "r.json")[0] == 0
    assert json.loads((folder / "r.json").read_text())["confidential"]
    tables = "--data", "cohort.csv", "--external", "cohort_external.csv"
    assert command(capsys, *replay, *tables)[0] == 0
    assert command(capsys, "export", "a.zip", "-o", "a.R")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("audit a.toml -o a.toml", "named twice"),
        ("audit a.toml -o cohort.csv", "named like an input"),
        ("audit a.toml -o a.html", "Use --report"),
        ("audit a.toml -o a.zip --report a.pdf", "End the name"),
        ("audit a.toml -o a.zip --engine python", "R reference"),
        ("replay cohort.csv", "not a mebridge bundle"),
        ("export a.toml -o a.R --engine r:mecor", "engine"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(folder, capsys, arguments, message):
    status, text = command(capsys, *arguments.split())
    assert (status, message in text, len(list(folder.iterdir()))) == (2, True, 3)


def test_export_needs_no_r(folder, capsys):
    assert command(capsys, "export", "a.toml", "-o", "a.R")[0] == 0
    assert "\nbundled_simex <- function" in (folder / "a.R").read_text()


def test_verify_reports_what_it_left_out(folder, capsys):
    reports = "--report", "q.json", "--report", "q.html"
    assert command(capsys, "verify", "--recorded", "--match", "naive/linear", *reports)[0] == 0
    content = json.loads((folder / "q.json").read_text())
    assert (content["verdict"], content["counts"]["recorded"]) == ("incomplete", 1)
    assert content["counts"]["not run"] == len(content["comparisons"]) - 1
    assert "Not every comparison was run" in (folder / "q.html").read_text(encoding="utf-8")
