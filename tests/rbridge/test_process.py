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


def naive_in_r(data):
    return mb.naive("y ~ w", data, engine="r")


@pytest.mark.r
def test_killing_r_in_mid_call(cohort):
    naive_in_r(cohort)
    pid = r.PROCESS.pid
    threading.Timer(0.5, os.kill, (pid, signal.SIGKILL)).start()
    with pytest.raises(mb.REngineError, match="killed by signal 9"):
        mb.simex("y ~ w", cohort, mb.Known("w", sd=0.5), simulations=100_000, engine="r:bundled")
    mb.verify(naive_in_r(cohort)).raise_if_failed()
    assert r.PROCESS.pid != pid


@pytest.mark.r
@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("quit(save = 'no', status = 3)", "exited with status 3"),
        ("stop('no such luck')", "no such luck"),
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


@pytest.mark.r
def test_a_worker_that_died_while_idle_is_replaced():
    evaluate_in_r("1")
    os.kill(SNIPPETS.pid, signal.SIGKILL)
    os.waitid(os.P_PID, SNIPPETS.pid, os.WEXITED | os.WNOWAIT)
    assert evaluate_in_r("2").values[0] == 2


@pytest.mark.r
def test_threads_get_their_own_answers(cohort):
    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(naive_in_r, [cohort.head(n) for n in range(50, 62)]))
    assert [fit.nobs for fit in fits] == list(range(50, 62))


@pytest.mark.r
def test_a_forked_child_starts_its_own_worker(cohort):
    naive_in_r(cohort)
    pid = r.PROCESS.pid
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(naive_in_r, (cohort,)).nobs == 400
    assert (naive_in_r(cohort).nobs, r.PROCESS.pid) == (400, pid)


@pytest.mark.r
def test_a_busy_worker_does_not_outlive_a_killed_parent():
    script = (
        "from tests.support import *; evaluate_in_r('1'); "
        "print(SNIPPETS.pid, flush=True); evaluate_in_r('repeat {}')"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE
    ) as parent:
        status = Path(f"/proc/{int(parent.stdout.readline())}/status")
        time.sleep(0.3)
        parent.kill()
    for _ in range(300):
        try:
            if "zombie" in status.read_text():
                return
        except OSError:
            return
        time.sleep(0.1)
    pytest.fail("the R worker is still running")


@pytest.mark.r
def test_missing_values_cross_in_both_directions():
    assert evaluate_in_r("c(is.na(x), is.nan(x))", x=np.array([np.nan])).values.tolist() == [1, 0]
    for missing in ("NA", "NA_integer_", "NA_real_"):
        assert np.isnan(evaluate_in_r(missing).values[0])


@pytest.mark.r
def test_r_warnings_reach_the_fit(cohort):
    cohort["rare"] = np.arange(len(cohort)) < 2
    fit = mb.naive("y ~ rare", cohort, variance="bootstrap", bootstrap=60, seed=1, engine="r")
    assert fit.warnings[0].startswith("R: ")


@pytest.mark.r
def test_a_named_reference_is_never_replaced(cohort):
    error = mb.Known(["w", "v"], cov=[[0.25, 0.1], [0.1, 0.16]])
    options = {"simulations": 3, "variance": "asymptotic"}
    with pytest.raises(mb.RUnavailableError, match="simex"):
        mb.simex("y ~ w + v", cohort, error, engine="r:simex", **options)
    assert mb.simex("y ~ w + v", cohort, error, engine="r", **options).provenance.grade == "bundled"
