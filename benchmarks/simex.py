"""MC-SIMEX on simulated data and SIMEX on the Framingham data, beside R's simex package."""

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import mebridge as mb
from benchmarks.harness import Comparison, against_r, in_r, public_data
from mebridge.spec.errors.misclassification import Misclassification

_EXAMPLE = Path(__file__).resolve().parents[1] / "scripts" / "examples" / "screening.py"


def comparisons() -> Iterator[Comparison]:
    yield from _misclassified()
    yield from _continuous()


def _misclassified() -> Iterator[Comparison]:
    data = runpy.run_path(str(_EXAMPLE))["screening"](2000, seed=1)
    matrix = pd.DataFrame([[0.9, 0.2], [0.1, 0.8]], ["no", "yes"], ["no", "yes"])
    formula, error = "disease ~ smoker + w + z", Misclassification("smoker", matrix)
    ours = partial(mb.simex, formula, data, error, family="binomial", seed=1)
    theirs = f"""
        model <- glm({formula}, binomial, table, x = TRUE)
        chances <- matrix(c(0.9, 0.1, 0.2, 0.8), 2, dimnames = rep(list(c("no", "yes")), 2))
        simex::mcsimex(model, "smoker", chances, asymptotic = FALSE)
    """
    job = "MC-SIMEX, 2,000 rows, logistic, jackknife"
    yield Comparison(job, ours, "simex", in_r(theirs, data, "simex"), target=30)
    theirs = """
        table$smoker <- factor(as.integer(table$smoker == "yes"))
        chances <- matrix(c(0.9, 0.1, 0.2, 0.8), 2)
        mismeasured::simex(
            disease ~ mc(smoker, chances) + w + z, binomial(), table, method = "standard",
            lambda = c(0.5, 1, 1.5, 2), B = 100
        )
    """
    yield Comparison(job, ours, "mismeasured", in_r(theirs, data, "mismeasured"))


def _continuous() -> Iterator[Comparison]:
    data = public_data("framingham.csv")
    error = mb.Replicates("lsbp", ["lsbp2", "lsbp3"])
    ours = partial(
        mb.simex, "firstchd ~ lsbp + age + smoke", data, error, family="binomial", seed=1
    )
    theirs = """
        table$lsbp <- (table$lsbp2 + table$lsbp3) / 2
        model <- glm(firstchd ~ lsbp + age + smoke, binomial, table, x = TRUE)
        simex::simex(model, "lsbp", sd(table$lsbp2 - table$lsbp3) / 2, asymptotic = {})
    """
    jackknife, asymptotic = (in_r(theirs.format(flag), data, "simex") for flag in ("FALSE", "TRUE"))
    job = "SIMEX, Framingham, logistic"
    yield Comparison(f"{job}, jackknife", ours, "simex", jackknife, target=30)
    yield Comparison(
        f"{job}, asymptotic", partial(ours, variance="asymptotic"), "simex", asymptotic, target=100
    )
    # The peak memory of this row, beside the first's, shows that it does not grow with simulations.
    many = partial(ours, simulations=2000)
    yield Comparison(f"{job}, 2,000 simulations", many, "simex", jackknife, times=20)
    resampled = partial(ours, variance="bootstrap", n_jobs=2)
    yield Comparison(f"{job}, 199 resamples, 2 workers", resampled, "simex", jackknife, 60, 199)
    yield against_r(f"{job}, jackknife", ours)
