"""SIMEX around a GEE that is weighted for drop-out. Run it as a module for the docs' figures."""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mebridge as mb
from tests.truth import judge

pytestmark = pytest.mark.filterwarnings("ignore::mebridge.MebridgeWarning")
SUBJECTS = 500


def two_visits(rng):
    """Those with a high first outcome seldom return. The slope of x is 1, and that of time 0."""
    x = rng.normal(size=(SUBJECTS, 2))
    level = rng.normal(size=SUBJECTS)
    y = x + level[:, None] + 0.5 * rng.normal(size=x.shape)
    w = x + 0.3 * rng.normal(size=x.shape)
    gone = rng.random(SUBJECTS) > expit(1 - 0.6 * y[:, 0])
    y[gone, 1] = w[gone, 1] = np.nan
    ids, times = np.indices(x.shape).reshape(2, -1)
    return pd.DataFrame({"id": ids, "time": times, "w": w.ravel(), "y": y.ravel()})


def weighted_gee(table):
    """Working independence, with each second visit weighted by its inverse chance of being seen."""
    ids, time, w, y = (table[name].to_numpy() for name in ("id", "time", "w", "y"))
    first = np.column_stack([np.ones(SUBJECTS), y[time == 0]])
    due, seen = first[ids[time == 1]], ~np.isnan(y)
    weights, scores = np.ones(len(table)), np.zeros((SUBJECTS, 2))
    if not seen.all():
        gamma = np.zeros(2)
        for _ in range(6):
            p = expit(due @ gamma)
            scores = due * (seen[time == 1] - p)[:, None]
            gamma += np.linalg.solve((due.T * p * (1 - p)) @ due, scores.sum(axis=0))
        weights[time == 1] = 1 / expit(due @ gamma)
    design = np.column_stack([np.ones(len(w)), w, time])[seen]
    weighted = design * weights[seen, None]
    bread = np.linalg.inv(weighted.T @ design)
    beta = bread @ weighted.T @ y[seen]
    totals = np.zeros((SUBJECTS, 3))
    np.add.at(totals, ids[seen], weighted * (y[seen] - design @ beta)[:, None])
    # Estimating the weights removes the part that the drop-out model's scores explain.
    influence = (totals - scores @ np.linalg.lstsq(scores, totals)[0]) @ bread
    return pd.Series(beta, ["Intercept", "w", "time"]), influence.T @ influence


def studies(missing, count, simulations=60):
    """The jackknife leaves out the simulations' own noise, so coverage needs many of them."""
    options = {
        "estimator": weighted_gee,
        "missing": missing,
        "simulations": simulations,
        "lambdas": (1, 2),
    }
    tables = (two_visits(np.random.default_rng([2, i])) for i in range(count))
    return [
        mb.simex(None, table, mb.Known("w", sd=0.3), seed=i + 1, **options)
        for i, table in enumerate(tables)
    ]


def test_the_weights_work_only_if_the_drop_outs_are_kept():
    kept = studies("keep", 20, 5)
    judge.assert_unbiased(kept, "time", 0)
    judge.assert_unbiased(kept, "w", 1)
    assert judge.estimates(studies("drop", 20, 5), "time").mean() < -0.12


@pytest.mark.slow
def test_its_intervals_then_cover():
    fits = studies("keep", judge.STUDIES)
    judge.assert_covers(fits, "time", 0)
    judge.assert_covers(fits, "w", 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for missing in ("drop", "keep"):
        fits = studies(missing, int(sys.argv[1]))
        for term, truth in (("time", 0), ("w", 1)):
            mean, ratio = judge.estimates(fits, term).mean(), judge.standard_error_ratio(fits, term)
            print(
                f"{missing} {term}: {mean:.3f} {ratio:.2f} {judge.coverage(fits, term, truth):.1%}"
            )
