"""Bundles: what they hold, what they refuse, and their replay."""

import json
import pickle
import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import fit_from
from mebridge.audit import archive, bundle
from mebridge.audit.fixtures import load_fixtures
from mebridge.audit.public import export_r, replay, write_bundle, write_report
from mebridge.results.output import output_from_dict, output_to_dict
from mebridge.results.steps import Step
from mebridge.spec.method import methods
from tests.audit.bundles import (
    command,
    edited,
    first_fixture_of,
    fixture_named,
    members_of,
    recorded_agreement,
    recorded_fit,
    with_odd_names,
    write_members,
)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    agreement = recorded_agreement(fixture_named("regression_calibration/external"))
    return write_bundle(agreement, tmp_path_factory.mktemp("bundle") / "audit.zip")


@pytest.fixture
def no_plots(monkeypatch):
    """Drawing takes longer than all the rest."""
    monkeypatch.setattr(bundle, "figures", lambda *_: [])


@pytest.mark.parametrize("confidential", [False, True])
@pytest.mark.parametrize("method", methods())
def test_every_method_replays_without_r(tmp_path, no_plots, method, confidential):
    fixture = first_fixture_of(method)
    agreement = recorded_agreement(fixture)
    path = write_bundle(agreement, tmp_path / "audit.zip", confidential=confidential)
    main, *external = (t.to_pandas() for t in (fixture.study.table, *fixture.study.externals))
    tables = {"data": main, "external": external} if confidential else {}
    result = replay(path, use_r=False, **tables)
    result.raise_if_failed()
    assert result.agreement.b.params.equals(agreement.b.params)
    assert result.agreement.b.cov_params().equals(agreement.b.cov_params())


@pytest.mark.parametrize("name", ["percentile", "weibull", "half-line"])
def test_a_confidential_bundle_keeps_limits_that_are_not_walds(tmp_path, no_plots, name):
    (fixture,) = load_fixtures(f"intervals/{name}")
    agreement = recorded_agreement(fixture)
    path = write_bundle(agreement, tmp_path / "audit.zip", confidential=True)
    result = replay(path, use_r=False, data=fixture.study.table.to_pandas())
    result.raise_if_failed()
    assert "bootstrap estimates" not in result.agreement.b.steps
    np.testing.assert_allclose(result.agreement.b.conf_int(), agreement.b.conf_int(), rtol=1e-9)


def scale_a_value(tables):
    tables[1]["columns"]["x"]["values"][5] += 1e-4


def change_the_last_digit(result):
    result["estimate"]["values"][1] = float(np.nextafter(result["estimate"]["values"][1], 9))


def change_the_eighth_digit(result):
    result["estimate"]["values"][1] *= 1 + 1e-7 * 3


@pytest.mark.parametrize(
    ("name", "change", "reseal", "message"),
    [
        ("data.json", scale_a_value, False, "checksum of 'data.json'"),
        ("data.json", scale_a_value, True, "hash that was audited"),
        ("results/b.json", change_the_last_digit, False, "checksum of 'results/b.json'"),
        ("manifest.json", lambda m: m.update(version=2), False, "Upgrade mebridge"),
        ("manifest.json", lambda m: m.update(version="1"), False, "lacks a version"),
        ("manifest.json", lambda m: m["sha256"].pop("data.json"), False, "does not list"),
        ("manifest.json", lambda m: m["sha256"].update(more="0"), False, "lacks 'more'"),
        ("analysis.json", lambda a: a.update(later=1), True, "no option 'later'.*upgrade"),
        ("analysis.json", lambda a: a.update(formula="y ~ eval(w)"), True, "cannot be run"),
        ("analysis.json", lambda a: a["error"][0].update(data="a.csv"), True, "follow the format"),
        ("results/b.json", lambda r: r["provenance"].update(omits=["estimates"]), True, "format"),
        ("results/b.json", lambda r: r.update(steps=[]), True, "follow the format"),
        ("audit.json", lambda a: a.update(tables=[]), True, "follow the format"),
        ("audit.json", lambda a: a.update(verdict="disagree"), True, "contradicts itself"),
        ("audit.json", lambda a: a.update(seeds=20), True, "do not suit the mode"),
        ("results/b.json", lambda r: r["provenance"].update(grade="published"), True, "grade"),
        ("results/a.json", lambda r: r["provenance"].update(grade="published"), True, "grade"),
        ("results/b.json", lambda r: r["provenance"].update(omits=["covariance"]), True, "omis"),
    ],
)
def test_an_edit_is_refused(stored, tmp_path, name, change, reseal, message):
    with pytest.raises(mb.MebridgeError, match=message):
        replay(edited(stored, tmp_path / "b.zip", name, change, reseal=reseal), use_r=False)


@pytest.mark.parametrize("side", "ab")
def test_a_changed_digit_is_caught_even_with_fresh_checksums(stored, tmp_path, side):
    name = f"results/{side}.json"
    path = edited(stored, tmp_path / "b.zip", name, change_the_eighth_digit, reseal=True)
    with pytest.raises(mb.DisagreementError, match="first at 'estimates'"):
        replay(path, use_r=False).raise_if_failed()


def test_a_damaged_file_is_refused_or_is_unchanged_within(stored, tmp_path):
    whole, path = stored.read_bytes(), tmp_path / "b.zip"
    expected, refused = archive.read_archive(stored), 0
    for at in [*range(0, len(whole), 211), *range(len(whole) - 200, len(whole))]:
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :])
        try:
            assert archive.read_archive(path) == expected
        except mb.MebridgeError:
            refused += 1
    assert refused > len(whole) / 211 * 0.9
    for content, message in ((whole[:-30], "cut short"), (b"", "not a"), (b"PK\3\4", "cut short")):
        path.write_bytes(content)
        with pytest.raises(mb.MebridgeError, match=message):
            replay(path)
    for absent in (tmp_path, tmp_path / "none.zip"):
        with pytest.raises(mb.MebridgeError, match=r"folder|Cannot read"):
            replay(absent)


def test_limits_hold_before_anything_is_unpacked(stored, tmp_path, monkeypatch):
    many = members_of(stored) | {str(n): b"" for n in range(archive.MOST_MEMBERS)}
    with pytest.raises(mb.MebridgeError, match="limit of 128 members"):
        replay(write_members(tmp_path / "many.zip", many))
    monkeypatch.setattr(archive, "MOST_BYTES", 2**20)
    large = members_of(stored) | {"data.json": bytes(2**21)}
    with pytest.raises(mb.MebridgeError, match="1 MiB when unpacked"):
        replay(write_members(tmp_path / "large.zip", large))
    with pytest.raises(mb.MebridgeError, match="confidential=True"):
        archive.pack(large)


def test_a_failed_write_leaves_the_old_file(stored, tmp_path, monkeypatch, no_plots):
    (path := tmp_path / "audit.zip").write_text("old")

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", disk_full)
    with pytest.raises(mb.MebridgeError, match="No space"):
        write_bundle(recorded_agreement(fixture_named("naive/linear")), path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_later_options_and_steps_and_versions_are_reported(stored, tmp_path):
    path = tmp_path / "old.zip"
    edited(stored, path, "analysis.json", lambda a: a.pop("variant"), reseal=True)
    edited(path, path, "results/a.json", lambda r: r["steps"].pop(), reseal=True)
    edited(path, path, "audit.json", lambda a: a["environment"].update(numpy="\x1b1"), reseal=True)
    result = replay(path, use_r=False)
    assert result.passed
    assert result.changes == {
        "numpy": ("\x1b1", np.__version__),
        "option variant": ("absent", "'standard' by default"),
    }
    assert result.comparisons["Python now against stored Python"].not_compared
    assert "\x1b" not in str(result)


def test_only_the_columns_used_are_stored_and_odd_names_survive(cohort, tmp_path, no_plots):
    data, formula, prone = with_odd_names(cohort.assign(patient="Ada", ward=np.arange(400) // 5))
    data["ward"] = "Ward " + data["ward"].astype(str)
    fit = mb.naive(
        formula, data, mb.Validation(prone, "x", data), variance="sandwich", cluster="ward"
    )
    path = write_bundle(mb.compare(fit, fit), tmp_path / "audit.zip")
    assert not re.search(b"Ada|Ward", b"".join(members_of(path).values()))
    assert replay(path).agreement.b.params.equals(fit.params)


def test_a_confidential_bundle_holds_nothing_of_a_row(tmp_path, monkeypatch):
    monkeypatch.setattr("platform.platform", lambda: "a kernel with no number to mistake for a row")
    data, table = (mb.load_example(name) for name in ("assay", "assay_calibration"))
    data.loc[122, "z"] = np.nan
    fit = mb.mi_ec("y ~ w + z", data, mb.Validation("w", "x", table), seed=1)
    # What a later method might add: values by row in a step, an extra and a warning.
    by_row = Step.of("by row", "closed", data.y.drop(122), ["w"], range(fit.nobs))
    output = replace(fit._output, steps=[*fit._output.steps, by_row], warnings=["row 7 is odd"])
    fit = fit_from(fit._study, output, fit.provenance)
    secrets = {*data.y, *data.w, *table.x, *table.w, *output.extras["imputed"].flat}
    secrets |= {*fit.steps["design matrix"].loc["signature"], fit.steps["rows used"].iloc[0, 2]}
    secrets = {value for value in secrets if value != round(value, 2)} | {123, 122}

    def leaked(confidential):
        path = write_bundle(mb.compare(fit, fit), tmp_path / "b.zip", confidential=confidential)
        text = re.sub("(?s)<svg.*?</svg>", "", b"".join(members_of(path).values()).decode())
        numbers = set(map(float, re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e-?\d+)?(?!\w)", text)))
        return len(numbers & secrets), "row 7" in text, "position sum" in text

    found, warned, located = leaked(False)
    assert (found > 1000, warned, located) == (True, True, True)
    assert leaked(True) == (0, False, False)
    path = tmp_path / "b.zip"
    assert replay(path, data=data, external=table).passed
    for tables, message in (
        ({}, "only the data's hash"),
        ({"data": data}, "1 external"),
        ({"data": data.assign(y=data.y + 1e-9), "external": table}, "These data are not"),
        ({"data": data, "external": table[1:]}, "External table 1 is not"),
    ):
        with pytest.raises(mb.MebridgeError, match=message):
            replay(path, **tables)


def test_what_one_file_cannot_hold_is_refused(cohort, tmp_path):
    fit, other = (mb.naive("y ~ w", data) for data in (cohort, cohort[1:]))
    with pytest.raises(mb.MebridgeError, match="one analysis of one set of data"):
        write_bundle(mb.compare(fit, other), tmp_path / "b.zip")
    fit = mb.simex(
        None,
        cohort,
        mb.Known("w", sd=0.5),
        estimator=lambda table: (table[["w"]].var(), [[0.1]]),
        simulations=5,
        seed=1,
    )
    report = json.loads(write_report(mb.compare(fit, fit), tmp_path / "r.json").read_text())
    assert report["analysis"]["options"]["estimator"] == "a Python function"
    with pytest.raises(mb.MebridgeError, match="Python function"):
        write_bundle(mb.compare(fit, fit), tmp_path / "b.zip")
    with pytest.raises(mb.MebridgeError, match="Python function"):
        export_r(fit, tmp_path / "b.R")


def test_a_stored_disagreement_never_replays_as_a_pass(tmp_path, no_plots):
    agreement = recorded_agreement(fixture_named("naive/linear"))
    in_r = agreement.b
    wrong = replace(in_r._output.estimate, values=in_r._output.estimate.values * 1.01)
    in_r = fit_from(in_r._study, replace(in_r._output, estimate=wrong), in_r.provenance)
    result = replay(write_bundle(mb.compare(agreement.a, in_r), tmp_path / "b.zip"), use_r=False)
    assert (result.passed, result.stored_verdict) == (False, "disagree")
    assert result.comparisons["Python now against stored Python"].passed


@pytest.mark.r
def test_a_script_runs_only_when_asked_and_is_unpacked_in_its_own_folder(
    cohort, tmp_path, no_plots
):
    ran, helper = tmp_path / "ran", tmp_path / "helper.R"
    helper.write_text("fitted <- function(analysis) lm(y ~ w, analysis$data)")
    (main := tmp_path / "main.R").write_text(f'source("helper.R"); file.create("{ran.as_posix()}")')
    script = mb.RScript(main, "function(analysis) fitted(analysis)")
    agreement = mb.verify(mb.naive("y ~ w", cohort), engine=script)
    path = write_bundle(agreement, tmp_path / "b.zip")
    hidden = write_bundle(agreement, tmp_path / "hidden.zip", confidential=True)
    assert not any(name.endswith(".R") for name in zipfile.ZipFile(hidden).namelist())
    helper.write_text("# changed")
    with pytest.raises(mb.MebridgeError, match="changed since the fit"):
        write_bundle(agreement, path)
    for file in (ran, helper, main):
        file.unlink()

    result = replay(path)
    assert (result.passed, ran.exists(), "--run-scripts" in str(result)) == (True, False, True)
    result = replay(path, run_scripts=True)
    assert (result.passed, ran.exists(), result.changes) == (True, True, {})
    assert result.agreement.b.provenance.live

    def point_outside(result):
        files = result["script"]["files"]
        files |= {str(tmp_path / "out.R"): files["helper.R"], "../../out.R": files["helper.R"]}

    edited(path, path, "results/b.json", point_outside, reseal=True)
    assert json.loads(members_of(path)["results/b.json"])["script"]["run"] == ["main.R"]
    assert replay(path, run_scripts=True).passed
    assert not (tmp_path / "out.R").exists()

    # The user is told to read scripts/, so no code may come from anywhere else.
    ran.unlink()
    elsewhere = {"mapping": "report.html"}
    edited(path, path, "results/b.json", lambda r: r["script"].update(elsewhere), reseal=True)
    with pytest.raises(mb.MebridgeError, match="outside scripts/"):
        replay(path, run_scripts=True)
    assert not ran.exists()


@pytest.mark.r
def test_a_comparison_over_seeds_is_repeated_only_with_both_codes(
    cohort, tmp_path, no_plots, capsys
):
    fit = mb.simex("y ~ w", cohort, mb.Known("w", sd=0.1), seed=1, simulations=2)
    agreement = mb.verify(fit, engine="r:bundled", mode="statistical", seeds=20)
    path = write_bundle(agreement, tmp_path / "b.zip")
    assert replay(path).agreement.verdict == "equivalent"
    alone = replay(path, use_r=False)
    assert (alone.agreement, alone.passed, "is incomplete" in str(alone)) == (None, False, True)
    assert command(capsys, "replay", path, "--recorded")[0] == 2
    edited(path, path, "audit.json", lambda a: a.update(seeds=10**6), reseal=True)
    with pytest.raises(mb.MebridgeError, match="limit on a bundle's work"):
        replay(path)


def test_an_older_simex_result_says_once_that_the_refits_were_ours():
    fit = recorded_fit(first_fixture_of("simex"))
    older = replace(fit.provenance, reference="simex", notes=(), credited=None)
    _, from_bundle = output_from_dict(output_to_dict(fit._output, older))
    for source in (older, from_bundle):
        (note,) = pickle.loads(pickle.dumps(source)).notes
        assert "mebridge's own R code made the refits" in note
    assert len(from_bundle.notes) == 1
    assert not pickle.loads(pickle.dumps(replace(older, credited=()))).notes
