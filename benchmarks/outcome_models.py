"""SIMEX for each log-time, ordinal, multinomial, matched and quasi-binomial model.

Each is timed beside R on 2,000 simulated rows, and on ten times as many.
"""

import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import cast

import mebridge as mb
from benchmarks.harness import Call, Comparison, in_r

_EXAMPLES = Path(__file__).resolve().parents[1] / "scripts" / "examples"
_TIMED = "Surv(time, event) ~ w + z + arm"
# The script, its table, the formula, and that table's size for about 2,000 rows.
_MODELS = {
    "weibull": ("survival", "survival", _TIMED, 2000),
    "lognormal": ("survival", "survival", _TIMED, 2000),
    "loglogistic": ("survival", "survival", _TIMED, 2000),
    "ordinal": ("outcomes", "grades", "grade ~ w + z + smoker", 2000),
    "multinomial": ("outcomes", "grades", "subtype ~ w + z + smoker", 2000),
    "conditional_logistic": ("outcomes", "matched", "case ~ w + z + smoker + strata(set)", 516),
    "quasibinomial": ("outcomes", "grades", "cbind(positive, trials - positive) ~ w + z", 2000),
}
# A quarter of the default keeps R's side short. It leaves more of ours to fixed costs.
_SIMULATIONS = 25
_AROUND_POLR = f"""
    table$grade <- ordered(table$grade)
    model <- MASS::polr(grade ~ w + z + smoker, table, Hess = TRUE)
    simex::simex(model, "w", 0.5, B = {_SIMULATIONS}, asymptotic = FALSE)
"""


def comparisons() -> Iterator[Comparison]:
    simex = partial(mb.simex, error=mb.Known("w", sd=0.5), simulations=_SIMULATIONS, seed=1)
    for family, (script, table, formula, size) in _MODELS.items():
        simulate = runpy.run_path(str(_EXAMPLES / f"{script}.py"))[table]
        usual, large = (
            partial(simex, formula, simulate(n, seed=1), family=family) for n in (size, 10 * size)
        )
        job = f"SIMEX, {family}"
        peer, theirs = "r:bundled", cast(Call, partial(usual, engine="r:bundled"))
        if family == "ordinal":
            peer, theirs = "simex", in_r(_AROUND_POLR, usual.args[1], "simex")
        yield Comparison(f"{job}, 2,000 rows", usual, peer, theirs, target=10)
        yield Comparison(
            f"{job}, 20,000 rows", large, "2,000 rows", usual, target=1, times=12, trace_peer=True
        )
