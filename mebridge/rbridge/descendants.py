"""Keep the worker and all that it starts together, so that they can be stopped together.

The worker imports this file by its path, so it must use only the standard library.
"""

import os
import signal
import subprocess
from contextlib import suppress
from typing import Any

# Arguments of Popen. Ctrl-C at a terminal then reaches only Python, which stops the worker itself.
OWN_GROUP: dict[str, Any] = {
    "start_new_session": True,
    "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
}


def kill_with_descendants(pid: int) -> None:
    """``pid`` is a process that was started with OWN_GROUP."""
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(pid, signal.SIGKILL)
        else:
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
