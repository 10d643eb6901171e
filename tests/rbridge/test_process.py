"""R may crash, hang or quit; Python gets a clear error, and the next call works."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import mebridge as mb
from mebridge.rbridge import engine as r
from tests.support import ROOT, SNIPPETS, evaluate_in_r

pytestmark = [pytest.mark.r, pytest.mark.usefixtures("bridge")]


def naive_in_r(data):
    return mb.naive("y ~ w", data, engine="r")


def test_killing_r_in_mid_call(cohort):
    naive_in_r(cohort)
    pid = r.PROCESS.pid
    threading.Timer(0.5, os.kill, (pid, signal.SIGKILL)).start()
    with pytest.raises(mb.REngineError, match="killed by signal 9"):
        mb.simex("y ~ w", cohort, mb.Known("w", sd=0.5), simulations=100_000, engine="r:bundled")
    mb.verify(naive_in_r(cohort)).raise_if_failed()
    assert r.PROCESS.pid != pid


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("quit(save = 'no', status = 3)", "exited with status 3"),
        ("cat('last words'); tools::pskill(Sys.getpid(), 11)", "(?s)signal 11.*last words$"),
        ("stop('no such luck')", "no such luck"),
        ("options(expressions = 5e5); f <- function() f(); f()", "stack"),
        ("repeat {}", "no answer within 1 seconds"),
    ],
)
def test_r_failing_is_an_exception(monkeypatch, code, message):
    evaluate_in_r("1")
    with monkeypatch.context() as patch:
        if "repeat" in code:
            patch.setenv("MEBRIDGE_R_TIMEOUT", "1")
        with pytest.raises(mb.REngineError, match=message):
            evaluate_in_r(code)
    assert evaluate_in_r("cat('noise on stdout\\n'); 1 + 1").values[0] == 2


def test_a_worker_that_died_while_idle_is_replaced():
    evaluate_in_r("1")
    os.kill(SNIPPETS.pid, signal.SIGKILL)
    os.waitid(os.P_PID, SNIPPETS.pid, os.WEXITED | os.WNOWAIT)
    assert evaluate_in_r("2").values[0] == 2


def test_threads_get_their_own_answers(cohort):
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(naive_in_r, [cohort.head(n) for n in range(50, 62)]))
    assert [fit.nobs for fit in fits] == list(range(50, 62))


def test_a_forked_child_starts_its_own_worker(cohort):
    naive_in_r(cohort)
    pid = r.PROCESS.pid
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(naive_in_r, (cohort,)).nobs == 400
    assert (naive_in_r(cohort).nobs, r.PROCESS.pid) == (400, pid)


def assert_ends(pid):
    for _ in range(300):
        try:
            if "zombie" in Path(f"/proc/{pid}/status").read_text():
                return
        except OSError:
            return
        time.sleep(0.1)
    pytest.fail(f"process {pid} is still running")


# R's own process, a program that it started, and its temporary folder.
TRACES = "c(Sys.getpid(), system('sleep 60 >/dev/null & echo $!', intern = TRUE), tempdir())"


def test_nothing_outlives_a_killed_parent():
    script = (
        f"from tests.support import *; traces = evaluate_in_r({TRACES!r}); "
        "print(SNIPPETS.pid, *traces, flush=True); evaluate_in_r('repeat {}')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE, text=True
    ) as parent:
        *pids, folder = parent.stdout.readline().strip().split(maxsplit=3)
        time.sleep(0.3)
        assert Path(folder).is_dir()
        parent.kill()
    for pid in pids:
        assert_ends(pid)
    assert not Path(folder).parent.exists()


def test_ctrl_c_stops_r_and_all_that_it_started():
    *pids, folder = evaluate_in_r(TRACES)
    threading.Timer(0.2, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        evaluate_in_r("repeat {}")
    for pid in pids:
        assert_ends(pid)
    assert not Path(folder).parent.exists()
    assert evaluate_in_r("2").values[0] == 2


def test_closing_finishes_a_file_left_open(tmp_path):
    evaluate_in_r("kept <<- file(path, 'wb'); writeBin('done', kept)", path=str(tmp_path / "out"))
    SNIPPETS.close()
    assert (tmp_path / "out").read_bytes() == b"done\0"


@pytest.mark.parametrize(
    "code",
    [
        "cat(strrep('noise', 1e5)); message('more')",
        "system('echo out; echo err >&2')",
        "nlm(function(x) x^2, 1, print.level = 2)",  # Prints from C.
        "sink(tempfile()); closeAllConnections()",
        "stopifnot(!length(readLines('stdin')), !length(system('cat', intern = TRUE)))",
        "stopifnot(readline() == '', interactive(), !length(commandArgs(TRUE)))",
    ],
)
def test_what_a_script_prints_or_reads_does_not_disturb_the_answer(code, capfd):
    assert evaluate_in_r(f"{code}; 2").values[0] == 2
    assert evaluate_in_r("3").values[0] == 3
    assert capfd.readouterr() == ("", "")


def test_a_users_script_runs_and_the_route_is_recorded(bridge, cohort, tmp_path):
    (tmp_path / "fit.R").write_text("print('hello'); mine <- function(data) lm(y ~ w, data)")
    script = mb.RScript(tmp_path / "fit.R", "function(analysis) mine(analysis$data)")
    for engine in (script, "r:bundled"):
        agreement = mb.verify(mb.naive("y ~ w", cohort), engine=engine)
        agreement.raise_if_failed()
        routes = {"rpy2", "Rscript"} & set(agreement.b.provenance.versions)
        assert [route.lower() for route in routes] == [bridge]


def test_r_warnings_reach_the_fit(cohort):
    cohort["rare"] = np.arange(len(cohort)) < 2
    fit = mb.naive("y ~ rare", cohort, variance="bootstrap", bootstrap=60, seed=1, engine="r")
    assert fit.warnings[0].startswith("R: ")


def test_a_named_reference_is_never_replaced(cohort):
    error = mb.Known(["w", "v"], cov=[[0.25, 0.1], [0.1, 0.16]])
    options = {"simulations": 3, "variance": "asymptotic"}
    with pytest.raises(mb.RUnavailableError, match="simex"):
        mb.simex("y ~ w + v", cohort, error, engine="r:simex", **options)
    assert mb.simex("y ~ w + v", cohort, error, engine="r", **options).provenance.grade == "bundled"
