"""How far two fits may differ. This is the only place where a tolerance is set.

Every difference is divided by a scale, so that no tolerance depends on the units of the data.
"""

from typing import NamedTuple


class Tolerance(NamedTuple):
    """``closed_form`` applies when nothing is found by iteration, and ``iterative`` otherwise."""

    closed_form: float
    iterative: float
    scale: str
    reason: str


TOLERANCES = {
    "exact": Tolerance(0, 0, "none", "Counts and names have no rounding."),
    "digest": Tolerance(
        1e-9, 1e-9, "the column's root mean square", "Sums of the same data differ by rounding."
    ),
    "closed": Tolerance(
        1e-9, 1e-9, "the column's largest value", "Least squares loses only rounding."
    ),
    "covariance": Tolerance(
        1e-9, 1e-9, "the product of the two sds", "Moments of the same data differ by rounding."
    ),
    "estimates": Tolerance(
        1e-9,
        1e-7,
        "the larger of the value and its standard error",
        "Two converged optimisers stop at slightly different points.",
    ),
    "standard errors": Tolerance(
        1e-9, 1e-6, "the value", "The information may be taken one step before the last."
    ),
    "variances": Tolerance(
        2e-9, 2e-6, "the column's largest value", "Squaring doubles a relative error."
    ),
    "estimate covariance": Tolerance(
        2e-9, 2e-6, "the product of the two standard errors", "Squaring doubles a relative error."
    ),
    "degrees of freedom": Tolerance(
        1e-9, 1e-6, "the value", "Where not whole numbers, they are ratios of variances."
    ),
    "intervals": Tolerance(
        2e-9,
        1.1e-6,
        "the larger of the limit and the interval's half-width",
        "A limit adds the errors of an estimate and a standard error.",
    ),
    "p-values": Tolerance(
        5e-9,
        3.2e-6,
        "the larger of 1 and the logarithm, since logarithms are compared",
        "log p goes as the statistic squared, which doubles the errors of an estimate and a "
        "standard error; the degrees of freedom add theirs.",
    ),
}


# mebridge.testing knows no standard errors, so a value is its own scale. One that cancels to
# nearly zero keeps the rounding of its neighbours, so the scale is at least this share of the
# largest value in its vector, array or column.
CANCELLATION_FLOOR = 1e-5


class Margin(NamedTuple):
    """The largest mean difference over seeds, in standard errors, that counts as equivalent."""

    size: float
    reason: str


MARGINS = {
    "estimates": Margin(0.1, "A shift of this size costs a 95% interval 0.1 points of coverage."),
    "standard errors": Margin(0.05, "An error of 5% moves that coverage by about one point."),
}
# The chance of calling two codes equivalent when they differ by a margin or more. It is shared
# equally among the looks, which come after FIRST_LOOK seeds and each doubling up to the most.
EQUIVALENCE_LEVEL = 0.05
FIRST_LOOK = 20
MOST_SEEDS = 640

# For one pair of sampled posteriors, in posterior standard deviations. They are wider than MARGINS
# since they must be shown from a single run of each sampler; FALSE_ALARM_LEVEL is the chance that
# two correct samplers are called different, whatever the margins.
POSTERIOR_MARGINS = {
    "estimates": Margin(0.25, "A shift of this size costs a 95% interval 0.7 points of coverage."),
    "standard errors": Margin(0.2, "A skewed posterior's sd is about as noisy as its mean."),
    "5% quantiles": Margin(0.6, "A tail quantile is two to three times as noisy as the mean."),
    "95% quantiles": Margin(0.6, "A tail quantile is two to three times as noisy as the mean."),
}
FALSE_ALARM_LEVEL = 0.001

# A saved SIMEX run without its seed is tested against this many runs, at FALSE_ALARM_LEVEL. It
# passes only if its means, averaged over the lambdas, are also shown to lie within the margin.
UNSEEDED_RUNS = 40
UNSEEDED_MARGIN = Margin(0.25, "As for a posterior, it must be shown from a single run.")
