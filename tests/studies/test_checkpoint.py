"""An interrupted study resumes, and a checkpoint serves only the run that made it."""

import shutil
import sqlite3
import subprocess
import sys
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mebridge import ErrorModel, MebridgeError, MebridgeWarning
from mebridge._source import source_digest
from mebridge.cli.main import main
from mebridge.studies import checkpoint, runner
from mebridge.studies.papers import guo
from mebridge.studies.public import Scenario, reproduce, simulate
from mebridge.studies.setting import Method, Record
from tests.support import ROOT

SLICE = {"rows": 1, "methods": "naive"}
SCENARIO = Scenario(n=50, effect=1, error_sd=0.5, methods={"naive": {}})
# Written by release 0.1.0 (commit 44fa349), with the calls below. Never write them again.
RELEASED = ROOT / "tests" / "studies" / "checkpoints"
# Dies with no clean-up, in the middle of saving its third block.
DYING_RUN = """
import os, sys
from mebridge.studies.checkpoint import Checkpoint
from mebridge.cli.main import main
from mebridge.studies.public import reproduce

save = Checkpoint.save
def save_or_die(self, records):
    if min(key.replication for key in records) > 20:
        self._database.execute("BEGIN")
        self._database.execute("DELETE FROM fits")
        os._exit(9)
    save(self, records)
Checkpoint.save = save_or_die
reproduce("guo-1", rows=1, methods="naive", replications=40, checkpoint=sys.argv[1])
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.sqlite"


@pytest.fixture
def fitted(monkeypatch):
    """Gains an item for each fit that is really made."""
    calls, attempt = [], runner._attempt
    monkeypatch.setattr(runner, "_attempt", lambda *given: calls.append(1) or attempt(*given))
    return calls


def execute(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(statement)


def test_a_killed_run_resumes_where_it_stopped(path, fitted):
    assert subprocess.run([sys.executable, "-c", DYING_RUN, path], cwd=ROOT).returncode == 9
    resumed = reproduce("guo-1", **SLICE, replications=40, checkpoint=path)
    assert len(fitted) == 20
    whole = reproduce("guo-1", **SLICE, replications=40)
    pd.testing.assert_frame_equal(resumed.estimates, whole.estimates, check_exact=True)
    pd.testing.assert_frame_equal(resumed.cells, whole.cells, check_exact=True)


def test_a_run_can_grow_or_shrink(path, fitted):
    simulate(SCENARIO, replications=3, seed=1, checkpoint=path)
    more = SCENARIO.replace(methods=["naive", "method_of_moments"])
    grown = simulate(more, replications=5, seed=1, checkpoint=path)
    assert len(simulate(more, replications=2, seed=1, checkpoint=path).estimates) == 2 * 2 * 2
    assert len(fitted) == 10
    assert grown.table.equals(simulate(more, replications=5, seed=1).table)


def test_another_run_is_refused(path):
    simulate(SCENARIO, replications=2, seed=1, checkpoint=path)
    before = path.read_bytes()
    for scenario, seed, message in [
        (SCENARIO, 2, "its seed is 1, not 2"),
        (SCENARIO.replace(n=51), 1, "its design differs"),
        (SCENARIO.replace(methods={"naive": {"variance": "sandwich"}}), 1, "its method naive"),
    ]:
        with pytest.raises(MebridgeError, match=message):
            simulate(scenario, replications=2, seed=seed, checkpoint=path)
    with pytest.raises(MebridgeError, match="its study is simulation, not guo-1"):
        reproduce("guo-1", checkpoint=path)
    assert path.read_bytes() == before


def test_scenarios_can_be_appended(path, fitted):
    both = [SCENARIO, SCENARIO.replace(n=60, covariate_effect=1)]
    first = simulate(SCENARIO, replications=3, seed=1, checkpoint=path)
    grown = simulate(both, replications=3, seed=1, checkpoint=path)
    assert simulate(SCENARIO, replications=3, seed=1, checkpoint=path).table.equals(first.table)
    assert len(fitted) == 6
    for others, row in ((both[::-1], 1), ([SCENARIO, SCENARIO.replace(n=70)], 2)):
        with pytest.raises(MebridgeError, match=f"design differs in row {row}"):
            simulate(others, replications=3, seed=1, checkpoint=path)
    assert grown.estimates.equals(simulate(both, replications=3, seed=1).estimates)


def test_other_code_with_the_same_fits_is_spot_checked_once(path, fitted, monkeypatch):
    first = simulate(SCENARIO, replications=3, seed=1, checkpoint=path)
    monkeypatch.setattr(checkpoint, "__version__", "99")
    monkeypatch.setattr(checkpoint, "CODE", "mebridge 99")
    with pytest.warns(MebridgeWarning, match="spot-checked"):
        again = simulate(SCENARIO, replications=3, seed=1, checkpoint=path)
    assert again.estimates.equals(first.estimates)
    with warnings.catch_warnings(action="error"):
        simulate(SCENARIO, replications=3, seed=1, checkpoint=path)
    assert len(fitted) == 3 + 1


def test_other_code_with_other_fits_is_refused(path, monkeypatch):
    reproduce("guo-1", **SLICE, replications=2, checkpoint=path)
    monkeypatch.setattr(guo, "_MAIN_ROWS", 300)
    monkeypatch.setattr(checkpoint, "CODE", "edited")
    # A run that reuses nothing must not vouch for the rest of the file.
    reproduce("guo-1", rows=2, methods="naive", replications=2, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(MebridgeError, match="replication 1 of naive in row 1 was refitted"):
        reproduce("guo-1", rows=[1, 2, 3], replications=4, checkpoint=path)
    assert path.read_bytes() == before


def test_a_users_function_is_always_spot_checked(path):
    scale = [1.0]

    def estimator(table):
        slope, intercept = np.polyfit(table["w"], table["y"], 1)
        return pd.Series({"Intercept": intercept, "w": scale[0] * slope})

    options = {"estimator": estimator, "simulations": 2, "variance": "bootstrap", "bootstrap": 5}
    scenario = SCENARIO.replace(methods={"simex": options})
    simulate(scenario, replications=2, seed=1, checkpoint=path)
    scale[0] = 2.0
    with pytest.raises(MebridgeError, match="was refitted"):
        simulate(scenario, replications=2, seed=1, checkpoint=path)


def test_what_counts_as_the_same_fit():
    def record(estimate, error=2.0):
        return Record([[estimate, error, -4.0, 4.0]], None, False, 0.0)

    failed = Record([], "a reason", False, 0.0)
    assert record(0.0).agrees_with(record(1e-6))
    assert not record(0.0).agrees_with(record(3e-6))
    assert not record(0.0).agrees_with(record(0.0, 2.0001))
    for error in (np.nan, np.inf):
        assert record(1.0, error).agrees_with(record(1.0 + 1e-9, error))
        assert not record(1.0, error).agrees_with(record(1.1, error))
    assert failed.agrees_with(failed._replace(failure="other words"))
    assert not failed.agrees_with(record(0.0))
    assert not record(0.0).agrees_with(failed)


def test_the_digest_follows_the_source_but_not_its_line_endings(tmp_path):
    module = tmp_path / "guo.py"
    module.write_bytes(b"a = 1\nb = 2\n")
    first = source_digest(tmp_path)
    module.write_bytes(b"a = 1\r\nb = 2\r\n")
    (tmp_path / ".#guo.py").write_text("an editor's lock")
    assert source_digest(tmp_path) == first
    module.write_bytes(b"a = 1\nb = 3\n")
    assert source_digest(tmp_path) != first


def with_lambdas(*lambdas):
    methods = {
        "naive": {},
        "simex": {"lambdas": np.array(lambdas), "simulations": np.int64(4)},
        "recs": {"error_model": ErrorModel("double_exponential")},
    }
    return SCENARIO.replace(methods=methods)


def released_study(**more):
    return reproduce("guo-1", rows=[1, 2], methods=["naive", "MI-EC"], **more)


def released_simulation(**more):
    return simulate(with_lambdas(0.5, 1, 2), seed=1, **more)


@pytest.mark.parametrize(
    ("name", "call", "parts"),
    [("reproduce", released_study, 4), ("simulate", released_simulation, 3)],
)
def test_a_released_checkpoint_still_opens(name, call, parts, path, fitted):
    shutil.copyfile(RELEASED / f"{name}-0.1.0.sqlite", path)
    with pytest.warns(MebridgeWarning, match=rf"spot-checked.*\({parts} in all"):
        grown = call(replications=4, checkpoint=path)
    assert call(replications=4, checkpoint=path).estimates.equals(grown.estimates)
    assert len(fitted) == 2 * parts  # One to check, and the fourth.
    pd.testing.assert_frame_equal(grown.estimates, call(replications=4).estimates, rtol=1e-6)


def test_rounded_options_in_a_released_checkpoint_do_not_mislead(path):
    shutil.copyfile(RELEASED / "simulate-0.1.0.sqlite", path)
    before, scenarios = path.read_bytes(), [with_lambdas(0.5, 1, 2.04), SCENARIO]
    with np.printoptions(precision=1), pytest.raises(MebridgeError, match="of simex in row 1"):
        simulate(scenarios, replications=3, seed=1, checkpoint=path)
    assert path.read_bytes() == before


def test_options_are_told_apart_however_they_print(path):
    with np.printoptions(precision=1):
        simulate(with_lambdas(0.5, 1, 2.04), replications=2, seed=1, checkpoint=path)
        with pytest.raises(MebridgeError, match="its method simex"):
            simulate(with_lambdas(0.54, 1, 1.96), replications=2, seed=1, checkpoint=path)
    simulate(with_lambdas(0.5, 1, 2.04), replications=2, seed=1, checkpoint=path)


@pytest.mark.parametrize(
    "option",
    [
        lambda x: pd.Series([0.5, x + 1e-12 * x]),
        lambda x: np.r_[np.zeros(1000), x, np.zeros(1000)],
        lambda x: np.float32(x),
        lambda x: ErrorModel(bias=(0, x)),
        lambda x: [stats.t(5 + x)],
    ],
)
def test_an_options_text_depends_on_its_value_alone(option):
    one, same, other = (Method(print, {"a": option(x)}).definition for x in (1, 1, 1 + 2e-7))
    assert one == same != other


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("PRAGMA user_version = 2", "has format 2"),
        ("PRAGMA application_id = 0", "is not a checkpoint"),
        ("UPDATE fits SET estimates = '[[1]]'", "is damaged"),
        ("UPDATE fits SET row = 2", "is damaged"),
        ("UPDATE identity SET value = '[' WHERE name = 'design'", "is damaged"),
        ("DROP TABLE fits", "Cannot use"),
    ],
)
def test_a_foreign_or_damaged_database_is_refused(path, change, message):
    simulate(SCENARIO, replications=2, seed=1, checkpoint=path)
    execute(path, change)
    with pytest.raises(MebridgeError, match=message):
        simulate(SCENARIO, replications=2, seed=1, checkpoint=path)


@pytest.mark.parametrize("text", ["y,w\n1,2\n", "x"])
def test_another_kind_of_file_is_left_alone(path, text):
    path.write_text(text)
    with pytest.raises(MebridgeError, match="checkpoint"):
        simulate(SCENARIO, replications=2, seed=1, checkpoint=path)
    assert path.read_text() == text


def test_a_checkpoint_needs_a_seed_and_a_folder(path):
    with pytest.raises(MebridgeError, match="same seed"):
        simulate(SCENARIO, checkpoint=path)
    with pytest.raises(MebridgeError, match="folder does not exist"):
        simulate(SCENARIO, seed=1, checkpoint=path / "study")


def test_the_commands_say_that_a_checkpoint_was_spot_checked(tmp_path, monkeypatch, capsys):
    commands = {
        "reproduce": ["guo-1", "--row=1", "--method=naive"],
        "simulate": ["--n=50", "--effect=1", "--error-sd=0.5", "--method=naive"],
    }
    for name, words in commands.items():
        arguments = [name, *words, "--replications=2", f"--checkpoint={tmp_path / name}"]
        for code in ("older", "newer"):
            monkeypatch.setattr("mebridge.studies.checkpoint.CODE", code)
            with pytest.raises(SystemExit):
                main(arguments)
            said = capsys.readouterr().err
            assert said.startswith("Warning: The checkpoint") == (code == "newer"), said
