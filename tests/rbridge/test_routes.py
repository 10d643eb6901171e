"""Which R is found, which route reaches it, and what the user is told."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import mebridge as mb
from mebridge.cli.main import main
from mebridge.rbridge import engine, installation, process
from tests.support import ROOT


@pytest.fixture
def fresh(monkeypatch):
    monkeypatch.delenv("MEBRIDGE_R_BRIDGE", raising=False)
    r = process.RProcess([ROOT / "tests" / "snippets.R"])
    yield r
    r.close()


def install_rpy2(folder, monkeypatch, source):
    (folder / "rpy2").mkdir()
    (folder / "rpy2" / "__init__.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(installation, "rpy2_versions", lambda: {"rpy2": "unknown"})


@pytest.mark.r
def test_rpy2_is_the_first_choice(fresh):
    if not installation.rpy2_versions():
        pytest.skip("rpy2 is not installed")
    assert (fresh.versions, fresh.why_not_rpy2) == (installation.rpy2_versions(), None)


@pytest.mark.r
@pytest.mark.parametrize(
    ("source", "cause"),
    [("raise ImportError('no libR')", "no libR"), ("import os; os._exit(9)", "status 9")],
)
def test_rscript_serves_when_rpy2_will_not_load(fresh, tmp_path, monkeypatch, source, cause):
    install_rpy2(tmp_path, monkeypatch, source)
    assert fresh.call("toupper", "a") == ["A"]
    assert list(fresh.versions) == ["Rscript"]
    assert cause in fresh.why_not_rpy2
    monkeypatch.setenv("MEBRIDGE_R_BRIDGE", "rpy2")
    with pytest.raises(mb.RUnavailableError, match=f"{cause}.*Unset that variable"):
        fresh.call("toupper", "a")


@pytest.mark.r
def test_without_rpy2_a_check_runs_live_and_says_how(fresh, monkeypatch, cohort, capsys):
    monkeypatch.setattr(installation, "rpy2_versions", dict)
    monkeypatch.setattr(engine.PROCESS, "_bridge", None)  # So that it starts again.
    try:
        agreement = mb.verify(mb.naive("y ~ w", cohort))
        with pytest.raises(SystemExit, match="0"):
            main(["doctor"])
    finally:
        engine.PROCESS.close()
    source = agreement.b.provenance
    assert (agreement.passed, source.live, source.packages) == (True, True, [])
    assert set(source.versions) == {"R", "Rscript", "r_reference"}
    assert "Rscript, since rpy2 is not installed" in capsys.readouterr().out


def test_an_unknown_route_is_refused(fresh, monkeypatch):
    monkeypatch.setenv("MEBRIDGE_R_BRIDGE", "socket")
    with pytest.raises(mb.MebridgeError, match="must be auto, rpy2 or rscript"):
        fresh.call("toupper", "a")


def put_rscript(home, text="exit 0"):
    (home / "bin").mkdir(parents=True)
    (home / "bin" / "Rscript").write_text(f"#!/bin/sh\n{text}\n")
    (home / "bin" / "Rscript").chmod(0o755)
    return str(home / "bin" / "Rscript")


def test_an_r_that_is_missing_or_broken_is_named(fresh, tmp_path, monkeypatch):
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(mb.RUnavailableError, match="not found under R_HOME"):
        fresh.call("toupper", "a")
    put_rscript(tmp_path, "echo libR.so is missing >&2; exit 127")
    with pytest.raises(mb.RUnavailableError, match=r"libR\.so is missing"):
        fresh.call("toupper", "a")


def test_r_is_found_in_the_windows_registry(tmp_path, monkeypatch):
    homes = {name: tmp_path / f"Program Files/R-{name}" for name in ("4.9.0", "4.10.0", "4.11.0")}
    put_rscript(homes["4.9.0"])
    newest_still_installed = put_rscript(homes["4.10.0"])
    entries = {name: {"InstallPath": str(home)} for name, home in homes.items()}

    def find(key, name):
        if name not in key:
            raise FileNotFoundError(name)
        return key[name]

    registry = SimpleNamespace(
        HKEY_CURRENT_USER={},
        HKEY_LOCAL_MACHINE={r"Software\R-core\R": entries},
        OpenKey=lambda key, name: nullcontext(find(key, name) if name else key),
        QueryInfoKey=lambda key: (len(key), 0, 0),
        EnumKey=lambda key, index: list(key)[index],
        QueryValueEx=lambda key, name: (find(key, name), 1),
    )
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert installation.rscript() is None
    monkeypatch.setitem(sys.modules, "winreg", registry)
    assert installation.rscript() == newest_still_installed


@pytest.mark.parametrize(
    ("r", "versions", "obstacle"),
    [
        ((4, 2, 2), {"rpy2": "3.5.17"}, None),
        ((4, 6, 0), {"rpy2": "3.6.4", "rpy2-rinterface": "3.6.7"}, None),
        ((4, 2, 2), {}, "rpy2 is not installed"),
        ((4, 6, 0), {"rpy2": "3.5.17"}, "rpy2 3.5.17 does not work with R 4.6.0"),
        (
            (4, 2, 2),
            {"rpy2": "3.6.4", "rpy2-rinterface": "3.6.7"},
            "rpy2-rinterface 3.6.7 does not work with R 4.2.2",
        ),
    ],
)
def test_the_part_of_rpy2_that_meets_r_decides(r, versions, obstacle):
    assert installation.why_not_rpy2(r, versions) == obstacle


def test_both_of_rpy2s_distributions_are_read(tmp_path, monkeypatch):
    (tmp_path / "rpy2").mkdir()
    for name, version in (("rpy2", "3.6.4"), ("rpy2_rinterface", "3.6.7")):
        (info := tmp_path / f"{name}-{version}.dist-info").mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: {version}\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert installation.rpy2_versions() == {"rpy2": "3.6.4", "rpy2-rinterface": "3.6.7"}
    assert "uninstall -y rpy2 rpy2-rinterface" in installation.how_to_get_rpy2((4, 2, 2))
    assert "[r-legacy]" in installation.how_to_get_rpy2((4, 2, 2))
    assert "[r]" in installation.how_to_get_rpy2((4, 5, 1))
