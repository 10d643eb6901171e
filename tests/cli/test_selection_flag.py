"""--selection reaches the descriptions that have validated rows, and no others."""

import json
import shlex

import pytest

import mebridge as mb
from mebridge.cli.main import main

FLAGS = 'corrected_score d.csv "y ~ w + z"'
FILE = """method = "corrected_score"
data = "d.csv"
formula = "y ~ w + z"
error = [{ type = "validation", variable = "w", truth = "x", selection = "random" }]
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    mb.load_example("review").to_csv("d.csv", index=False)
    (tmp_path / "a.toml").write_text(FILE)

    def printed(line):
        with pytest.raises(SystemExit):
            main(["fit", *shlex.split(line), "--format", "json"])
        return capsys.readouterr()

    return printed


def test_the_flag_says_what_an_analysis_file_says(run):
    lines = (
        "a.toml",
        f"{FLAGS} --validation w=x --selection random",
        "a.toml --selection w=recorded",
    )
    filed, flagged, changed = (json.loads(run(line).out) for line in lines)
    assert filed == flagged != changed


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{FLAGS} --sd w=0.5 --selection recorded", "such as --validation w=x"),
        (f"{FLAGS} --validation w=x --selection high", "'random', 'recorded'"),
        (f"{FLAGS} --validation w=x --selection random --selection recorded", "two answers"),
        ("a.toml --validation w=x", "add --selection w=random"),
    ],
)
def test_a_mistake_is_named(run, line, words):
    assert words in " ".join(run(line).err.split())
