"""One worker, two workers and a real Dask cluster on loopback give identical results."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from joblib import parallel_config

import mebridge as mb
from mebridge.cli import _scheduler
from mebridge.cli._scheduler import workers
from mebridge.cli.main import main
from mebridge.execution import dask_workers
from mebridge.execution.workers import map_seeds
from mebridge.studies.public import Scenario, reproduce, simulate
from tests.support import ROOT

SCENARIO = Scenario(n=60, effect=1, reliability=0.7, methods={"simex": {"simulations": 4}})


@pytest.fixture(autouse=True)
def deadline():
    """The faults looked for here are waits without end."""

    def give_up(*_):
        pytest.fail("Still waiting after two minutes.")

    previous = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(120)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)


def wait_until(condition):
    while not condition():
        time.sleep(0.02)


def study(n_jobs):
    result = reproduce("guo-1", rows=[1, 2], methods="MI-EC", replications=20, n_jobs=n_jobs)
    return result.estimates.select_dtypes(float).to_numpy()


def scenario(n_jobs):
    return simulate(SCENARIO, replications=20, seed=1, n_jobs=n_jobs).table.to_numpy()


def bootstrap(n_jobs):
    options = {"variance": "bootstrap", "bootstrap": 24, "seed": 1, "n_jobs": n_jobs}
    fit = mb.regression_calibration("y ~ w", *SCENARIO.draw(1), **options)
    return fit.steps["bootstrap estimates"].to_numpy()


def grid(n_jobs):
    sizes = mb.Grid("w", reliability=[0.6, 0.7, 0.8])
    options = {"simulations": 4, "seed": 1, "n_jobs": n_jobs}
    fits = mb.sensitivity(mb.simex, "y ~ w", SCENARIO.draw(1)[0], sizes, **options)
    return fits.tidy().select_dtypes(float).to_numpy()


def local_cluster(size, **more):
    # The scheduler keeps a health page even with no dashboard, so that is bound to loopback too.
    return LocalCluster(
        n_workers=size,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        **more,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as running:
        yield running


def tasks_received(cluster):
    return cluster.scheduler.n_tasks


@pytest.mark.parametrize("work", [study, scenario, bootstrap, grid])
def test_workers_never_change_a_result(work, cluster):
    alone, before = work(1), tasks_received(cluster)
    np.testing.assert_array_equal(work(2), alone)
    with workers(cluster.scheduler_address) as n_jobs:
        np.testing.assert_array_equal(work(n_jobs), alone)
    assert tasks_received(cluster) > before + 1


def test_the_command_runs_on_the_cluster(cluster, capsys, tmp_path):
    outputs, before = [], tasks_received(cluster)
    command = ["reproduce", "guo-1", "--row=1", "--method=CC", "--replications=20", "--format=csv"]
    for extra in ([], ["--scheduler", cluster.scheduler_address, f"--checkpoint={tmp_path}/run"]):
        with pytest.raises(SystemExit) as stop:
            main(command + extra)
        outputs.append((stop.value.code, capsys.readouterr().out))
    assert outputs[0] == outputs[1]
    assert outputs[0][0] == 0
    assert tasks_received(cluster) == before + 2


def test_a_worker_holds_blas_to_one_thread():
    from threadpoolctl import threadpool_info, threadpool_limits

    from mebridge.studies.runner import run
    from mebridge.studies.setting import Method, Setting

    def report(*_, **__):
        threads = {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}
        raise mb.MebridgeError(str(threads))

    setting = Setting("", "", "", int, {"report": Method(report, {})}, {})
    with threadpool_limits(2), parallel_config(backend="threading"):
        records = run("threads", [setting], {(1, "report"): 20}, 1, 2, None)
    assert {record.failure for record in records.values()} == {"{1}"}


def test_a_worker_with_other_code_is_refused(cluster, monkeypatch):
    with workers(cluster.scheduler_address) as n_jobs:
        # Past the first check, as when a worker joins later.
        monkeypatch.setattr(dask_workers, "CODE", f"mebridge {mb.__version__} (source 0)")
        with pytest.raises(mb.MebridgeError, match=r"Install mebridge .* \(source 0\) on every"):
            scenario(n_jobs)
    with pytest.raises(mb.MebridgeError, match="source 0"), workers(cluster.scheduler_address):
        pass


def test_a_task_that_fails_on_the_cluster_ends_the_run(cluster):
    lock = threading.Lock()
    with workers(cluster.scheduler_address) as n_jobs:
        with pytest.raises(ZeroDivisionError):
            map_seeds(lambda seed: seed / 0, [1, 2], n_jobs)
        with pytest.raises(mb.MebridgeError, match="cannot be sent"):
            map_seeds(lambda _: lock.locked(), [1, 2], n_jobs)
        with pytest.raises(Exception, match="serialize"):
            map_seeds(lambda _: threading.Lock(), [1, 2], n_jobs)


def test_nested_work_does_not_starve_the_cluster(cluster):
    with workers(cluster.scheduler_address) as n_jobs:
        sums = map_seeds(lambda k: sum(map_seeds(abs, [k, -k], -1)), [1, 2, 3], n_jobs)
    assert sums == [2, 4, 6]


def test_a_cluster_that_loses_every_worker_is_waited_for(monkeypatch, capsys):
    monkeypatch.setattr(dask_workers, "_COUNT_SECONDS", 0.02)
    monkeypatch.setattr(dask_workers, "_PATIENCE_SECONDS", 0.1)
    said = []

    def add_a_worker_when_told():
        wait_until(lambda: said.append(capsys.readouterr().err) or "no workers" in said[-1])
        empty.scale(1)

    with (
        local_cluster(0, processes=False, protocol="tcp") as empty,
        Client(empty, set_as_default=False) as client,
    ):
        with (
            parallel_config(backend="dask", client=client, wait_for_workers_timeout=0.1),
            pytest.raises(mb.MebridgeError, match="has no workers"),
        ):
            map_seeds(abs, [-1, -2], -1)
        threading.Thread(target=add_a_worker_when_told, daemon=True).start()
        with parallel_config(backend="dask", client=client, wait_for_workers_timeout=0):
            assert map_seeds(abs, [-1, -2], -1) == [1, 2]
    assert "".join(said).count("Still waiting") == 1


@pytest.mark.parametrize(
    ("work", "module", "name"),
    [
        (study, "mebridge.studies.runner", "_run_block"),
        (bootstrap, "mebridge.execution.workers", "_run_batch"),
    ],
)
def test_a_killed_worker_changes_nothing(work, module, name, cluster, tmp_path, monkeypatch):
    alone, marker, tester = work(1), str(tmp_path / "killed"), os.getpid()

    def work_then_die_once(*arguments):
        assert os.getpid() != tester
        result = getattr(import_module(module), name)(*arguments)
        try:
            os.mkdir(marker)
        except FileExistsError:
            return result
        os.kill(os.getpid(), 9)

    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
    monkeypatch.setattr(import_module(module), name, work_then_die_once)
    with workers(cluster.scheduler_address) as n_jobs:
        np.testing.assert_array_equal(work(n_jobs), alone)
    assert os.path.isdir(marker)


def test_a_task_that_kills_every_worker_is_explained(cluster, monkeypatch, capsys):
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)  # Restarts take seconds.
    monkeypatch.setattr("mebridge.studies.runner._run_block", lambda *_: os._exit(1))
    command = ["reproduce", "guo-1", "--row=1", "--method=CC", "--replications=2"]
    with pytest.raises(SystemExit, match="2"):
        main([*command, "--scheduler", cluster.scheduler_address])
    assert "Error: A task killed every Dask worker" in capsys.readouterr().err
    with (
        Client(cluster),
        parallel_config(backend="dask", wait_for_workers_timeout=60),
        pytest.raises(mb.MebridgeError, match=r"killed every Dask worker.*more memory"),
    ):
        map_seeds(os._exit, [1], -1)
    wait_until(lambda: len(cluster.scheduler.running) == 2)  # The cluster is shared.


@pytest.mark.parametrize("work", [scenario, grid])
def test_the_death_of_a_local_worker_is_explained(work, monkeypatch):
    monkeypatch.setattr("mebridge.studies.runner._run_block", lambda *_: os._exit(1))
    monkeypatch.setattr("mebridge.execution.workers._run_batch", lambda *_: os._exit(1))
    with pytest.raises(mb.MebridgeError, match="worker process died"):
        work(2)


def test_a_terminated_command_leaves_no_process(tmp_path):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    path, log, family = tmp_path / "run", tmp_path / "log", []
    words = ["reproduce", "guo-1", "--method=naive", "--jobs=2", f"--checkpoint={path}"]
    with log.open("w") as errors:
        command = subprocess.Popen(
            [sys.executable, "-m", "mebridge", *words], cwd=ROOT, stderr=errors
        )
    try:
        parent = psutil.Process(command.pid)
        wait_until(parent.children)
        size = path.stat().st_size
        wait_until(lambda: path.stat().st_size > size)
        family = parent.children(recursive=True)
        command.terminate()
        assert command.wait() == 130
        assert len(family) >= 2
        wait_until(lambda: not any(map(is_alive, family)))
        assert log.read_text().strip() == "Interrupted."
    finally:
        command.kill()
        command.wait()
        for process in filter(is_alive, family):
            process.kill()


def test_a_cluster_that_cannot_serve_is_explained(monkeypatch):
    def refuses(message, *arguments):
        with pytest.raises(mb.MebridgeError, match=message), workers(*arguments):
            pass

    monkeypatch.setattr(_scheduler, "_WAIT_SECONDS", 0.5)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        refuses("Cannot reach", address)
        refuses("Leave out --jobs", address, 4)
        refuses("is empty", " ")
        with local_cluster(0) as empty:
            refuses("has no workers", empty.scheduler_address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        refuses(r"mebridge\[dask\]", address)
