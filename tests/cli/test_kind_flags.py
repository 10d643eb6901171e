"""--kind changes the variables that it names and no others, and a lost kind is never silent."""

import json
import shlex

import pytest

import mebridge as mb
from mebridge.cli.main import main

FLAGS = 'regression_calibration d.csv "y ~ w + v"'
M, C = "multiplicative", "classical"
CLASSICAL_V = """--error 'type="known", variable="v", sd=0.05, kind="classical"'"""
FILE = """method = "regression_calibration"
data = "d.csv"
formula = "y ~ w + v"
[[error]]
type = "known"
kind = "multiplicative"
"""


@pytest.fixture
def data(tmp_path, monkeypatch):
    table = mb.load_example("exposure")
    table = table.assign(w=table.dust1, v=table.z + 10, x=table.z + 10 + table.index % 3 / 10)
    monkeypatch.chdir(tmp_path)
    table.to_csv("d.csv", index=False)
    (tmp_path / "a.toml").write_text(FILE + 'variable = "w"\nsd = 0.4')
    (tmp_path / "both.toml").write_text(FILE + 'variable = ["w", "v"]\nsd = [0.4, 0.05]')
    return table


@pytest.fixture
def fit(data, capsys):
    def run(line, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["fit", *shlex.split(line), "--format", "json"])
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed

    return run


@pytest.mark.parametrize(
    ("line", "w", "v"),
    [
        (f"{FLAGS} --sd w,v=0.4,0.05 --kind w={M}", M, C),
        (f"{FLAGS} --cov w,v=0.16,0/0,0.0025 --kind w={M} --kind v={C}", M, C),
        (f"{FLAGS} --sd w=0.4 --sd v=0.05 --kind v={C} --kind {M}", M, C),
        (f"{FLAGS} --sd w=0.4 --sd v=0.05 --kind {M} --kind v={C}", M, C),
        (f"{FLAGS} --sd w=0.4 --kind w={M} {CLASSICAL_V}", M, C),
        (f"{FLAGS} --sd w,v=0.4,0.05 --kind w={M} --kind v={M}", M, M),
        (f"{FLAGS} --sd w,v=0.4,0.05 --kind w,v={M}", M, M),
        (f"{FLAGS} --sd w,v=0.4,0.05 --kind {M} --kind {M}", M, M),
        (f"both.toml --kind v={C}", M, C),
        (f"both.toml --kind {C}", C, C),
    ],
)
def test_each_variable_gets_its_own_kind(fit, data, line, w, v):
    errors = [mb.Known("w", sd=0.4, kind=w), mb.Known("v", sd=0.05, kind=v)]
    expected = mb.regression_calibration("y ~ w + v", data, errors)
    assert json.loads(fit(line).out)["params"] == pytest.approx(dict(expected.params), rel=1e-9)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (f"--cov w,v=0.16,0.01/0.01,0.0025 --kind w={M}", "must be of one kind"),
        (f"--cov w,v=0.16,0.01/0.01,0.0025 --kind w={M} --kind v={C}", "must be of one kind"),
        (f"--sd w,v=0.4 --kind w={M}", "1 value(s) for 2"),
        (f"--sd w=0.4 --kind v={M}", "'v', whose error is not described"),
        ("--sd w=0.4 --kind w=lognormal", "'lognormal'"),
    ],
)
def test_conflicts_are_refused(fit, flags, words):
    assert words in fit(f"{FLAGS} {flags}", status=2).err


@pytest.mark.parametrize(
    ("flags", "meant", "words"),
    [
        (f"--sd v=0.05 --kind berkson --kind {M}", f"--sd v=0.05 --kind {M}", "given twice"),
        (f"--sd v=0.05 --kind v={C} --kind v={M}", f"--sd v=0.05 --kind {M}", "'v' is given twice"),
        (f"{CLASSICAL_V} --kind v={M}", f"--sd v=0.05 --kind {M}", "'v' is given twice"),
        (f"{CLASSICAL_V} --kind {M}", f"--sd v=0.05 --kind {M}", "'v' is given twice"),
        (
            "--validation v=x --external absent.csv --external d.csv",
            "--validation v=x --external d.csv",
            "two tables",
        ),
    ],
)
def test_a_flag_that_overrides_another_says_so(fit, flags, meant, words):
    overridden, plain = fit(f"{FLAGS} {flags}"), fit(f"{FLAGS} {meant}")
    assert json.loads(overridden.out)["params"] == json.loads(plain.out)["params"]
    assert words in overridden.err
    assert words not in plain.err


def test_a_named_external_table_beats_a_bare_one(fit):
    named = f"{FLAGS} --validation v=x --external v=d.csv"
    assert fit(f"{named} --external absent.csv").out == fit(named).out


@pytest.mark.parametrize("flags", ["--sd w=0.4", "--sensitivity --sd w=0.3,0.4"])
def test_flags_that_drop_a_files_kind_say_so(fit, flags):
    dropped = fit(f"a.toml {flags}")
    assert f"add --kind w={M}" in dropped.err
    assert "kind is dropped" in str(json.loads(dropped.out)["warnings"])
    for kind in (f"w={M}", f"w={C}", M, C):
        assert "dropped" not in fit(f"a.toml {flags} --kind {kind}").err


def test_the_advised_flags_work(fit):
    assert fit(f"a.toml --sd w=0.4 --kind w={M}").out == fit("a.toml").out
    assert "give the size with --sd" in fit("both.toml --validation v=x").err
    assert "dropped" not in fit(f"both.toml --validation v=x --kind v={C}").err
