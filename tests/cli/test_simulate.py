"""`mebridge simulate` gives Python's numbers, in each format, and refuses bad flags."""

import json
import subprocess
import sys
from dataclasses import fields
from io import StringIO

import pandas as pd
import pytest

import mebridge as mb
from mebridge.cli.main import main
from mebridge.cli.simulate import simulate
from tests.support import ROOT

BASE = "--n 80 --effect -0.5 --reliability 0.6 --replications 3"
SCENARIO = mb.Scenario(n=80, effect=-0.5, reliability=0.6)


@pytest.fixture
def run(capsys):
    def run(flags, *more):
        with pytest.raises(SystemExit) as stop:
            main(["simulate", *flags.split(), *more])
        return stop.value.code, *capsys.readouterr()

    return run


def test_every_field_of_a_scenario_is_a_flag():
    flags = {param.name for param in simulate.params}
    assert {field.name for field in fields(mb.Scenario)} - flags == {"name"}


def test_the_table_is_what_python_prints(run):
    assert run(BASE) == (0, f"{mb.simulate(SCENARIO, replications=3, seed=1)}\n", "")


def test_each_combination_is_a_scenario_and_options_reach_the_methods(run):
    status, out, _ = run(
        f"{BASE} --n 90 --design internal_validation --substudy 30,40 --seed 7 --format csv "
        "--method true-x --method ERC=regression_calibration:variant=efficient "
        "--method simex:simulations=3:lambdas=0.5,1,2"
    )
    methods = {
        "true-x": {"method": "true_x"},
        "ERC": {"method": "regression_calibration", "variant": "efficient"},
        "simex:simulations=3:lambdas=0.5,1,2": {
            "method": "simex",
            "simulations": 3,
            "lambdas": [0.5, 1, 2],
        },
    }
    shared = {"design": "internal_validation", "methods": methods}
    scenarios = [
        SCENARIO.replace(n=n, substudy=rows, name=f"n={n} substudy={rows}", **shared)
        for n in (80, 90)
        for rows in (30, 40)
    ]
    table = pd.read_csv(StringIO(out), index_col=["scenario", "method", "term"])
    assert status == 0
    assert table.loc[("n=90 substudy=30", "ERC", "w"), ["n", "substudy"]].tolist() == [90, 30]
    expected = mb.simulate(scenarios, replications=3, seed=7).table
    pd.testing.assert_frame_equal(table.drop(columns=["n", "substudy"]), expected, rtol=1e-12)


def test_json_states_scenarios_that_python_can_run_again(run):
    status, out, _ = run(f"{BASE} --family cox --event-share 0.4,0.8 --format json")
    content = json.loads(out)
    scenarios = [mb.Scenario(**each) for each in content["scenarios"]]
    again = mb.simulate(scenarios, replications=content["replications"], seed=content["seed"])
    assert status == 0
    assert [row["event_share"] for row in content["table"]] == [0.4, 0.4, 0.8, 0.8]
    assert [row["bias"] for row in content["table"]] == again.table["bias"].tolist()


def test_a_method_with_no_result_gives_status_1_and_null(run):
    status, out, err = run("--n 2 --effect 1 --error-sd 1 --replications 2 --format json")
    content = json.loads(out)
    assert status == 1
    assert content["table"][0]["bias"] is None
    assert f"Warning: {content['warnings'][0]}" in err


def test_heavy_tails_are_reported_beside_a_csv(run):
    status, out, err = run(
        "--n 200 --effect 0.5 --reliability 0.3 --design markers --substudy 30 --marker-sd 1 "
        "--method regression_calibration --replications 100 --format csv"
    )
    assert (status, len(out.splitlines())) == (0, 3)
    assert err.startswith("Heavy tails")


def test_a_checkpoint_is_shared_with_python(run, tmp_path):
    path = tmp_path / "run.sqlite"
    mb.simulate(SCENARIO, replications=2, seed=1, checkpoint=path)
    assert run(BASE, f"--checkpoint={path}") == run(BASE)
    status, _, err = run(f"{BASE} --seed 2", f"--checkpoint={path}")
    assert status == 2
    assert "belongs to another run" in err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--effect 1 --error-sd 1", "Missing option '--n'"),
        (f"{BASE} --n many", "n must be a whole number"),
        (f"{BASE} --intercept nan", "intercept must be a finite number"),
        (f"{BASE} --effect 1,", "effect must be a finite number"),
        (f"{BASE} --n 80", "--n lists a value twice"),
        (f"{BASE} --design replicates --substudy 40,99", "With substudy=99: A sub-study"),
        (f"{BASE} --intercept {','.join(map(str, range(1001)))}", "1,001 scenarios"),
        (f"{BASE} --method simx", "Did you mean 'simex'"),
        (f"{BASE} --method naive,simex", "one method to each"),
        (f"{BASE} --method simex:50", "Cannot read --method"),
        (f"{BASE} --method simex:simulation=5", "Did you mean 'simulations'"),
        (f"{BASE} --method simex:simulations=5:simulations=6", "gives simulations twice"),
        (f"{BASE} --method simex:lambdas=[1,", "not TOML"),
        (f"{BASE} --method a=naive --method a=simex", "Two methods are called 'a'"),
        (f"{BASE} --jobs 0", "n_jobs cannot be 0"),
        (f"{BASE} --scheduler=", "--scheduler is empty"),
    ],
    ids=lambda text: text[-30:],
)
def test_bad_flags_are_refused(run, flags, message):
    status, out, err = run(flags)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


def test_help_imports_nothing_numerical():
    command = [sys.executable, "-X", "importtime", "-m", "mebridge", "simulate", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert "--substudy" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pandas", "joblib", "distributed"))
