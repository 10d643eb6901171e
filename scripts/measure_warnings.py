"""How often sound and strained analyses draw a warning, and how the remedies cover.

    python -m scripts.measure_warnings sound|strained|time [STUDIES] [NAME ...]

Every study is simulated. docs/warnings.md has the results.
"""

import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import mebridge as mb
from mebridge.api.engines import run_study
from mebridge.diagnostics import prepare, reviewed
from mebridge.spec.prepared import read_study
from scripts.warning_settings import (
    LINEAR,
    REPEATED,
    SETTINGS,
    SURVIVAL,
    VALIDATED,
    call,
    cohort,
    covers,
    fits,
    says,
)


def strained(studies: int, names: list[str]) -> None:
    for name in names or SETTINGS:
        each = SETTINGS[name]
        check = partial(covers, term=each.term, truth=each.truth)
        first = [(check(f), says(f, each.words)) for f in fits(each.strained, each.fit, studies)]
        warned = [said for covered, said in first if not covered]
        mended = (
            [check(f) for f in fits(each.strained, each.remedy, studies)] if each.remedy else []
        )
        remedy = f"{np.mean(mended):.0%} of {len(mended)}" if mended else "none"
        print(
            f"| {name} | {1 - len(warned) / len(first):.0%} | {sum(warned)} of {len(warned)} "
            f"| {remedy} |",
            flush=True,
        )


def sound(studies: int, names: list[str]) -> None:
    """A cell of the grid is a method, family, description, size, error sd and slope."""
    methods = ["regression_calibration", "simex", "corrected_score", "maximum_likelihood"]
    methods += ["method_of_moments", "moment_reconstruction", "multiple_imputation", "huang_wang"]
    for method in names or methods:
        rows: list[tuple[bool, bool]] = []
        for family, kind, n, sd, slope in product(
            ["gaussian", "binomial", "poisson", "cox"], range(3), [300, 1500], [0.3, 0.6], [0, 0.4]
        ):
            error, formula = (
                (sd, REPEATED, VALIDATED)[kind],
                SURVIVAL if family == "cox" else LINEAR,
            )
            quick = {"simex": {"simulations": 20}, "huang_wang": {"bootstrap": 30}}.get(method, {})
            try:
                fit = call(method, formula, error, family=family, **quick)
            except mb.MebridgeError:
                continue
            for study in range(studies):
                rng = np.random.default_rng([8, len(rows), study])
                with suppress(mb.MebridgeError):
                    done = fit(cohort(rng, n, sd, slope, family))
                    rows.append((bool(done.warnings), covers(done, truth=slope)))
        warned, covered = np.array(rows).T
        print(
            f"| `{method}` | {len(rows):,} | {warned.mean():.1%} | {covered[~warned].mean():.1%} "
            f"| {f'{covered[warned].mean():.0%}' if warned.any() else ''} |",
            flush=True,
        )


def timed(repeats: int, _: list[str]) -> None:
    """Every diagnostic's time as a share of the rest of the call's, each at its quickest."""

    def seconds(work: Callable[..., Any], *arguments: Any) -> float:
        def once() -> float:
            start = time.process_time()
            work(*arguments)
            return time.process_time() - start

        return min(once() for _ in range(repeats))

    bootstrap: dict[str, Any] = {"variance": "bootstrap"}
    for (method, options), family, n in product(
        [("simex", {}), ("regression_calibration", bootstrap)],
        ["gaussian", "binomial"],
        [400, 5000],
    ):
        data = cohort(np.random.default_rng(9), n, family=family)
        analysis = mb.Analysis(method, LINEAR, VALIDATED, family=family, seed=1, **options)
        study, reading = prepare(analysis, data), seconds(read_study, analysis, data)
        after = seconds(reviewed, run_study(study, "python"))
        added = seconds(prepare, analysis, data) - reading + after
        rest = reading + seconds(run_study, study, "python") - after
        print(
            f"{method} {family} {n}: {1000 * added:.1f} ms on {1000 * rest:.0f}, {added / rest:.0%}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", mb.MebridgeWarning)
    part, count, *chosen = [*sys.argv[1:], "100"] if len(sys.argv) == 2 else sys.argv[1:]
    {"sound": sound, "strained": strained, "time": timed}[part](int(count), chosen)
