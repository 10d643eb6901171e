"""The two ways for the worker to reach R. Each passes bytes to R/worker.R and returns its answer.

The worker imports this file by its path, so it must use only the standard library and rpy2.
"""

import os
import signal
import subprocess
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

_R = Path(__file__).with_name("R")
_FLAGS = ("--no-echo", "--vanilla")
# rpy2 gives a view of the memory of doubles but not of bytes. The padding is never read.
_WRAPPER = """local(envir = new.env(parent = baseenv()), {
  answer <- local({%s})
  function(request) {
    reply <- c(answer(request), raw(7))
    readBin(reply, "double", length(reply) / 8)
  }
})"""


class Embedded:
    """R inside this process, through rpy2's low-level interface."""

    def __init__(self) -> None:
        # rpy2 3.5 splits text on this after Python has already turned every line end into "\n".
        os.linesep = "\n"
        warnings.simplefilter("ignore")  # It would fill the log with the variables that it sets.
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        embedded.set_initoptions(("rpy2", *_FLAGS))
        # As under Rscript, R prints for itself, asks no questions and guards its own stack.
        rinterface.initr(interactive=False, _want_setcallbacks=False, _c_stack_limit=0)
        self._raw = rinterface.ByteSexpVector.from_memoryview
        self._end = rinterface.endr
        source = (_R / "worker.R").read_text(encoding="utf-8")
        self._answer = rinterface.evalr(_WRAPPER % source)

    def answer(self, request: bytes) -> bytes:
        reply = self._answer(self._raw(memoryview(request)))
        return reply.memoryview().tobytes()

    def close(self) -> None:
        self._end(0)


class Script:
    """R as a child of this process, which ends when R does and in the same way.

    Messages are files, so nothing that R or its children print can be taken for one.
    """

    def __init__(self, rscript: str, scratch: str) -> None:
        self._folder = Path(scratch)
        listening, self._bell = os.pipe()
        # Standard input serves only where no other pipe can be passed: a script may read it.
        passing: dict[str, Any] = {"stdin": listening}
        bell = "stdin"
        if os.path.exists(named := f"/dev/fd/{listening}"):
            passing, bell = {"pass_fds": [listening]}, named
        variables = {
            "MEBRIDGE_R_WORKER": str(_R / "worker.R"),
            "MEBRIDGE_R_BELL": bell,
            "MEBRIDGE_R_FOLDER": scratch,
            # Its report of a crash would print every call in full, with the user's data.
            "R_NO_SEGV_HANDLER": "1",
        }
        command = [rscript, "--vanilla", str(_R / "serve.R")]
        self._process = subprocess.Popen(command, env=os.environ | variables, **passing)
        os.close(listening)
        threading.Thread(target=self._follow, daemon=True).start()

    def answer(self, request: bytes) -> bytes:
        (self._folder / "request").write_bytes(request)
        with suppress(OSError):  # R has died, and _follow is about to say how.
            os.write(self._bell, b".")
        reply, began = self._folder / "reply", time.monotonic()
        while not reply.exists():
            # Waiting adds at most a fiftieth to a call.
            time.sleep(min(max((time.monotonic() - began) / 50, 1e-4), 0.02))
        data = reply.read_bytes()
        reply.unlink()
        return data

    def close(self) -> None:
        os.close(self._bell)
        self._process.wait()

    def _follow(self) -> None:
        status = self._process.wait()
        if status < 0:
            signal.raise_signal(-status)  # In this thread, so that it cannot lose to the exit.
        os._exit(status)
