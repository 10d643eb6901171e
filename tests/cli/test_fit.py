"""`mebridge fit` gives what the Python call gives, and behaves as a command should."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from io import StringIO

import pytest

import mebridge as mb
from mebridge._resources import FIXTURES
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import load_fixtures
from mebridge.cli import _fit_run
from mebridge.cli.main import main
from mebridge.io.analysis_text import analysis_to_toml
from mebridge.spec.method import methods
from tests.support import ROOT

DATA = FIXTURES / "data"
COHORT = DATA / "cohort.csv"
SIMEX = ("simex", COHORT, "y ~ w + v + z", "--simulations", 5, "--seed", 1)
COMMAND = [sys.executable, "-m", "mebridge", "fit"]


@pytest.fixture
def fit(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["fit", *map(str, arguments)])
        captured = capsys.readouterr()
        assert stop.value.code == status, captured.err
        assert "Traceback" not in captured.err
        return captured

    return run


@pytest.fixture
def result(fit):
    return lambda *arguments: json.loads(fit(*arguments, "--format", "json").out)


def inline(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {inline(v)}" for k, v in value.items()) + "}"
    return f"[{', '.join(map(inline, value))}]" if isinstance(value, list) else json.dumps(value)


@pytest.mark.parametrize("method", methods())
def test_every_method_from_flags_matches_python(result, method, monkeypatch):
    fixture = next(each for each in load_fixtures() if each.fields["method"] == method)
    fields = dict(fixture.fields)
    words = [fields.pop(name) for name in ("method", "data", "formula")]
    words += [word for error in fields.pop("error", []) for word in ("--error", inline(error))]
    for name, value in fields.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}", value if isinstance(value, str) else inline(value)]
    monkeypatch.chdir(DATA)
    printed, expected = result(*words), run_study(fixture.study, "python")
    assert (printed["params"], printed["bse"]) == (dict(expected.params), dict(expected.bse))
    assert printed["nobs"] == expected.nobs


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        ("--variance v=0.1 --sd w=0.5", [mb.Known("v", variance=0.1), mb.Known("w", sd=0.5)]),
        (
            "--variance jackknife --sd w=u_sd --variance v=0.1",
            [mb.Known("w", sd="u_sd"), mb.Known("v", variance=0.1)],
        ),
        ("--reliability w,v=0.8,0.9", mb.Known(["w", "v"], reliability=[0.8, 0.9])),
        ("--cov w,v=0.2,0.05/0.05,0.1", mb.Known(["w", "v"], cov=[[0.2, 0.05], [0.05, 0.1]])),
        ("--replicates w=w1,w2,w3", mb.Replicates("w", ["w1", "w2", "w3"])),
        ("--validation w=x", mb.Validation("w", "x")),
        (
            "--validation w=x --external cohort_external.csv",
            mb.Validation("w", "x", mb.load_example("cohort_external")),
        ),
    ],
)
def test_error_flags(result, cohort, flags, error, monkeypatch):
    monkeypatch.chdir(DATA)
    printed = result(*SIMEX, "--lambdas", "1,2", *flags.split())
    expected = mb.simex(SIMEX[2], cohort, error, simulations=5, seed=1, lambdas=[1, 2])
    assert (printed["params"], printed["bse"]) == (dict(expected.params), dict(expected.bse))


@pytest.mark.parametrize(
    ("method", "flag", "error"),
    [
        ("regression_calibration", "--markers", mb.Markers("w", ["m1", "m2"])),
        ("instrumental", "--instruments", mb.Instruments("w", ["w1"])),
    ],
)
def test_flags_that_list_columns(result, cohort, method, flag, error):
    printed = result(method, COHORT, "y ~ w", flag, f"w={','.join(error.columns)}")
    assert printed["params"] == dict(getattr(mb, method)("y ~ w", cohort, error).params)


def test_kind(result, cohort):
    words = ("simex", COHORT, "y ~ cost + w", "--simulations", 5, "--seed", 1)
    flags = ("--sd", "cost=0.1", "--sd", "w=0.5", "--kind", "cost=multiplicative")
    errors = [mb.Known("cost", sd=0.1, kind="multiplicative"), mb.Known("w", sd=0.5)]
    expected = mb.simex("y ~ cost + w", cohort, errors, simulations=5, seed=1)
    assert result(*words, *flags)["params"] == dict(expected.params)


def test_misclassification_flags(fit, result, cohort, tmp_path):
    cohort["g"] = (cohort.v > 0).astype(int)
    cohort["truth"] = cohort.g.mask(cohort.index % 9 == 0, 1 - cohort.g).where(cohort.index < 200)
    cohort.to_csv(data := tmp_path / "a.csv")
    (matrix := tmp_path / "m.csv").write_text("recorded,0,1\n1,0.1,0.8\n0,0.9,0.2\n")
    words = ("simex", data, "y ~ g", "--simulations", 5, "--seed", 1)
    for flags, error in [
        (
            ["--misclassification", f"g={matrix}"],
            {"matrix": {0: {0: 0.9, 1: 0.1}, 1: {0: 0.2, 1: 0.8}}},
        ),
        (["--true-level", "g=truth"], {"truth": "truth"}),
    ]:
        described = mb.Misclassification("g", **error)
        expected = mb.simex("y ~ g", cohort, described, simulations=5, seed=1)
        assert result(*words, *flags)["params"] == dict(expected.params)
    matrix.write_text("0.9,0.2\n0.1,0.8\n")
    assert "true levels" in fit(*words, "--misclassification", f"g={matrix}", status=2).err


def test_a_messy_file_and_an_analysis_file(fit, result, cohort, tmp_path):
    messy = cohort.assign(event=cohort.event.map({0: "FALSE", 1: "TRUE"}))
    text = messy.rename(columns=lambda name: f" {name.upper()}").to_csv(
        sep=";", decimal=",", index=False, na_rep="-99"
    )
    (tmp_path / "données.csv").write_text(f"Étude\n\n{text}", encoding="utf-16")
    error = mb.Replicates("w", ["w1", "w2", "w3"])
    expected = mb.simex("event ~ w + group", cohort, error, family="binomial", simulations=5)
    path = tmp_path / "analysis.toml"
    path.write_text(analysis_to_toml(expected.analysis, "données.csv"), encoding="utf-8-sig")
    assert result(path, "--missing", "-99")["params"] == dict(expected.params)
    assert "the event is 'TRUE'" in fit(path, "--missing", "-99").out
    assert result(path, "--missing", "-99", "--seed", 7)["analysis"]["seed"] == 7


def test_csv_keeps_every_digit_and_no_formula(fit, cohort, tmp_path):
    cohort.rename(columns={"z": "=cmd()"}).to_csv(path := tmp_path / "a.csv", index=False)
    printed = fit("naive", path, "y ~ w + `=cmd()`", "--format", "csv").out
    table = mb.read_table(StringIO(printed))
    assert table.estimate.tolist() == mb.naive("y ~ w + z", cohort).params.tolist()
    assert "cmd()" in table.term[2]
    assert not table.term[2].startswith("=")


def test_sensitivity_plot_and_output(fit, cohort, tmp_path):
    words = ("method_of_moments", COHORT, "y ~ w + z", "--sd", "w=0.3,0.5,9", "--sensitivity")
    fit(*words, "--format", "json", "-o", tmp_path / "a.json", "--plot", tmp_path / "a.svg")
    saved = json.loads((tmp_path / "a.json").read_text())
    expected = mb.method_of_moments("y ~ w + z", cohort, mb.Known("w", sd=0.5))
    assert saved["fits"][1]["params"] == dict(expected.params)
    assert [each["sd"] for each in saved["infeasible"]] == [9]
    assert "<svg" in (tmp_path / "a.svg").read_text()
    assert sorted(os.listdir(tmp_path)) == ["a.json", "a.svg"]


@pytest.mark.r
def test_both_engines(fit, result, monkeypatch):
    words = (*SIMEX, "--sd", "w=0.5", "--engine")
    assert result(*words, "r:bundled")["provenance"]["engine"] == "r"
    agreement = result(*words, "both:bundled")["agreement"]
    assert agreement["passed"]
    assert agreement["r"]["provenance"]["reference"] == "bundled"

    def verify_altered(each, engine):
        return mb.verify(replace(each, params=each.params * 1.001), engine=engine)

    monkeypatch.setattr(_fit_run, "verify", verify_altered)
    assert "disagree" in fit(*words, "both:bundled", status=1).out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "--sd w=0.5"),
        ("--sd 0.5", "NAME=VALUE"),
        ("--sd w=0,5", "decimal point"),
        ("--sd w=0.5 --sensitivity", "several sizes"),
        ("--sd w=0.5 --draws 3", "simex has no option 'draws'"),
        ("--sd w=0.5 --bootstrap many", "whole number"),
        ("--sd w=0.5 --option simulations=6", "twice"),
        ("--sd w=0.5 --external a.csv", "--validation"),
        ("--validation w=x --kind berkson", "does not suit"),
        ("--error type=known", "not TOML"),
        ("--sd w=0.5 --missing -99,-88", "Give each on its own"),
        ("--sd w=0.5 --engine stata", "engine"),
        ("--sd w=0.5 --plot a.doc", ".png"),
        ("--sd w=0.5 --plot absent/a.png", "folder does not exist"),
        ("--sd w=0.5 + z", "formula in quotes"),
    ],
)
def test_bad_flags(fit, flags, words):
    refusal = fit(*SIMEX, *flags.split(), status=2)
    assert words in refusal.err
    assert not refusal.out


def test_bad_files(fit, tmp_path):
    (path := tmp_path / "a.csv").write_text("y,w\n1,2\n\n2,<0.5\n3,5\n4,1\n")
    assert "'<0.5' in row 4" in fit("naive", path, "y ~ w", status=2).err
    assert "would replace" in fit("naive", path, "y ~ w", "-o", path, status=2).err
    assert "not an analysis file" in fit(path, status=2).err


def test_a_method_in_capitals(result):
    assert result("SIMEX", *SIMEX[1:], "--sd", "w=0.5") == result(*SIMEX, "--sd", "w=0.5")


def test_a_cluster_gives_the_same_result(fit, result):
    from distributed import LocalCluster

    words = ("regression_calibration", COHORT, "y ~ w", "--sd", "w=0.5", "--seed", 1)
    words += ("--variance-method", "bootstrap", "--bootstrap", 24)
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        sent = (*words, "--scheduler", cluster.scheduler_address)
        assert result(*sent)["bse"] == result(*words)["bse"]
        assert cluster.scheduler.n_tasks > 0
        assert "Leave out --jobs" in fit(*sent, "--jobs", 2, status=2).err
        assert "Python engine only" in fit(*sent, "--engine", "r", status=2).err


def test_help_loads_no_numerical_library():
    for words in (["--help"], ["fit", "--help"]):
        command = [sys.executable, "-X", "importtime", "-m", "mebridge", *words]
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
        loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "click" in loaded
        assert not loaded & {"numpy", "pandas", "scipy", "matplotlib", "statsmodels"}
    assert "Examples:" in done.stdout
    assert all(name in done.stdout for name in methods())


def test_output_survives_a_terminal_without_unicode(cohort, tmp_path):
    cohort.assign(group=cohort.group + "λ").to_csv(path := tmp_path / "a.csv")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [*COMMAND, "naive", path, "y ~ group"], env=environment, cwd=ROOT, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"group[T.b\u03bb]" in done.stdout


@pytest.mark.r
@pytest.mark.skipif(sys.platform != "linux", reason="finds the R process through /proc")
def test_ctrl_c_leaves_no_r_process_and_no_file(tmp_path):
    import pty

    terminal, child_end = pty.openpty()
    words = ["simex", COHORT, "y ~ w", "--sd", "w=0.5", "--simulations", "1000000"]
    with subprocess.Popen(
        [*COMMAND, *words, "--engine", "r:bundled", "--plot", tmp_path / "a.png"],
        env=os.environ | {"TMPDIR": str(tmp_path), "TERM": "xterm", "MEBRIDGE_PROGRESS": "1"},
        cwd=ROOT,
        stderr=child_end,
        # A shell's background job would otherwise hand down its deafness to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(child_end)
        try:
            shown = b""
            while b"Running R" not in shown or not list(tmp_path.glob("mebridge-r-*/Rtmp*")):
                shown += os.read(terminal, 4096)
                time.sleep(0.05)
            with open(f"/proc/{process.pid}/task/{process.pid}/children") as listing:
                children = listing.read().split()
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
        finally:
            process.kill()
            os.close(terminal)
    assert children
    assert not [pid for pid in children if os.path.exists(f"/proc/{pid}")]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "levels", ["none, mild,moderate,severe", '["none", "mild", "moderate", "severe"]']
)
def test_the_order_of_a_text_outcome_is_given_by_a_flag(fit, levels):
    call = ("naive", DATA / "grades.csv", "severity ~ w", "--family", "ordinal")
    assert "--outcome-levels" in fit(*call, status=2).err
    numbered = mb.naive("grade ~ w", mb.load_example("grades"), family="ordinal")
    shown = fit(*call, "--outcome-levels", levels).out
    assert "moderate|severe" in shown
    assert f"{numbered.params['w']:#.5g}" in shown
