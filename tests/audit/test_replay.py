"""What a replay claims, how much work it accepts, and what it tolerates from other releases."""

import json

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.audit import archive, bundle, work
from mebridge.audit.fixtures import load_fixtures
from mebridge.audit.public import replay, write_bundle
from tests.audit.bundles import command, edited, first_fixture_of, members_of, recorded_agreement
from tests.audit.test_version_1 import WHOLE


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(bundle, "figures", lambda *_: [])
    return tmp_path / "b.zip"


def test_the_first_line_gives_the_strength_of_the_evidence(cohort, path):
    def first_line(source):
        return str(replay(source, use_r=False)).split("\n")[0]

    assert "published, recorded. R's result is taken on trust" in first_line(WHOLE)
    fit = mb.naive("y ~ w", cohort)
    assert "no check of Python against R" in first_line(write_bundle(mb.compare(fit, fit), path))


def test_too_much_work_is_refused_before_the_data_are_prepared(path, monkeypatch, capsys):
    much = {"simulations": 10**6, "variance": "bootstrap", "bootstrap": 10**5}
    edited(WHOLE, path, "analysis.json", lambda a: a.update(much), reseal=True)
    with monkeypatch.context() as patch:
        patch.setattr(bundle, "prepare", None)
        with pytest.raises(mb.MebridgeError, match=r"nothing was run.*--unlimited"):
            replay(path)
    monkeypatch.setattr(work, "MOST_WORK", 10)
    for start in (["replay", WHOLE, "--recorded"], ["export", WHOLE, "-o", path.with_suffix(".R")]):
        assert [command(capsys, *start, *flag)[0] for flag in ([], ["--unlimited"])] == [2, 0]


def test_a_wide_design_counts_as_work():
    data = pd.DataFrame(dict.fromkeys("ywg", np.arange(50_000) % 1500))
    work.check_work(mb.Analysis("naive", "y ~ w + g"), [data], 1)
    with pytest.raises(mb.MebridgeError, match="1,502 coefficients"):
        work.check_work(mb.Analysis("naive", "y ~ w + C(g)"), [data], 1)


def test_every_shipped_analysis_is_within_the_limit_on_work():
    for fixture in load_fixtures():
        analysis, study = fixture.study.analysis, fixture.study
        data = study.table.to_pandas()
        assert work._coefficients(analysis, data) >= len(study.design.columns), fixture.name
        work.check_work(analysis, [data], work.passes(analysis))


@pytest.mark.parametrize(
    ("limit", "item", "message"),
    [("MOST_VALUES", b"0,", "values"), ("MOST_OBJECTS", b"[],", "lists")],
)
def test_json_that_would_swell_is_refused_unparsed(path, monkeypatch, limit, item, message):
    members = members_of(WHOLE) | {"data.json": item * 10**5}
    del members[archive.MANIFEST]
    path.write_bytes(archive.pack(members))
    monkeypatch.setattr(archive, limit, 10**5)
    with pytest.raises(mb.MebridgeError, match=f"limit of 100,000 .*{message}.*not opened"):
        replay(path)
    with pytest.raises(mb.MebridgeError, match="confidential=True"):
        archive.pack(members)


def test_further_fields_within_a_result_are_ignored(path):
    def add(result):
        for part in (*map(result.get, ("provenance", "estimate", "naive")), *result["steps"]):
            part["later"] = 1

    assert replay(edited(WHOLE, path, "results/b.json", add, reseal=True), use_r=False).passed


def test_a_reference_that_this_release_lacks_leaves_the_stored_result(path):
    def rename(result):
        result["provenance"]["reference"] = "retired"
        result["provenance"]["versions"]["retired"] = "1.0"

    result = replay(edited(WHOLE, path, "results/b.json", rename, reseal=True))
    assert (result.passed, result.agreement.b.provenance.live) == (True, False)
    assert "no reference 'retired'" in result.not_run[0]


def test_a_statistical_confirmation_says_so(path):
    agreement = recorded_agreement(first_fixture_of("bayes"))
    text = str(replay(write_bundle(agreement, path), use_r=False))
    assert "statistically, and not value for value. Evidence: bundled, recorded" in text


def test_the_matrix_marks_a_result_that_a_package_computed_in_part(tmp_path, capsys):
    reports = [part for end in ("json", "html") for part in ("--report", tmp_path / f"q.{end}")]
    command(capsys, "verify", "--recorded", "--match", "instrumental/", *reports)
    rows = json.loads((tmp_path / "q.json").read_text())["matrix"]
    marked = {cell["reference"] for row in rows for cell in row["cells"] if cell["in_part"]}
    assert marked == {"AER", "ivtools"}
    page = (tmp_path / "q.html").read_text(encoding="utf-8")
    assert ("recorded*" in page, "are from the bundled code" in page) == (True, True)


@pytest.mark.parametrize("side", "ab")
def test_a_changed_naive_estimate_is_caught_even_with_fresh_checksums(path, side):
    def change(result):
        result["naive"]["values"][1] *= 1.001

    edited(WHOLE, path, f"results/{side}.json", change, reseal=True)
    with pytest.raises(mb.DisagreementError, match="first at 'naive coefficients'"):
        replay(path, use_r=False).raise_if_failed()


def in_step(name, field, value):
    def change(result):
        next(step for step in result["steps"] if step["name"] == name)[field][0] = value

    return change


@pytest.mark.parametrize(
    ("change", "status"),
    [
        (lambda result: result.update(naive=None), 2),
        (in_step("design matrix", "rows", "\ud800"), 2),
        (in_step("design matrix", "rows", "other"), 1),
        (in_step("design matrix", "columns", "other"), 1),
        (in_step("error covariance", "values", [1e308]), 1),
    ],
)
def test_an_odd_result_gives_no_traceback_even_in_a_fresh_report(path, capsys, change, status):
    edited(WHOLE, path, "results/a.json", change, reseal=True)
    found, text = command(capsys, "replay", path, "--recorded", "--report", f"{path}.json")
    assert (found, "Traceback" in text) == (status, False)
