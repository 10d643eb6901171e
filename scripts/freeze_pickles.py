"""Pickle one of every kind of result, with the numbers that it gives, for the tests to keep.

Usage: freeze_pickles.py ARCHIVE.zip, on a release's code and with R installed.
"""

import json
import pickle
import shutil
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import statsmodels.formula.api as smf

import mebridge as mb
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import load_fixtures
from mebridge.testing import RFunction

# Beside the first entry of each file of fixtures, those that hold some further class.
_FIXTURES = (
    "changelm/replicates",
    "cox/calibration-replicates",
    "cox/simex-strata-entry-asymptotic",
    "error_kinds/multiplicative-original-scale",
    "mi_ec/summary",
    "naive/negative-binomial-bootstrap",
    "recs/mean-model",
    "recs/mem2",
    "regression_calibration/efficient-linear",
    "regression_calibration/external",
    "simex/logistic-bootstrap",
    "simex/transformed",
)
_MAPPING = """function(analysis) own_simex(
  cbind(Intercept = 1, w = analysis$data$w), analysis$data$y, "w", 0.5, 20)"""


def numbers_of(result: Any) -> dict[str, list[float]]:
    """What the result says, and what it can still work out from the state that it keeps."""
    uses = {
        "tidy": lambda: result.tidy().select_dtypes("number"),
        "covariance": lambda: result.cov_params(),
        "naive": lambda: result.naive.params,
        "predictions": lambda: result.predict()[:10],
        "another extrapolant": lambda: result.extrapolate("linear").bse,
        "tipping points": lambda: result.tipping_points().select_dtypes("number"),
        "table": lambda: result.table.select_dtypes("number"),
        "estimates": lambda: result.estimates.select_dtypes("number"),
        "passed": lambda: result.passed,
        "draws": lambda: result.rnorm(3),
    }
    found = {}
    for name, use in uses.items():
        with suppress(AttributeError, mb.MebridgeError):
            found[name] = np.asarray(use(), dtype=float).ravel().tolist()
    return found


def fixture_fits() -> Iterator[tuple[str, Any]]:
    files = set()
    for fixture in load_fixtures():
        if (file := fixture.name.split("/")[0]) not in files or fixture.name in _FIXTURES:
            files.add(file)
            analysis = fixture.study.analysis
            if "warmup" in analysis.options:  # Short chains, to keep the archive small.
                short = analysis.replace(draws=50, warmup=50)
                yield fixture.name, mb.run(short, fixture.study.table.to_pandas())
            else:
                yield fixture.name, run_study(fixture.study, "python")


def other_results(folder: Path) -> Iterator[tuple[str, Any]]:
    data, known = mb.load_example("cohort").iloc[:120], mb.Known("w", sd=0.5)
    replicates = mb.Replicates("w", ["w1", "w2", "w3"])
    fit = mb.simex("y ~ w", data, known, simulations=20, seed=1)
    script = mb.RScript(shutil.copy("tests/audit/own_simex.R", folder), _MAPPING)
    agreement, grid = mb.verify(fit, engine="r:bundled"), mb.Grid("w", sd=[0.1, 0.4, 0.7])
    robust, stream = smf.rlm("y ~ w", data).fit(), mb.RRandom(1)
    stream.rnorm(5)
    chains = {"draws": 50, "warmup": 50}
    scenario = mb.Scenario(n=100, effect=0.5, reliability=0.7)
    yield from {
        "r-engine": agreement.b,
        "supplied": mb.run(fit.analysis, data, engine=script),
        "statsmodels-estimator": mb.simex(robust, known, simulations=5, seed=1),
        "summary": fit.summary(),
        "agreement": agreement,
        "agreement-over-seeds": mb.verify(fit, engine=script, mode="statistical", seeds=20),
        "agreement-of-chains": mb.compare(
            *(mb.bayes("y ~ w", data, known, seed=seed, **chains) for seed in (1, 2))  # type: ignore[arg-type]
        ),
        "replay": mb.replay(mb.write_bundle(agreement, folder / "audit.zip")),
        "sensitivity": mb.sensitivity(mb.method_of_moments, "y ~ w + v + z", data, grid),
        "comparison": mb.compare_methods("y ~ w", data, known, methods=["simex"], seed=1),
        "error-check": mb.check_error_model(data, replicates, outcome="event"),
        "error-check-summary": mb.check_error_model(data, replicates).summary(),
        "pooled": mb.pool_rubin([0.52, 0.47, 0.55], [0.010, 0.011, 0.009]),
        "simulation": mb.simulate(scenario, replications=3, seed=1),
        "reproduction": mb.reproduce("freedman-b1"),
        "stream": stream,
        "statements": [
            scenario,
            mb.ErrorModel("double_exponential", bias="linear"),
            mb.MeanModel("a * exp(b * w)", {"a": 1, "b": 0}),
            RFunction("stats::mad"),
        ],
    }.items()


def main(archive: str) -> None:
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    # A fit from a script holds the script's path, which should say nothing of the machine.
    (folder := Path("/tmp/scripts")).mkdir(exist_ok=True)
    expected = {}
    with zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as file:
        for name, result in [*fixture_fits(), *other_results(folder)]:
            file.writestr(f"{name}.pickle", pickle.dumps(result))
            expected[name] = {"class": type(result).__name__, "numbers": numbers_of(result)}
        file.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    main(sys.argv[1])
