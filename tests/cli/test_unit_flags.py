"""--unit and an analysis file's unit give what Python gives, and a lost unit is never silent."""

import json
import shlex

import pytest

import mebridge as mb
from mebridge.cli.main import main

FLAGS = 'regression_calibration d.csv "y ~ w + air"'
FILE = """method = "regression_calibration"
data = "d.csv"
formula = "y ~ w + air"
error = [{ type = "known", variable = ["w", "air"], sd = [0.4, 0.3], unit = "id" }]
"""


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = mb.load_example("visits")
    # As floats, these identifiers would run together.
    table.assign(id=2**62 + table.id.str[1:].astype(int)).to_csv("d.csv", index=False)
    (tmp_path / "a.toml").write_text(FILE)

    def run(line):
        with pytest.raises(SystemExit) as stop:
            main(["fit", *shlex.split(line), "--format", "json"])
        printed = capsys.readouterr()
        return (json.loads(printed.out) if stop.value.code == 0 else None), printed.err

    return run


@pytest.mark.parametrize(
    ("line", "units"),
    [
        (f"{FLAGS} --sd w=0.4 --sd air=0.3 --unit id", ["id", "id"]),
        (f"{FLAGS} --sd w=0.4 --sd air=0.3 --unit air=clinic --unit id", ["id", "clinic"]),
        ("a.toml", ["id"]),
    ],
)
def test_each_variable_gets_its_unit(fit, line, units):
    report, _ = fit(line)
    assert [error["unit"] for error in report["analysis"]["error"]] == units


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{FLAGS} --sd w=0.4 --unit z=id", "needs a description"),
        (f"{FLAGS} --sd w=0.4 --unit id --unit clinic", "two columns"),
        (f"{FLAGS} --sd w,air=0.4,0.3 --unit w=id", "one description"),
        (f"{FLAGS} --sd w=0.4 --unit who", "no column 'who'"),
        ("a.toml --sd w=0.3", "To keep it, add --unit w=id"),
    ],
)
def test_a_mistake_is_named(fit, line, words):
    assert words in " ".join(fit(line)[1].split())
