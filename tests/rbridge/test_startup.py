"""R starts, and gives the same answers, whatever the user has set up."""

import os
import shutil
import subprocess
import sys
import tempfile

import pytest

from mebridge.rbridge import installation, process
from mebridge.rbridge.transport import decode
from tests.support import ROOT

pytestmark = [pytest.mark.r, pytest.mark.usefixtures("bridge")]

PROFILE = """
cat("Good morning\\n")
file.create(file.path(Sys.getenv("HOME"), "ran"))
options(scipen = -5, OutDec = ",", digits = 3, warn = 2, contrasts = c("contr.sum", "contr.poly"))
Sys.setenv(R_LIBS = "/nowhere", R_LIBS_SITE = "/nowhere", R_LIBS_USER = "/nowhere")
"""
STATE = """list(
  numbers = c(as.character(100), format(pi)),
  columns = colnames(model.matrix(~ gl(2, 1))),
  warning = format(is.na(as.numeric("a"))),
  message = tryCatch(log(-1), warning = conditionMessage),
  symbol = all.vars(str2lang("\\u03b2 ~ 1")),
  sorted = sort(c("a", "B")),
  attached = .packages(),
  library = basename(dirname(find.package("mine")))
)"""
USUAL = {
    "numbers": ["100", "3.141593"],
    "columns": ["(Intercept)", "gl(2, 1)2"],
    "warning": ["TRUE"],
    "message": ["NaNs produced"],
    "symbol": ["β"],
    "sorted": ["B", "a"],
    "attached": ["stats", "graphics", "grDevices", "utils", "datasets", "methods", "base"],
    "library": ["my library"],
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """A user with a library of their own, who works in the folder `project`."""
    home = tmp_path / "a home"
    (home / "project").mkdir(parents=True)
    (home / "my library" / "mine").mkdir(parents=True)
    (home / "my library" / "mine" / "DESCRIPTION").write_text("Package: mine\nVersion: 1.0\n")
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("R_LIBS_USER", str(home / "my library"))
    for name in ("R_PROFILE_USER", "R_ENVIRON_USER"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(home / "project")
    return home


def in_new_r(code):
    r = process.RProcess([ROOT / "tests" / "snippets.R"])
    try:
        return decode(r.call("evaluate", code))
    finally:
        r.close()


@pytest.mark.parametrize("kind", ["user", "project", "site", "named in .Renviron"])
def test_no_profile_runs(home, monkeypatch, kind):
    name = {"user": ".Rprofile", "project": "project/.Rprofile"}.get(kind, "profile.R")
    (home / name).write_text(PROFILE)
    if kind == "site":
        monkeypatch.setenv("R_PROFILE", str(home / name))
    elif kind == "named in .Renviron":
        (home / ".Renviron").write_text(f"R_PROFILE_USER='{home / name}'\n")
    assert in_new_r(STATE) == USUAL
    assert not (home / "ran").exists()
    plain = [installation.rscript(), "--default-packages=NULL", "-e", "1"]
    subprocess.run(plain, capture_output=True)
    assert (home / "ran").exists()


@pytest.mark.parametrize("name", [".Renviron", "project/.Renviron"])
def test_renviron_gives_libraries_and_variables_but_no_settings(home, monkeypatch, name):
    monkeypatch.delenv("R_LIBS_USER")
    (home / name).write_text(
        "R_LIBS='${HOME}/my library'\nSTUDY=nurses\nnot a setting\nTMPDIR=${HOME}\n"
        "R_DEFAULT_PACKAGES=absent\nLANGUAGE=de\nLC_ALL=C\n"
    )
    state, (study, temporary) = in_new_r(f"list({STATE}, c(Sys.getenv('STUDY'), tempdir()))")
    assert (state, study) == (USUAL, "nurses")
    assert "mebridge-r-" in temporary


@pytest.mark.parametrize(
    "variables",
    [
        {"LC_ALL": "C"},
        {"LC_ALL": "de_DE.ISO-8859-1", "LANGUAGE": "de"},
        {"R_DEFAULT_PACKAGES": "NULL", "R_SCRIPT_DEFAULT_PACKAGES": "NULL", "R_TESTS": "absent.R"},
    ],
    ids=["C", "Latin-1", "default packages"],
)
def test_variables_change_nothing(home, monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert in_new_r(STATE) == USUAL


def test_paths_may_have_spaces_and_accents(home, monkeypatch):
    installed = shutil.copytree(process._WORKER.parent, home / "Program Files é")
    monkeypatch.setattr(process, "_WORKER", installed / "worker.py")
    monkeypatch.setattr(tempfile, "tempdir", str(installed))
    assert in_new_r(STATE) == USUAL


def test_what_differs_on_windows_as_far_as_it_can_be_imitated(home, monkeypatch):
    """Its line ending, and no /dev/fd."""
    (home / "sitecustomize.py").write_text(
        "import os\nos.linesep = '\\r\\n'\nexists = os.path.exists\n"
        "os.path.exists = lambda path: not str(path).startswith('/dev/fd') and exists(path)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(home), prepend=os.pathsep)
    assert (
        subprocess.check_output([sys.executable, "-c", "import os; print(len(os.linesep))"])
        == b"2\n"
    )
    state, bell = in_new_r(f"list({STATE}, Sys.getenv('MEBRIDGE_R_BELL', 'stdin'))")
    assert (state, bell) == (USUAL, ["stdin"])
