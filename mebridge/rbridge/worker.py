"""The child process: starts R by one route, and passes its parent's requests to it.

It is run as a script and imports nothing of mebridge, NumPy or pandas, so it starts quickly and
cannot crash on their order of import.
"""

import os
import queue
import runpy
import shutil
import sys
import threading
from pathlib import Path
from typing import IO

_wire, _startup, _routes, _descendants = (
    runpy.run_path(str(Path(__file__).with_name(f"{name}.py")))
    for name in ("wire", "startup", "routes", "descendants")
)


def _listen(stream: IO[bytes], requests: queue.SimpleQueue[bytes | None], scratch: str) -> None:
    """Runs beside R. A closed pipe means that the parent has gone, so stop even in mid-call."""
    try:
        while True:
            requests.put(_wire["receive"](stream))
    except EOFError:
        shutil.rmtree(scratch, ignore_errors=True)
        requests.put(None)
        threading.Event().wait(0.5)  # An idle R ends by itself first.
        _descendants["kill_with_descendants"](os.getpid())
        os._exit(0)


def main() -> None:
    # Keep the pipes to ourselves: whatever R prints goes to the log, and it reads nothing.
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.path[:], route, rscript, scratch = _wire["receive"](incoming)
    requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests, scratch), daemon=True).start()
    try:
        _startup["settle"](rscript, scratch)
        r = _routes["Embedded"]() if route == "rpy2" else _routes["Script"](rscript, scratch)
    except Exception as error:
        _wire["send"](outgoing, f"{type(error).__name__}: {error}")
        os._exit(1)
    _wire["send"](outgoing, "")
    try:
        while (request := requests.get()) is not None:
            _wire["send"](outgoing, r.answer(request))
        r.close()
    except BrokenPipeError:
        threading.Event().wait()  # The parent has gone, and the listener is clearing up.
    except Exception as error:  # R left its call without an answer; Rscript would halt here too.
        print(error, file=sys.stderr, flush=True)
        os._exit(1)


if __name__ == "__main__":
    main()
