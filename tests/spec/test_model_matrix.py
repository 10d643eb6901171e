"""Formulas go as text to R's own model.matrix, which must give the design that Python builds."""

import numpy as np
import pytest

import mebridge as mb
from mebridge.spec.formula import bases
from mebridge.spec.prepared import read_study
from tests.spec.random_formulas import basis, random_right_side, random_table
from tests.support import evaluate_in_r

pytestmark = pytest.mark.r

# Terms are matched by their variables, since R writes and orders an interaction in its own way.
MATRIX = """
ns <- splines::ns; bs <- splines::bs
table <- function(columns) as.data.frame(lapply(columns, unlist))
formula <- as.formula(text, env = environment())
frame <- suppressWarnings(model.frame(formula, table(data)))
terms <- terms(frame)
if (length(new) > 0) frame <- suppressWarnings(model.frame(terms, table(new)))
x <- model.matrix(terms, frame)
list(values = as.numeric(x), terms = as.numeric(attr(x, "assign")))
"""


def in_r(text, data, new=None):
    def columns(table):
        return {name: list(column) for name, column in table.items()}

    found = evaluate_in_r(
        MATRIX, text=text, data=columns(data), new={} if new is None else columns(new)
    )
    terms = np.array(found["terms"].values)
    return np.reshape(found["values"].values, (len(terms), -1)).T, terms


def assert_same_terms(study, theirs, terms):
    """In R's order, but for the order of the columns within an interaction."""
    ours = study.sample.matrix
    assert ours.shape == theirs.shape
    scale = np.maximum(np.abs(theirs).max(axis=0), 1e-300)
    for term in np.unique(terms):
        (own,) = np.nonzero(terms == term)
        gaps = np.abs(ours[:, own, None] - theirs[:, None, own]).max(axis=0) / scale[own]
        if len(study.design.columns[own[0]].parts) < 2:
            assert np.diag(gaps).max() < 1e-9
        assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-9


def compare(seed):
    """False for one of the few formulas that are refused."""
    rng = np.random.default_rng(seed)
    data, text = random_table(rng, 400), f"y ~ {random_right_side(rng)}"
    print(text)
    try:
        study = read_study(mb.Analysis("naive", text), data)
    except mb.MebridgeError as error:
        if any(cause in str(error) for cause in ("differently", "only the level", "too few for")):
            return False
        raise
    assert_same_terms(study, *in_r(text, data))
    return True


def test_random_formulas_give_r_s_matrix():
    assert sum(map(compare, range(120))) > 110


@pytest.mark.slow
def test_many_more_do():
    assert sum(map(compare, range(120, 2120))) > 1900


@pytest.mark.parametrize("seed", range(30))
def test_a_basis_is_r_s_far_beyond_the_fitted_values(seed):
    rng = np.random.default_rng(seed)
    data, text = random_table(rng), f"y ~ {basis(rng)}"
    study = read_study(mb.Analysis("naive", text), data)
    new = data.assign(**{name: data[name] * rng.uniform(0.01, 4, len(data)) for name in "abc"})
    table = study.table.with_columns({name: new[name].to_numpy() for name in "abc"})
    theirs = in_r(text, data, new)[0]
    gaps = np.abs(study.design.matrix(table) - theirs)
    assert (gaps <= 1e-9 * np.abs(theirs).max(axis=0)).all(), text


def test_a_knot_out_of_place_is_caught(monkeypatch):
    monkeypatch.setattr(bases, "quantiles", lambda x, p: np.quantile(x, p, method="hazen"))
    data, text = random_table(np.random.default_rng(0)), "y ~ ns(a, 3) * g"
    with pytest.raises(AssertionError):
        assert_same_terms(read_study(mb.Analysis("naive", text), data), *in_r(text, data))
