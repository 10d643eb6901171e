"""How a seeded simulation is judged against the truth (docs/coverage.md)."""

import numpy as np

from tests.support import ROOT

# With this many studies the spread is known to 3.5%, so right standard errors stay in the band.
STUDIES = 400
# Narrow enough that standard errors which pass would fail if they were a fifth smaller.
LEAST_RATIO, MOST_RATIO = 0.9, 1.12


def estimates(fits, term):
    return np.array([fit.params[term] for fit in fits])


def coverage(fits, term, truth):
    limits = np.array([fit.conf_int().loc[term] for fit in fits])
    return np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1]))


def standard_error_ratio(fits, term):
    """The mean standard error over the spread of the estimates."""
    return np.mean([fit.bse[term] for fit in fits]) / estimates(fits, term).std(ddof=1)


def assert_unbiased(fits, term, truth, allowance=0.0):
    """Within 3.5 Monte Carlo errors, plus any allowance for a method's known approximation."""
    values = estimates(fits, term)
    monte_carlo_error = values.std(ddof=1) / np.sqrt(len(fits))
    assert abs(values.mean() - truth) < 3.5 * monte_carlo_error + allowance, values.mean()


def assert_intervals_cover(fits, term, truth):
    """Within 3.5 binomial standard errors of 95%. Alone, for intervals that are not Wald's."""
    assert len(fits) >= STUDIES, "too few studies to tell 95% from 88%"
    covered = coverage(fits, term, truth)
    assert abs(covered - 0.95) < 3.5 * np.sqrt(0.95 * 0.05 / len(fits)), covered


def assert_covers(fits, term, truth):
    """95% intervals cover, and the standard errors match the spread."""
    assert_intervals_cover(fits, term, truth)
    ratio = standard_error_ratio(fits, term)
    assert LEAST_RATIO < ratio < MOST_RATIO, ratio


def documented(page, label):
    """The cells of a page's table row, after the first ones, which are ``label``."""
    lines = (ROOT / "docs" / page).read_text(encoding="utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| {label} |"))
    return row.removeprefix(f"| {label} |").strip("| ").split(" | ")


def assert_nominal_or_documented(covered, page, label):
    """For the slow tier: 93–97%, or else the figure that ends the setting's row in the docs."""
    stated = float(documented(page, label)[-1].removesuffix("%")) / 100
    assert 0.93 <= covered <= 0.97 or abs(covered - stated) < 0.005, covered
