"""Results that earlier releases got wrong, so that a replay can say why it differs."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mebridge._exceptions import MebridgeError
from mebridge.api.engines import run_study
from mebridge.audit.compare import compare
from mebridge.numerics.selection.decision import BY_RECORD
from mebridge.results.fit import Fit
from mebridge.spec.errors.base import RANDOM


def corrections(now: Fit, then: Fit) -> list[str]:
    """Of a stored fit that its rerun does not match."""
    found = [*_selection(now, then), *_empirical_simex(now, then)]
    return [f"{text} {_largest_change(now, then)}" for text in found]


def _selection(now: Fit, then: Fit) -> Iterator[str]:
    def is_new(variable: str) -> bool:
        name = f"selection of {variable}"
        return name in now.steps and name not in then.steps and now.steps[name][BY_RECORD].all()

    for variable in filter(is_new, now.analysis._error_prone):
        yield (
            f"The validated rows were chosen by the recorded {variable!r}. The stored result took "
            "them as a random sample, which biased it, and mebridge now allows for the choice."
            + " With selection='random' the stored estimates come back."
            * _comes_back(now, then)
        )


def _comes_back(now: Fit, then: Fit) -> bool:
    errors = [
        replace(error, selection=RANDOM)  # type: ignore[type-var]
        if f"selection of {error._variables[0]}" in now.steps
        else error
        for error in now.analysis.errors
    ]
    try:
        again = run_study(
            replace(now._study, analysis=now.analysis.replace(error=errors)), "python"
        )
    except MebridgeError:
        return False
    checks = [check for check in compare(again, then)._checks if check.quantity == "estimates"]
    return bool(checks) and all(check.passed for check in checks)


def _empirical_simex(now: Fit, then: Fit) -> Iterator[str]:
    was_affected = now.analysis.options.get("empirical") and then.provenance.engine == "python"
    for error in now.analysis.errors if was_affected else ():
        if error._replicates and error._variable in error._replicates:
            yield (
                f"One of the replicates is itself named {error._variable!r}. An earlier "
                "Python engine put their mean in its place, so empirical SIMEX added noise of the "
                "wrong size."
            )


def _largest_change(now: Fit, then: Fit) -> str:
    moved = np.abs(now.params - then.params) / now.bse
    term = moved.fillna(0).idxmax()
    before = then.params.get(term, np.nan)
    return f"The estimate of {term!r} was {before:.4g}, and is now {now.params[term]:.4g}."
