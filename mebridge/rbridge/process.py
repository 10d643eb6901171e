"""One long-lived R worker, replaced whenever it dies, hangs or is interrupted."""

import atexit
import os
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mebridge._exceptions import MebridgeError, REngineError, RUnavailableError
from mebridge.rbridge import installation, serialized, wire
from mebridge.rbridge.descendants import OWN_GROUP, kill_with_descendants

BRIDGE_VARIABLE = "MEBRIDGE_R_BRIDGE"
TIMEOUT_VARIABLE = "MEBRIDGE_R_TIMEOUT"
_BRIDGES = ("auto", "rpy2", "rscript")
_DEFAULT_TIMEOUT = 3600.0
_START_TIMEOUT = 120.0
_WORKER = Path(__file__).with_name("worker.py")


class RProcess:
    """Calls R functions in a child process. Calls from several threads take turns."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = files
        self._bridge = "auto"
        self._lock = threading.Lock()
        self._worker: _Worker | None = None
        atexit.register(self.close)
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    @property
    def pid(self) -> int | None:
        return self._worker.process.pid if self._worker else None

    @property
    def versions(self) -> dict[str, str]:
        """Of the route in use: rpy2's distributions, or Rscript."""
        with self._lock:
            return self._running().versions

    @property
    def why_not_rpy2(self) -> str | None:
        with self._lock:
            return self._running().why_not_rpy2

    def call(self, function: str, *arguments: Any) -> Any:
        """Arguments and result are in the form that serialized.py describes."""
        timeout = _timeout()
        try:
            request = serialized.request(function, arguments)
        except (TypeError, ValueError, OverflowError) as error:
            raise REngineError(f"R could not be given its input: {error}.") from None
        with self._lock:
            reply = serialized.reply(self._running().exchange(request, timeout))
        if "error" in reply:
            raise REngineError(
                f"R stopped with an error: {' '.join(reply['error']).strip()}. "
                "Try the same call with engine='python', whose message may name the cause."
            )
        return reply["value"]

    def close(self) -> None:
        if self._worker:
            self._worker.stop(patience=2)
            self._worker = None

    def _running(self) -> "_Worker":
        bridge = _bridge()
        if not self._worker or self._worker.process.poll() is not None or bridge != self._bridge:
            self.close()
            self._worker, self._bridge = _start(self._files, bridge), bridge
        return self._worker

    def _forget(self) -> None:
        """A forked child must neither use nor stop its parent's worker."""
        self._lock, self._worker = threading.Lock(), None


def start_request(files: Sequence[Path]) -> bytes:
    """What R/worker.R must be sent first. It answers with R's version."""
    texts = {str(file): file.read_text(encoding="utf-8") for file in files}
    return serialized.request("start", [texts])


def _start(files: Sequence[Path], bridge: str) -> "_Worker":
    """Through rpy2 if that is allowed and works, and otherwise through Rscript."""
    if (rscript := installation.rscript()) is None:
        raise RUnavailableError(f"The R engine cannot run. {installation.why_not_found()}")
    r, rpy2 = installation.r_version(), installation.rpy2_versions()
    forced = f"{BRIDGE_VARIABLE} is {bridge}"
    obstacle = forced if bridge == "rscript" else installation.why_not_rpy2(r, rpy2)
    if not obstacle:
        try:
            worker = _Worker("rpy2", rscript, files)
        except REngineError as error:
            obstacle = f"rpy2 did not start ({error})"
        else:
            if r is None or worker.r_version == installation.dotted(r):
                worker.versions = rpy2
                return worker
            worker.stop()
            obstacle = f"rpy2 was built for another R, {worker.r_version}"
    if bridge == "rpy2":
        raise RUnavailableError(
            f"The R engine cannot run: {forced}, but {obstacle}. Unset that variable to go "
            f"through Rscript, or {installation.how_to_get_rpy2(r)}."
        )
    try:
        worker = _Worker("rscript", rscript, files)
    except REngineError as error:
        raise RUnavailableError(
            f"R could not be started through {rscript} ({error}), and {obstacle}. Check that "
            '`Rscript --no-init-file -e "1"` works, and reinstall R if it does not.'
        ) from None
    worker.why_not_rpy2 = obstacle
    return worker


class _Worker:
    why_not_rpy2: str | None = None

    def __init__(self, route: str, rscript: str, files: Sequence[Path]) -> None:
        # R's temporary folder goes inside ours, so it is removed even when R is killed.
        self._scratch = os.path.abspath(tempfile.mkdtemp(prefix="mebridge-r-"))
        self._log = Path(self._scratch, "log")
        self._stopped = False
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", str(_WORKER)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                **OWN_GROUP,
            )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, args=(self.process.stdout,), daemon=True).start()
        try:
            settings = ([str(entry) for entry in sys.path], route, rscript, self._scratch)
            if problem := self.exchange(settings, _START_TIMEOUT):
                raise REngineError(f"{problem}{self._last_printed()}")
            greeting = serialized.reply(self.exchange(start_request(files), _START_TIMEOUT))
            if "error" in greeting:
                raise REngineError(greeting["error"][0])
        except BaseException:
            self.stop()
            raise
        (self.r_version,) = greeting["value"]
        self.versions = {"Rscript": self.r_version}

    def exchange(self, request: Any, timeout: float) -> Any:
        assert self.process.stdin is not None
        try:
            with suppress(BrokenPipeError):  # The listener reports the death.
                wire.send(self.process.stdin, request)
            reply = self._replies.get(timeout=timeout)
        except queue.Empty:
            self.stop()
            raise REngineError(
                f"R gave no answer within {timeout:g} seconds and was stopped. If the analysis "
                f"needs longer, set the environment variable {TIMEOUT_VARIABLE} to more seconds."
            ) from None
        except BaseException:
            self.stop()  # Otherwise its late reply would be taken for the next call's.
            raise
        if reply is None:
            raise self._death()
        return reply

    def stop(self, patience: float = 0) -> None:
        """Given patience, R ends by itself, and so finishes any file that a script left open."""
        if self._stopped:  # By now its number may be another process's.
            return
        self._stopped = True
        assert self.process.stdin is not None
        if patience:
            with suppress(OSError, subprocess.TimeoutExpired):
                self.process.stdin.close()
                self.process.wait(patience)
        kill_with_descendants(self.process.pid)
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _listen(self, stream: IO[bytes]) -> None:
        with stream, suppress(EOFError, OSError):
            while True:
                self._replies.put(wire.receive(stream))
        self._replies.put(None)

    def _last_printed(self) -> str:
        printed = ""
        with suppress(OSError), self._log.open("rb") as log:
            log.seek(max(log.seek(0, os.SEEK_END) - 600, 0))
            printed = log.read().decode(errors="replace").strip()
        return f" R last printed: {printed}" if printed else ""

    def _death(self) -> REngineError:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)
        printed = self._last_printed()
        self.stop()
        code = self.process.returncode
        how = f"was killed by signal {-code}" if code < 0 else f"exited with status {code}"
        return REngineError(
            f"The R process {how} before it answered. The next call starts a new one; if this "
            f"recurs, check the memory available and run `mebridge doctor`.{printed}"
        )


def _bridge() -> str:
    text = os.environ.get(BRIDGE_VARIABLE) or "auto"
    if text.lower() not in _BRIDGES:
        raise MebridgeError(f"{BRIDGE_VARIABLE} must be auto, rpy2 or rscript, not {text!r}.")
    return text.lower()


def _timeout() -> float:
    text = os.environ.get(TIMEOUT_VARIABLE)
    with suppress(ValueError):
        if 0 < (seconds := float(text or _DEFAULT_TIMEOUT)) <= threading.TIMEOUT_MAX:
            return seconds
    raise MebridgeError(f"{TIMEOUT_VARIABLE} must be a positive number of seconds, not {text!r}.")
