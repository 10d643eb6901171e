"""Rows that share one measurement: what is counted once, what is drawn, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mebridge as mb

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
SUBJECTS = 120
QUICK = {"simulations": 4, "seed": 1}


@pytest.fixture(scope="module")
def subjects():
    rng, n = np.random.default_rng(1), SUBJECTS
    x, z, true = rng.normal(size=n), rng.normal(size=n), rng.random(n) < 0.5
    inside = np.arange(n) % 2 == 0
    data = pd.DataFrame({"id": np.arange(n), "clinic": np.arange(n) // 4, "z": z})
    for name in ("w", "w1", "w2", "m1", "m2", "t"):
        data[name] = x + 0.4 * rng.normal(size=n)
    return data.assign(
        x=np.where(inside, x, np.nan),
        m1=data.m1.where(inside),
        m2=data.m2.where(inside),
        s=rng.uniform(0.2, 0.5, n),
        p=np.exp(data.w),
        g=np.where(true ^ (rng.random(n) < 0.15), "yes", "no"),
        true=np.where(inside, np.where(true, "yes", "no"), None),
        y=x + 0.3 * z + true + rng.normal(size=n),
    )


@pytest.fixture(scope="module")
def visits(subjects):
    """Units of unequal size, whose rows are scattered but first appear in the subjects' order."""
    rng = np.random.default_rng(2)
    later = rng.permutation(np.repeat(range(SUBJECTS), rng.integers(0, 5, SUBJECTS)))
    data = subjects.iloc[[*range(SUBJECTS), *later]].reset_index(drop=True)
    return data.assign(y=data.y + rng.normal(size=len(data)), v=rng.normal(size=len(data)))


def described(name, **unit):
    return {
        "sd": mb.Known("w", sd=0.4, **unit),
        "column": mb.Known("w", sd="s", **unit),
        "reliability": mb.Known("w", reliability=0.8, **unit),
        "replicates": mb.Replicates("w", ["w1", "w2"], **unit),
        "validation": mb.Validation("w", truth="x", **unit),
        "markers": mb.Markers("w", ["m1", "m2"], **unit),
        "instruments": mb.Instruments("w", ["t"], **unit),
        "multiplicative": mb.Known("p", sd=0.3, kind="multiplicative", **unit),
        "matrix": mb.Misclassification("g", truth="true", **unit),
    }[name]


@pytest.mark.parametrize(
    ("method", "name", "options"),
    [
        *(("simex", name, QUICK) for name in ("sd", "column", "reliability", "validation")),
        ("simex", "replicates", QUICK | {"empirical": True}),
        ("simex", "replicates", QUICK | {"variance": "bootstrap", "bootstrap": 5}),
        *(("regression_calibration", name, {}) for name in ("reliability", "replicates")),
        ("regression_calibration", "validation", {"variant": "validation"}),
        ("regression_calibration", "markers", {"variant": "efficient"}),
        ("method_of_moments", "reliability", {}),
        ("corrected_score", "validation", {}),
        ("maximum_likelihood", "replicates", {}),
        ("instrumental", "instruments", {}),
        ("naive", "sd", {}),
    ],
)
def test_copies_of_rows_within_their_units_change_nothing(subjects, method, name, options):
    copies = subjects.loc[subjects.index.repeat(3)]
    fit = getattr(mb, method)("y ~ w + z", copies, described(name, unit="id"), **options)
    options = options | {"variance": fit.analysis.options["variance"], "cluster": "id"}
    once = getattr(mb, method)("y ~ w + z", subjects, described(name), **options)
    assert_allclose(fit.params, once.params, rtol=1e-7)
    assert_allclose(fit.conf_int(), once.conf_int(), rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "step"),
    [
        ("reliability", "error covariance"),
        ("replicates", "replicate error covariance"),
        ("validation", "error covariance"),
        ("matrix", "misclassification matrix of g"),
    ],
)
def test_sizes_count_a_large_unit_no_more_than_a_small_one(subjects, visits, name, step):
    def size(data, **unit):
        options = QUICK | {"variance": "asymptotic"}
        return mb.simex("y ~ w + g", data, described(name, **unit), **options).steps[step]

    assert_allclose(size(visits, unit="id"), size(subjects))
    assert not np.allclose(size(visits), size(subjects))


def tables_handed_over(data, error, **options):
    seen = []

    def spy(table):
        seen.append(table)
        return np.array([table.y.mean()]), np.eye(1)

    mb.simex(None, data, error, estimator=spy, simulations=2, lambdas=[1, 2], seed=1, **options)
    return [table for table in seen if "bootstrap" in options or len(table) == len(data)]


@pytest.mark.parametrize(
    ("name", "options"),
    [("column", {}), ("multiplicative", {}), ("matrix", {}), ("replicates", {"empirical": True})],
)
def test_each_unit_gets_the_draw_that_its_one_row_would(subjects, visits, name, options):
    column = described(name).variable
    shared = tables_handed_over(visits, described(name, unit="id"), **options)
    single = tables_handed_over(subjects, described(name), **options)
    assert len(shared) == 5
    assert not shared[1][column].equals(shared[0][column])
    for ours, theirs in zip(shared, single, strict=True):
        assert ours[column].tolist() == theirs[column].iloc[visits.id].tolist()


def test_variables_keep_their_own_units(visits):
    data = visits.assign(c=np.sin(visits.clinic))
    errors = [mb.Known("w", sd=0.3, unit="id"), mb.Known("c", sd=0.2, unit="clinic")]
    errors.append(mb.Known("v", sd=0.3))
    noisy = tables_handed_over(data, errors)[1]
    assert noisy[["w", "c", "v"]].nunique().tolist() == [SUBJECTS, SUBJECTS // 4, len(data)]
    fit = mb.regression_calibration("y ~ w + c + v", data, errors)
    assert "30 clusters of clinic" in str(fit.summary())
    assert fit.steps["units"].iloc[0].to_dict() == {"id": SUBJECTS, "clinic": 30}


@pytest.mark.parametrize("cluster", [None, "clinic"])
def test_a_unit_drawn_twice_is_two_units(visits, cluster):
    error, options = described("sd", unit="id"), {"variance": "bootstrap", "bootstrap": 2}
    plain, noisy = tables_handed_over(visits, error, cluster=cluster, **options)[5:7]
    assert plain.w.nunique() < SUBJECTS
    assert noisy.w.nunique() == noisy.id.nunique() == SUBJECTS
    assert noisy.groupby("id").w.nunique().max() == 1


@pytest.mark.parametrize(
    "relabel",
    [
        lambda ids: "subject " + (1000 - ids).astype(str),
        lambda ids: pd.Timestamp("2020-01-01") - pd.to_timedelta(ids, "D"),
        lambda ids: 2**62 + ids,
        lambda ids: ids.astype("category"),
    ],
)
def test_identifiers_of_any_type_give_one_answer(visits, relabel):
    error = described("sd", unit="id")
    fit = mb.simex("y ~ w", visits.assign(id=relabel(visits.id)), error, **QUICK)
    assert_allclose(fit.conf_int(), mb.simex("y ~ w", visits, error, **QUICK).conf_int())


def test_rows_without_an_identifier_are_dropped(visits):
    ids = visits.id.astype(str).astype(object).mask(visits.id == 0, " ").mask(visits.id == 1)
    fit = mb.method_of_moments("y ~ w", visits.assign(id=ids), described("sd", unit="id"))
    assert fit.nobs == (visits.id > 1).sum()


@pytest.mark.parametrize(
    ("name", "column"),
    [("sd", "w"), ("column", "s"), ("replicates", "w2"), ("validation", "x"), ("markers", "m1")],
)
def test_values_that_differ_within_a_unit_are_refused(visits, name, column):
    data, error = visits.copy(), described(name, unit="id")
    row = data.index[data.id.duplicated() & data.x.notna()][0]
    data.loc[row, column] += 0.01
    with pytest.raises(mb.MebridgeError, match=f"'{column}' differs between .* index {row}\\."):
        mb.regression_calibration("y ~ w", data, error)
    if name not in ("sd", "column"):
        data.loc[row, column] = np.nan
        with pytest.raises(mb.MebridgeError, match="copy the unit's value"):
            mb.regression_calibration("y ~ w", data, error)


def test_what_cannot_be_made_right_is_refused(visits):
    error, data = described("validation", unit="id"), visits.assign(k=visits.index % 25)
    crossed = [error, mb.Known("c", sd=0.1, unit="k")]
    few = data.assign(x=data.x.where(data.id < 4))
    for message, call in {
        "must lie in one cluster": lambda: mb.simex("y ~ w", data, error, cluster="k"),
        "cross": lambda: mb.simex("y ~ w + c", data.assign(c=np.sin(data.k)), crossed),
        "Use variance='asymptotic'": lambda: mb.simex("y ~ w", data, error, variance="jackknife"),
        "Use variance='sandwich'": lambda: mb.naive("y ~ w", data, error, variance="model"),
        "bayes cannot serve unit.*Use regression_cal": lambda: mb.bayes("y ~ w", data, error),
        "cannot serve unit": lambda: mb.multiple_imputation("y ~ w", data, error),
        "no column 'who'": lambda: mb.simex("y ~ w", data, described("sd", unit="who")),
        "column of identifiers": lambda: mb.simex("y ~ w", data, described("sd", unit="w")),
        "name of a column": lambda: described("sd", unit=data.id),
        "Too few validation units": lambda: mb.simex("y ~ w", few, error),
        "seen on 2 units": lambda: mb.regression_calibration("y ~ w", few, error),
    }.items():
        with pytest.raises(mb.MebridgeError, match=message):
            call()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("regression_calibration", {}),
        ("regression_calibration", {"variance": "bootstrap", "bootstrap": 5, "seed": 1}),
        ("corrected_score", {}),
        ("classical_calibration", {"bootstrap": 5, "seed": 1}),
    ],
)
def test_an_external_table_counts_its_units(subjects, visits, method, options):
    def limits(table):
        error = mb.Validation("w", truth="x", data=table, unit="id")
        return getattr(mb, method)("y ~ w + z", visits, error, **options).conf_int()

    copies = subjects.loc[subjects.index.repeat(4)]
    assert_allclose(limits(copies), limits(subjects.drop(columns="id")))
    with pytest.raises(mb.MebridgeError, match="in the external table 'w' differs"):
        limits(copies.assign(w=np.arange(len(copies))))


def test_units_reach_the_other_entry_points(visits):
    error = described("sd", unit="id")
    fit = mb.simex("y ~ w", visits, error, **QUICK)
    assert mb.Analysis.from_dict(fit.analysis.to_dict()) == fit.analysis
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == str(fit.summary())
    assert "unit" not in mb.Analysis("simex", "y ~ w", described("sd")).to_dict()["error"][0]
    grid = mb.sensitivity(mb.simex, "y ~ w", visits, mb.Grid("w", sd=[0.4], unit="id"), **QUICK)
    assert_allclose(grid.fits[0.4].bse, fit.bse)
    compared = mb.compare_methods("y ~ w", visits, error, seed=1)
    assert {each.df.iloc[0] for each in compared.fits.values()} == {SUBJECTS - 1}
    assert "cannot serve unit" in compared.not_run["bayes"]


@pytest.mark.parametrize("name", ["replicates", "validation", "matrix"])
def test_the_error_model_is_checked_on_units(subjects, visits, name):
    means = subjects.assign(y=visits.groupby("id").y.mean())
    ours = mb.check_error_model(visits, described(name, unit="id"), outcome="y")
    pd.testing.assert_frame_equal(
        ours.tidy(), mb.check_error_model(means, described(name), outcome="y").tidy()
    )
    mixed = visits.assign(y=np.where(visits.v > 0, "a", "b"))
    with pytest.raises(mb.MebridgeError, match="differs among the rows of a unit"):
        mb.check_error_model(mixed, described(name, unit="id"), outcome="y")


def test_warnings_of_few_pairs_count_units(subjects):
    few = subjects.assign(x=subjects.x.where(subjects.id < 12), y=subjects.w + subjects.y / 20)
    fit = mb.simex(
        "y ~ w", few.loc[few.index.repeat(20)], described("validation", unit="id"), seed=1
    )
    assert any("from 6 units" in text for text in fit.warnings)
