"""Every fixture: the native engine against R's recordings, and against R live."""

import json
import shutil

import pytest

import mebridge as mb
from mebridge._resources import FIXTURES
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import load_fixtures
from mebridge.results.assemble import _fit_class
from mebridge.results.output import NOT_PACKAGES
from mebridge.results.sampled import SampledFit
from mebridge.spec.method import methods

ALL = load_fixtures()


def live_cases():
    for fixture in ALL:
        for reference, result in json.loads(fixture.recording.read_text())["results"].items():
            packages = set(result["provenance"]["versions"]) - set(NOT_PACKAGES)
            marks = pytest.mark.r(*sorted(packages))
            yield pytest.param(fixture, reference, id=f"{fixture.name}-{reference}", marks=marks)


@pytest.mark.parametrize("fixture", ALL, ids=lambda fixture: fixture.name)
def test_native_agrees_with_every_recording(fixture):
    native, recorded = run_study(fixture.study, "python"), fixture.recorded_fits()
    assert "bundled" in {fit.provenance.grade for fit in recorded.values()}
    for reference, fit in recorded.items():
        assert (fit.provenance.reference, fit.provenance.live) == (reference, False)
        assert "recorded" in str(fit.provenance)
        agreement = mb.compare(native, fit)
        agreement.raise_if_failed()
        assert agreement.mode == ("statistical" if isinstance(fit, SampledFit) else "exact")


@pytest.mark.parametrize(("fixture", "reference"), list(live_cases()))
def test_live_r_agrees_with_native_and_with_its_recording(fixture, reference):
    live = run_study(fixture.study, f"r:{reference}")
    assert (live.provenance.reference, live.provenance.live) == (reference, True)
    agreement = mb.compare(run_study(fixture.study, "python"), live)
    agreement.raise_if_failed()
    assert reference != "bundled" or not agreement.not_compared
    mb.compare(fixture.recorded_fits()[reference], live).raise_if_failed()


def test_every_method_and_package_is_recorded():
    recorded = {(f.fields["method"], name) for f in ALL for name in f.recorded_references()}
    # A sampler's own R code runs on a package, so it is recorded under that package's name.
    sampled = {(m, "bundled") for m in methods() if issubclass(_fit_class(m), SampledFit)}
    expected = {(m, r) for m, spec in methods().items() for r in (*spec.packages, "bundled")}
    assert recorded == expected - sampled


def test_no_recording_is_left_without_its_analysis():
    assert set((FIXTURES / "recorded").rglob("*.json")) == {fixture.recording for fixture in ALL}


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("data/cohort.csv", "-3.1032,", "-3.1033,"),
        ("analyses/naive.toml", "w * group", "w + group"),
    ],
)
def test_a_recording_goes_stale_when_its_inputs_change(tmp_path, file, old, new):
    root = shutil.copytree(FIXTURES, tmp_path / "fixtures")
    (root / file).write_text((root / file).read_text().replace(old, new))
    with pytest.raises(mb.MebridgeError, match="stale"):
        load_fixtures("naive/linear", root)[0].recorded_fits()
