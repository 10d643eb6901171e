"""R code that a user supplied: read and hashed once, and run in an R process of its own."""

import hashlib
import os
import threading
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mebridge._exceptions import MebridgeError, REngineError, RUnavailableError
from mebridge._resources import R_FILES
from mebridge.rbridge.process import RProcess
from mebridge.rbridge.transport import decode, encode


@dataclass(frozen=True)
class Source:
    """A file's bytes. What is hashed is what runs, even if the file changes meanwhile."""

    path: Path
    content: bytes

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            content = path.read_bytes()
        except OSError as error:
            raise MebridgeError(
                f"Cannot read the R file {path}: {error.strerror}. Check the path."
            ) from None
        if b"\0" in content:
            raise MebridgeError(f"{path} is not R source text. Save the script as UTF-8 text.")
        return cls(path, content)

    @property
    def sha256(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    @property
    def text(self) -> str:
        try:
            text = self.content.decode("utf-8-sig")
        except UnicodeDecodeError:  # Older supplements were saved on Windows.
            text = self.content.decode("cp1252", errors="replace")
        return text.replace("\r\n", "\n").replace("\r", "\n")


def script_paths(given: Any) -> tuple[Path, ...]:
    """One path or several, made absolute so that a later change of folder does no harm."""
    paths = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in paths):
        raise MebridgeError(f"An R script is given by its path, or a list of paths, not {given!r}.")
    return tuple(Source.read(Path(path).expanduser().absolute()).path for path in paths)


@dataclass(frozen=True)
class UserCode:
    """Scripts to run in order, then R text whose value is the function to call."""

    scripts: tuple[Source, ...]
    expression: str | None

    @property
    def folder(self) -> Path:
        """R's working directory."""
        return self.scripts[0].path.parent if self.scripts else Path.cwd()

    def __str__(self) -> str:
        return ", ".join(script.path.name for script in self.scripts) or "the R function"

    def run(self, entry: str, **arguments: Any) -> dict[str, Any]:
        """Call one of the bundled functions that wrap ``run_user_code``."""
        code = {
            "scripts": [{"name": each.path.name, "text": each.text} for each in self.scripts],
            "folder": str(self.folder),
            "expression": self.expression,
        }
        try:
            reply, route = _GUEST.call(self, entry, {"code": code, **arguments})
        except RUnavailableError:
            raise
        except REngineError as error:
            raise REngineError(
                f"Running {self} did not finish; look for quit() or an endless loop. {error}"
            ) from None
        if "refusal" in reply:
            raise MebridgeError(reply["refusal"][0])
        if "failure" in reply:
            warned = "".join(f" R also warned: {text}." for text in reply["warnings"][-2:])
            raise REngineError(f"Running {self} failed: {reply['failure'][0].strip()}.{warned}")
        reply["versions"] = {name: version for name, (version,) in reply["versions"].items()}
        reply["route"] = route
        reply["sourced"] = [Source.read(Path(path)) for path in reply["sourced"]]
        reply["drew"] = bool(reply["drew"].values[0])
        return reply


class _Guest:
    """A worker apart from the engine's. It serves one piece of code, and is replaced for the next.

    Keeping it while the code stays the same spares a start of R for every seed or test case.
    """

    _serving: UserCode | None

    def __init__(self) -> None:
        self._process = RProcess(R_FILES)
        self._forget()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._forget)

    def call(self, code: UserCode, entry: str, arguments: dict[str, Any]) -> tuple[Any, Any]:
        """The reply, and the versions of the route that it came by."""
        with self._lock:
            if code != self._serving:
                self._process.close()
            self._serving = code
            reply = decode(self._process.call("call_by_name", entry, encode(arguments)))
            return reply, self._process.versions

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._serving = None


_GUEST = _Guest()
