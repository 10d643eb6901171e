"""The environment in which R starts: the user's libraries and variables, and none of their options.

The worker imports this file by its path, so it must use only the standard library.
"""

import os
import subprocess
import sys
from pathlib import Path

_PROBE = Path(__file__).with_name("R") / "environment.R"
_START_FILES = ("R_PROFILE", "R_PROFILE_USER", "R_ENVIRON", "R_ENVIRON_USER")
# R_TESTS names code to run at the start, and the switches of R CMD check alter the language.
_DROPPED = ("R_DEFAULT_PACKAGES", "R_SCRIPT_DEFAULT_PACKAGES", "R_TESTS", "_R_CHECK_")


def settle(rscript: str, scratch: str) -> None:
    """Let R read its Renviron files once, then make this process's environment R's.

    Flags alone would not do. rpy2 runs a plain Rscript before it starts R, and a Renviron file
    may itself name a profile.
    """
    _adopt(_as_r_sees_it(rscript, scratch))
    empty = Path(scratch, "empty")
    empty.touch()
    os.environ.update(dict.fromkeys(_START_FILES, str(empty)))
    os.environ.update(LANGUAGE="en", TMPDIR=scratch)  # R code reads some of R's messages.


def _as_r_sees_it(rscript: str, scratch: str) -> dict[str, str]:
    _adopt({"TMPDIR": scratch})
    written = Path(scratch, "environment")
    flags = ["--default-packages=NULL", "--no-site-file", "--no-init-file"]
    subprocess.run(
        [rscript, *flags, str(_PROBE)],
        env=os.environ | {"MEBRIDGE_R_ENVIRONMENT": str(written)},
        check=True,
    )
    parts = written.read_bytes().decode(sys.getfilesystemencoding(), "surrogateescape").split("\0")
    written.unlink()
    return dict(zip(parts[:-1:2], parts[1::2], strict=True))


def _adopt(variables: dict[str, str]) -> None:
    # Windows lists each drive's folder under a name that starts with "=".
    os.environ.update({name: value for name, value in variables.items() if name.strip("=")})
    for name in [name for name in os.environ if name.startswith(_DROPPED)]:
        del os.environ[name]
