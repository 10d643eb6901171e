"""The side experiments that docs/reproduction.md cites. None changes a table's own run.

Usage: reproduction_evidence.py NAME, where NAME is a heading under "Differences" there.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import mebridge as mb
from mebridge.diagnostics import prepare
from mebridge.native.huang_wang import solve
from mebridge.numerics import corrected_score
from mebridge.numerics.tilting import Tilting
from mebridge.studies.papers.catalogue import load_table
from mebridge.studies.papers.zucker import _LAMBDAS
from mebridge.studies.runner import replication_seeds


def studies(study: str, row: int, count: int) -> Iterator[tuple[Any, int]]:
    """The first data sets of a row, each with the seed of its fits."""
    setting = load_table(study).settings[row - 1]
    for data_seed, fit_seed in replication_seeds(1, setting, count):
        yield setting.simulate(data_seed), fit_seed


def summary(slopes: list[float]) -> str:
    lower, median, upper = np.percentile(slopes, [25, 50, 75])
    return (
        f"{len(slopes)} fits, mean {np.mean(slopes):.3f}, median {median:.3f}, "
        f"SD {np.std(slopes, ddof=1):.3f}, IQR / 1.349 {(upper - lower) / 1.349:.3f}"
    )


def reiter() -> None:
    for row in (5, 6):
        intervals = [
            mb.mi_ec("y ~ w + z", *each, seed=seed).conf_int().loc["w"]
            for each, seed in studies("guo-3", row, 1000)
        ]
        missed = np.mean([not low <= 0.4 <= high for low, high in intervals])
        print(f"row {row}: the nested rule misses {missed:.3f}")


def recs_variance() -> None:
    slopes = []
    for (scenario, _, study), _ in studies("zucker-2", 5, 1000):
        known = study._replace(errors=[mb.Known("w", variance=scenario.gamma[0])])
        with suppress(mb.MebridgeError):
            slopes.append(scenario.fit(known, check_nodes=False).params["w"])
    print(summary(slopes))


def bootstrap_mean() -> None:
    for row in (5, 6):
        means = [
            mb.regression_prediction("y ~ w + z", *each, seed=seed)
            .steps["bootstrap estimates"]["w"]
            .mean()
            for each, seed in studies("guo-3", row, 1000)
        ]
        print(f"row {row}: bias {np.mean(means) - 0.4:.3f}")


def simex_c() -> None:
    """mebridge refuses a stated variance of 2 here, so λ is doubled and the curve read at −2."""
    lambdas = [2 * each for each in _LAMBDAS]
    for row in (1, 2, 3):
        curves = [
            mb.simex(
                scenario.formula,
                study.data,
                study.errors,
                family="binomial",
                lambdas=lambdas,
                seed=seed,
            ).steps["means by lambda"]["w1"]
            for (scenario, _, study), seed in studies("zucker-3", row, 100)
        ]
        quadratic = np.polyfit([0, *lambdas], np.mean(curves, axis=0), 2)
        print(f"row {row}: mean {np.polyval(quadratic, -2):.3f}")
    (scenario, _, study), seed = next(studies("zucker-3", 1, 1))
    ours, theirs = (
        mb.simex(
            *(scenario.formula, study.data, study.errors),
            family="binomial",
            lambdas=_LAMBDAS,
            seed=seed,
            engine=engine,
        ).params["w1"]
        for engine in ("python", "r:simex")
    )
    print(f"the first study differs from R's simex by {abs(ours - theirs):.0e}")


def huang_wang_slopes(name: str, row: int, count: int, share: float = 1.0) -> list[float]:
    """With this share of the replicates' error variance, and no bootstrap to refuse a study."""
    slopes = []
    for (scenario, data_seed, _), seed in studies(name, row, count):
        gamma = tuple(share * each for each in scenario.gamma)
        data, _, errors = replace(scenario, gamma=gamma).replicated(data_seed)
        analysis = mb.Analysis("huang_wang", scenario.formula, errors, family="binomial", seed=seed)
        study = prepare(analysis, data)
        with suppress(mb.MebridgeError):
            slopes.append(solve(study, study.sample).estimate[1])
    return slopes


def huang_wang() -> None:
    rows = [("zucker-1", row) for row in range(3, 7)] + [("zucker-2", row) for row in range(1, 7)]
    for name, row in rows:
        print(f"{name}, row {row}: {summary(huang_wang_slopes(name, row, 1000, share=0.5))}")


def weighting() -> None:
    shares = {"equal": (1, 1), "the first set": (1, 0), "the second set": (0, 1)}
    for name, row in (("zucker-2", 5), ("zucker-3", 1), ("zucker-3", 3)):
        simulated = [each for each, _ in studies(name, row, 400)]
        parts = [each.scenario.replicated(each.seed) for each in simulated]
        pooled = pd.concat([part.data for part in parts], ignore_index=True)
        formula = simulated[0].scenario.formula
        fit = mb.huang_wang(formula, pooled, parts[0].errors, bootstrap=20, seed=1)
        print(f"{name}, row {row}, pooled: {fit.params.iloc[1]:.3f} ({fit.bse.iloc[1]:.3f})")
        print(f"  optimal: {summary(huang_wang_slopes(name, row, 400))}")
        for label, pair in shares.items():
            weights = np.diag(np.repeat(pair, len(fit.params) - 1).astype(float))
            with patch.object(Tilting, "_weights", return_value=weights):
                print(f"  {label}: {summary(huang_wang_slopes(name, row, 400))}")


def taper() -> None:
    """The same studies with the taper and without, among those that have a root either way."""
    for name, row, term, count in (("zucker-2", 4, "w", 400), ("zucker-3", 3, "z", 300)):
        pairs = []
        for (scenario, _, study), seed in studies(name, row, count):
            arguments = scenario.formula, study.data, study.errors
            with suppress(mb.MebridgeError):
                with patch.object(corrected_score, "_POLE_RADIUS", 1e-9):
                    plain = mb.corrected_score(*arguments, family="binomial", seed=seed)
                tapered = mb.corrected_score(*arguments, family="binomial", seed=seed)
                pairs.append(
                    [[fit.bse[term], *fit.conf_int().loc[term]] for fit in (tapered, plain)]
                )
        errors, low, high = np.array(pairs).T
        print(
            f"{name}, row {row}: {len(pairs)} of {count} have a root. Tapered and not: median SE "
            f"{np.median(errors, axis=1).round(3)}, "
            f"coverage {((low <= 1) & (high >= 1)).mean(axis=1).round(3)}"
        )


def simex_a3() -> None:
    """SIMEX is told the variance of the controls' error, which leaves out the outcome's share."""
    for row in (5, 6):
        slopes = []
        for (_, _, study), seed in studies("zucker-1", row, 500):
            controls = study.validation[study.validation["y"] == 0]
            error = mb.Validation("w", truth="x", data=controls)
            with suppress(mb.MebridgeError):
                fit = mb.simex(
                    "y ~ w", study.data, error, family="binomial", lambdas=_LAMBDAS, seed=seed
                )
                slopes.append(fit.params["w"])
        print(f"row {row}: mean {np.mean(slopes):.3f}, median {np.median(slopes):.3f}")


def mcmc() -> None:
    sizes: list[dict[str, Any]] = [{"draws": 600, "warmup": 150}, {}]
    for name, row, term in (("zucker-1", 5, "w"), ("zucker-2", 4, "w"), ("zucker-3", 3, "w1")):
        slopes = [
            [
                mb.bayes(
                    scenario.formula, study.data, study.errors, family="binomial", seed=seed, **size
                ).params[term]
                for size in sizes
            ]
            for (scenario, _, study), seed in studies(name, row, 6)
        ]
        print(f"{name} row {row}: short and default chains give {np.mean(slopes, 0).round(3)}")


EXPERIMENTS = {
    "reiter": reiter,
    "recs-variance": recs_variance,
    "weighting": weighting,
    "taper": taper,
    "bootstrap-mean": bootstrap_mean,
    "simex-a3": simex_a3,
    "simex-c": simex_c,
    "huang-wang": huang_wang,
    "mcmc": mcmc,
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in EXPERIMENTS:
        sys.exit(__doc__)
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    EXPERIMENTS[sys.argv[1]]()
