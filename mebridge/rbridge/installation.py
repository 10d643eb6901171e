"""Which R and rpy2 this machine has, and what to install if they do not fit.

Set-up runs this file before anything is installed, so it must use only the standard library.
As a script, it prints the extra that fits this machine's R, or nothing if there is no R.
"""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path

Version = tuple[int, ...]

# From this release rpy2 calls functions that R gained in 4.5; R 4.6 dropped some that it used.
_NEW_RPY2 = (3, 6, 7)
# Since 3.6 the code that meets R is in the second, and the first does not fix its version.
_DISTRIBUTIONS = ("rpy2", "rpy2-rinterface")
_REGISTRY_KEY = r"Software\R-core\R"


def rscript() -> str | None:
    """As rpy2 looks for R: under R_HOME if set; else on the path, then in Windows' registry."""
    if home := os.environ.get("R_HOME"):
        return _rscript_in(Path(home, "bin"))
    r = shutil.which("R")
    beside = _rscript_in(Path(r).resolve().parent) if r else None
    registered = (_rscript_in(Path(home, "bin")) for home in _registered_homes())
    return beside or shutil.which("Rscript") or next(filter(None, registered), None)


def why_not_found() -> str:
    if home := os.environ.get("R_HOME"):
        return (
            f"R was not found under R_HOME ({home}). Unset that variable, or set it to what "
            "`R RHOME` prints, then run `mebridge doctor`."
        )
    return (
        "R was not found on the path. Install R (on Debian: apt-get install r-base-core "
        "r-recommended), then run `mebridge doctor`."
    )


def r_version() -> Version | None:
    if (executable := rscript()) is None:
        return None
    try:
        done = subprocess.run([executable, "--version"], capture_output=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return _version_in((done.stdout + done.stderr).decode(errors="replace"))


def rpy2_versions() -> dict[str, str]:
    """By distribution; empty if rpy2 is not installed."""
    versions = {}
    for name in _DISTRIBUTIONS if find_spec("rpy2") else ():
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def extra_for(r: Version) -> str:
    return "r" if r >= (4, 5) else "r-legacy"


def why_not_rpy2(r: Version | None, versions: dict[str, str]) -> str | None:
    """What the versions alone say against rpy2."""
    if not versions:
        return "rpy2 is not installed"
    name = max(versions, key=_DISTRIBUTIONS.index)
    rpy2 = _version_in(versions[name])
    if r and rpy2 and (r < (4, 5) if rpy2 >= _NEW_RPY2 else r >= (4, 6)):
        return f"{name} {versions[name]} does not work with R {dotted(r)}"
    return None


def how_to_get_rpy2(r: Version | None) -> str:
    # Installing over rpy2 3.6 would leave its parts in place, and they would still be imported.
    remove = "pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects, then " if rpy2_versions() else ""
    extra = extra_for(r) if r else "r"
    return f'run {remove}pip install --no-cache-dir ".[{extra}]" in the checkout'


def dotted(version: Version) -> str:
    return ".".join(map(str, version))


def _rscript_in(folder: Path) -> str | None:
    return shutil.which("Rscript", path=str(folder))


def _registered_homes() -> list[str]:
    """Windows' installer does not put R on the path. The user's own come first, newest first."""
    try:
        registry = import_module("winreg")
    except ImportError:
        return []
    homes = []
    for hive in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with suppress(OSError), registry.OpenKey(hive, _REGISTRY_KEY) as key:
            names = [registry.EnumKey(key, i) for i in range(registry.QueryInfoKey(key)[0])]
            for name in [*sorted(names, key=lambda n: _version_in(n) or (), reverse=True), ""]:
                with suppress(OSError), registry.OpenKey(key, name) as entry:
                    homes.append(registry.QueryValueEx(entry, "InstallPath")[0])
    return homes


def _version_in(text: str) -> Version | None:
    match = re.search(r"(\d+)\.(\d+)\.(\d+)", text)
    return tuple(map(int, match.groups())) if match else None


if __name__ == "__main__":
    found = r_version()
    print(extra_for(found) if found else "")
