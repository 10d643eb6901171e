"""The false alarms and the power of the comparison without a seed (docs/saved-r-fits.md).

Python's runs stand for R's, which they equal seed for seed. Each is tested against 40 others.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import mebridge as mb
from mebridge._typing import Floats
from mebridge.api.engines import run_study
from mebridge.audit.tolerances import UNSEEDED_RUNS
from mebridge.audit.unseeded import _summaries, _test

SAVED = Path(__file__).parent.parent / "tests" / "audit" / "saved"
RIGHT_RUNS, WRONG_RUNS = 1000, 100


def runs(fit: mb.Fit, error: Any, seeds: range) -> Floats:
    analyses = (fit.analysis.replace(error=error, seed=s, convergence="full") for s in seeds)
    fits = (run_study(replace(fit._study, analysis=each), "python") for each in analyses)
    return np.array([_summaries(each, fit.params.index) for each in fits])


def scaled(error: Any, factor: float) -> Any:
    if isinstance(error, mb.Known):
        return replace(error, sd=factor * np.asarray(error.sd).item())
    return replace(error, matrix=np.eye(2) + factor * (np.array(error.matrix) - np.eye(2)))


def main() -> None:
    stream = np.random.default_rng(1)
    for name in ("simex", "mcsimex"):
        fit = mb.from_r(SAVED / f"{name}.rds")
        (error,) = fit.analysis.errors
        right = runs(fit, error, range(RIGHT_RUNS))
        for factor in (1, 1.05, 1.1, 1.2, 1.5):
            seeds = range(RIGHT_RUNS, RIGHT_RUNS + WRONG_RUNS)
            tested = right if factor == 1 else runs(fit, scaled(error, factor), seeds)
            verdicts: Counter[str] = Counter()
            for i, run in enumerate(tested):
                others = stream.choice(np.delete(right, i, axis=0), UNSEEDED_RUNS, replace=False)
                checks, _, differing = _test(run, others, fit.params.index, True)
                passed = all(check.passed for check in checks)
                verdicts[
                    "different" if differing else "equivalent" if passed else "inconclusive"
                ] += 1
            print(f"{name}, error × {factor}: {dict(verdicts)}", flush=True)


if __name__ == "__main__":
    main()
