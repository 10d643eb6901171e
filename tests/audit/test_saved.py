"""``from_r`` with no R, on files that saved/make.R wrote from the simulated examples."""

import hashlib
import json
import lzma
import pickle
import struct
from dataclasses import replace

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import fit_from, run_study
from mebridge.io.r_files.serialised import parse
from mebridge.numerics.glm.as_r import EarlyFit
from tests.audit.bundles import command, edited, members_of
from tests.support import ROOT

SAVED, DATA = ROOT / "tests" / "audit" / "saved", ROOT / "fixtures" / "data"
ARGUMENTS = {
    "lm": {},
    "glm": {},
    "coxph": {"data": DATA / "survival.csv"},
    "simex": {"seed": 1},
    "mcsimex": {"seed": 2},
    "mecor": {"data": DATA / "substudy.csv"},
}


def read(kind, **changes):
    return mb.from_r(SAVED / f"{kind}.rds", **ARGUMENTS[kind] | changes)


def unpacked(kind):
    return lzma.decompress((SAVED / f"{kind}.rds").read_bytes())


def with_number(tmp_path, kind, old, new, count=-1):
    """A copy of the file in which one number has become another."""
    content, before = unpacked(kind), struct.pack(">d", old)
    assert before in content
    (path := tmp_path / "changed.rds").write_bytes(
        content.replace(before, struct.pack(">d", new), count)
    )
    return path


def causes(agreement):
    return [name for name, _ in agreement._causes]


@pytest.fixture(scope="module")
def unseeded():
    return mb.verify(read("simex", seed=None))


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_each_class_verifies_and_credits_only_what_it_holds(kind):
    fit = read(kind)
    agreement = mb.verify(fit)
    agreement.raise_if_failed()
    source, digest = (
        fit.provenance,
        hashlib.sha256((SAVED / f"{kind}.rds").read_bytes()).hexdigest(),
    )
    package = {"lm": "stats", "glm": "stats", "coxph": "survival", "mcsimex": "simex"}.get(
        kind, kind
    )
    assert source.versions == {"R": "4.2.2", f"file {kind}.rds": digest}
    assert str(source) == f"R 4.2.2, {package}, file {kind}.rds {digest[:12]} (published, recorded)"
    assert agreement.mode == "exact"
    authors = dict(zip(agreement.table.quantity, agreement.table.r_code, strict=True))
    assert set(authors.values()) == {authors["outcome"], authors["estimates"]}
    assert authors["estimates"] == package
    assert authors["outcome"] == ("stats" if package == "simex" else package)
    assert {"intervals", "p-values"} <= set(agreement.not_compared)
    assert ("design matrix" in agreement.not_compared) == (kind == "coxph")
    assert ("degrees of freedom" in agreement.not_compared) == (kind != "lm")
    assert repr(pickle.loads(pickle.dumps(agreement))) == repr(agreement)
    assert digest[:12] in str(pickle.loads(pickle.dumps(fit)))


def test_the_analysis_is_the_one_that_r_was_asked_for():
    assert read("simex").analysis == mb.Analysis(
        "simex",
        "event ~ w2 + z + group",
        mb.Known("w2", sd=0.6),
        family="binomial",
        seed=1,
        convergence="r",
    )
    cox = read("coxph").analysis
    assert (cox.weights, cox.options["variance"]) == ("weight", "sandwich")
    assert "the event is 'control'" in str(read("glm"))


def test_the_other_variance_that_an_object_holds():
    for kind, variance in (("simex", "asymptotic"), ("mecor", "model")):
        fit = read(kind, variance=variance)
        assert mb.verify(fit)
        assert not np.allclose(fit.bse, read(kind).bse, rtol=1e-3)


def test_a_workspace_gives_what_its_fits_only_name():
    path = SAVED / "workspace.RData"
    known, outside = (mb.from_r(path, name=name) for name in ("known", "outside"))
    assert known.analysis.errors == (mb.Known("w", variance=0.25),)
    assert mb.verify(known)
    assert mb.verify(outside)
    assert mb.read_table(path).shape == (200, 3)
    for name, words in (
        (None, "more than one model"),
        ("knwn", "mean 'known'"),
        ("d", "data.frame"),
    ):
        with pytest.raises(mb.MebridgeError, match=words):
            mb.from_r(path, name=name)


@pytest.mark.parametrize("kind", ARGUMENTS)
def test_one_changed_coefficient_fails(kind, tmp_path):
    value = read(kind).params.iloc[1]
    path = with_number(tmp_path, kind, value, value * 1.00001, count=1)
    agreement = mb.verify(mb.from_r(path, **ARGUMENTS[kind]))
    assert agreement.first_divergence == "estimates"
    assert "changed object" in causes(agreement)[0]


@pytest.mark.parametrize("kind", ["simex", "mcsimex"])
def test_a_wrong_seed_fails(kind):
    agreement = mb.verify(read(kind, seed=3))
    assert (agreement.first_divergence, causes(agreement)) == (
        "means by lambda",
        ["another random stream"],
    )


def test_a_mistake_in_python_is_caught(monkeypatch):
    monkeypatch.setattr(EarlyFit, "dispersion", 1.0001)
    assert mb.verify(read("glm")).first_divergence == "standard errors"


@pytest.mark.parametrize(
    ("kind", "example", "column", "value"),
    [
        ("simex", "cohort", "w2", 0.5),
        ("simex", "cohort", "w2", np.nan),
        ("simex", "cohort", "event", 0),
        ("simex", "cohort", "group", "d"),
        ("coxph", "survival", "w2", 0.5),
        ("coxph", "survival", "time", 3),
        ("coxph", "survival", "weight", 1.0),
        ("coxph", "survival", "site", "east"),
        ("mecor", "substudy", "age", 1),
        ("mecor", "substudy", "intake", 0.5),
    ],
)
def test_other_data_fail_or_are_refused_and_the_cause_says_so(kind, example, column, value):
    data = mb.load_example(example)
    data = data.astype({column: object}) if isinstance(value, str) else data
    assert data.loc[1, column] != value
    data.loc[1, column] = value
    try:
        agreement = mb.verify(read(kind, data=data))
        assert not agreement
    except mb.MebridgeError as error:
        agreement = error
    assert "data differ from those that R fitted" in str(agreement)


def test_a_shifted_column_is_other_data_though_a_cox_model_does_not_move():
    data = mb.load_example("survival")
    with pytest.raises(mb.MebridgeError, match="mean of 'w2'"):
        read("coxph", data=data.assign(w2=data.w2 + 1))


@pytest.mark.parametrize(
    ("kind", "changes", "words"),
    [
        ("coxph", {"data": None}, "does not hold its data.*data="),
        ("mecor", {"data": None}, "does not hold its data.*data="),
        ("mecor", {"data": DATA / "cohort.csv"}, "400 rows, where R had 600"),
        ("coxph", {"data": DATA / "cohort.csv"}, "no column"),
        ("lm", {"name": "fit"}, "Leave out the name"),
        ("lm", {"variance": "sandwich"}, "variance= is for"),
        ("simex", {"variance": "bootstrap"}, "jackknife"),
        ("simex", {"seed": 1.5}, "seed"),
    ],
)
def test_refusals(kind, changes, words):
    with pytest.raises(mb.MebridgeError, match=words):
        read(kind, **changes)


def test_an_absurd_weight_is_refused_by_the_engine(tmp_path):
    weight = read("lm")._study.sample.weights[0]
    with pytest.raises(mb.MebridgeError):
        mb.verify(mb.from_r(with_number(tmp_path, "lm", weight, 1e200)))


def test_a_huge_number_of_simulations_is_refused(tmp_path):
    with pytest.raises(mb.MebridgeError, match="unlimited"):
        mb.from_r(with_number(tmp_path, "simex", 100.0, 1e6), seed=1)


def test_what_a_recorded_run_cannot_do(tmp_path, unseeded):
    fit = read("simex")
    for attempt, words in (
        (lambda: mb.export_r(fit, tmp_path / "a.R"), "r:bundled"),
        (lambda: fit.extrapolate("linear"), "refit"),
        (lambda: mb.verify(fit, mode="statistical"), "recorded"),
        (lambda: mb.compare(unseeded.a, unseeded.b, mode="exact"), "needs the run's seed"),
        (lambda: mb.compare(unseeded.a, unseeded.a), "live SIMEX fit"),
    ):
        with pytest.raises(mb.MebridgeError, match=words):
            attempt()


def test_without_a_seed_the_comparison_is_statistical_and_says_so(unseeded):
    assert (unseeded.verdict, unseeded.mode) == ("equivalent", "statistical")
    assert "without its seed" in str(unseeded)
    assert "not known" in str(unseeded.a)
    exact = set(unseeded.table[unseeded.table.low.isna()].quantity)
    assert {"design matrix", "naive estimates", "means of refits", "extrapolation"} <= exact
    assert set(unseeded.table.r_code) == {"simex", "stats"}
    allowed = unseeded.table.query("quantity == 'estimates'").tolerance.max()
    assert f"up to {allowed:.2f} standard errors" in str(unseeded)
    assert repr(pickle.loads(pickle.dumps(unseeded))) == repr(unseeded)
    assert mb.verify(read("mcsimex", seed=None))


def test_without_a_seed_a_changed_result_is_still_caught_exactly(unseeded, tmp_path):
    theta = parse(unpacked("simex")).value["theta"]["w2"].data[0].numbers()[0]
    variance = unseeded.a.cov_params().loc["w2", "w2"]
    for value, step in (
        (unseeded.a.params["w2"], "extrapolation"),
        (variance, "extrapolation of variances"),
        (unseeded.a.naive.params["w2"], "naive estimates"),
        (theta, "means of refits"),
    ):
        agreement = mb.verify(mb.from_r(with_number(tmp_path, "simex", value, value * 1.001)))
        assert (agreement.verdict, agreement.first_divergence) == ("different", step)


def test_without_a_seed_a_wrong_error_size_is_caught(tmp_path):
    agreement = mb.verify(mb.from_r(with_number(tmp_path, "simex", 0.6, 0.72)))
    assert (agreement.verdict, causes(agreement)) == ("different", ["other simulations"])


def test_too_few_simulations_show_nothing():
    saved = read("mcsimex", seed=None)
    study = saved._study
    few = {"simulations": 2, "lambdas": [2], "extrapolation": "linear", "variance": "asymptotic"}
    study = replace(study, analysis=study.analysis.replace(**few))
    ours = run_study(study, "python")
    agreement = mb.compare(fit_from(study, ours._output, saved.provenance), ours)
    assert agreement.verdict == "inconclusive"
    assert "not a pass" in str(agreement)


@pytest.mark.parametrize("confidential", [False, True])
@pytest.mark.parametrize("kind", ["coxph", "unseeded"])
def test_a_bundle_replays(kind, confidential, unseeded, tmp_path):
    agreement = unseeded if kind == "unseeded" else mb.verify(read(kind))
    path = mb.write_bundle(agreement, tmp_path / "a.zip", confidential=confidential)
    replay = mb.replay(path, data=agreement.a if confidential else None)
    replay.raise_if_failed()
    assert replay.agreement.verdict == agreement.verdict
    assert "published, recorded" in str(replay)
    report = json.loads(members_of(path)["report.json"])
    assert report["fits"][0]["versions"] == agreement.a.provenance.versions
    assert report["fits"][0]["seed"] is None


def test_a_confidential_bundle_replays_from_the_saved_file(tmp_path, capsys):
    bundle, saved = tmp_path / "a.zip", SAVED / "lm.rds"
    assert command(capsys, "verify", saved, "--bundle", bundle, "--confidential")[0] == 0
    assert "data.json" not in members_of(bundle)
    assert command(capsys, "replay", bundle, "--fit", saved)[0] == 0
    assert mb.replay(bundle, data=mb.from_r(saved))
    with pytest.raises(mb.MebridgeError, match="no column"):
        mb.replay(bundle, data=read("glm"))


@pytest.mark.parametrize(
    "change", [{"grade": "bundled"}, {"reference": "bundled"}, {"omits": ["covariance"]}]
)
def test_an_edited_grade_or_omission_is_refused(change, tmp_path):
    path = mb.write_bundle(mb.verify(read("lm")), tmp_path / "a.zip")
    edit = lambda result: result["provenance"].update(change)  # noqa: E731
    with pytest.raises(mb.MebridgeError, match="does not follow the format"):
        mb.replay(edited(path, tmp_path / "b.zip", "results/a.json", edit, reseal=True))


def test_the_command(capsys, tmp_path):
    report, cox = tmp_path / "r.html", SAVED / "coxph.rds"
    status, text = command(
        capsys, "verify", cox, "--data", DATA / "survival.csv", "--report", report
    )
    assert (status, "The fits agree" in text) == (0, True)
    assert "file coxph.rds" in report.read_text(encoding="utf-8")
    assert command(capsys, "verify", SAVED / "mcsimex.rds", "--seed", 0)[0] == 1
    assert command(capsys, "verify", SAVED / "workspace.RData", "--name", "known")[0] == 0
    for arguments in ([cox], ["--seed", 0], [cox, "--recorded"], [DATA / "survival.csv"]):
        assert command(capsys, "verify", *arguments)[0] == 2
