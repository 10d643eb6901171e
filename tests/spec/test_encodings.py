"""A term that learns from the rows used keeps what it learnt, in refits and in predictions."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

import mebridge as mb
from mebridge.spec.formula import design
from mebridge.spec.formula.encodings import Encoding, learn_encoding

ERROR = mb.Known("w", sd=0.3)


def hinge(knot, side, values):
    return np.maximum(side * (values - knot), 0)


@dataclass(frozen=True)
class BrokenLine(Encoding):
    knot: float

    def functions(self, reduced):
        return {f"[{side}]": partial(hinge, self.knot, side) for side in (-1, 1)}

    def check(self, variable, table, source):
        if table.values["w"].max() > 100:
            raise mb.MebridgeError(f"Out of range in {source}.")


@pytest.fixture
def broken_at_the_median(monkeypatch):
    def learn(variable, table):
        if variable.label == "w":
            return BrokenLine(np.median(table.values["w"]))
        return learn_encoding(variable, table)

    monkeypatch.setattr(design, "learn_encoding", learn)


def test_refits_resamples_and_predictions_reuse_the_knot(cohort, broken_at_the_median):
    knot = f"(w - ({float(cohort.w.median())!r}))"
    by_hand = f"I((abs{knot} - {knot}) / 2) + I((abs{knot} + {knot}) / 2)"
    options = {"simulations": 5, "variance": "bootstrap", "bootstrap": 5, "seed": 1}
    learnt, fixed = (
        mb.simex(f"y ~ {terms} + group", cohort, ERROR, **options) for terms in ("w", by_hand)
    )
    assert list(learnt.params.index[1:3]) == ["w[-1]", "w[1]"]
    np.testing.assert_allclose(learnt.params, fixed.params, rtol=1e-9)
    np.testing.assert_allclose(learnt.bse, fixed.bse, rtol=1e-9)
    high = cohort[cohort.w > 1]
    np.testing.assert_allclose(learnt.predict(high), fixed.predict(high), rtol=1e-9)
    with pytest.raises(mb.MebridgeError, match="Out of range in the new data"):
        learnt.predict(high.assign(w=101))


def test_a_method_for_linear_terms_refuses_it(cohort, broken_at_the_median):
    with pytest.raises(mb.MebridgeError, match=r"cannot correct 'w\[-1\]'"):
        mb.method_of_moments("y ~ w", cohort, ERROR)
