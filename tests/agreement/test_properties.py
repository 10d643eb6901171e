"""Seeded random analyses with missing values, factors, odd names and badly scaled columns."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import mebridge as mb
from mebridge.spec.formula.parser import column_in_formula
from tests.support import assert_agrees_with_r

ODD_NAMES = [
    "a b", "1st", "x:y", "é–中", "if", "TRUE", "`", "a\\b", "it's", '"q"', "system('x')", "<b>",
    "c1", "m1", "v0", "outcome", ".", "...", "(weights)", "a[T.b]", "NA", "y ~ x", "%in%",
]  # fmt: skip
LEVELS = ["B", "a", "NA", "é", "a:b", "[T.x]", " z", "_"]
FORMULAS = [
    "{w} + {z}",
    "{w} + {z} + {g}",
    "{z} + {g} * {w}",
    "{w} * {z} + C({k})",
    "0 + {g} + {w}",
    "{g} / {w} + {flag}",
    "{w} + C({k}) + {g} + {g}:C({k})",
    "{w} + {z} + {g} - {g}",
]
OUTCOMES = {
    "gaussian": lambda rng, eta: rng.normal(eta) * 10.0 ** rng.integers(-4, 7),
    "binomial": lambda rng, eta: rng.binomial(1, 1 / (1 + np.exp(-eta))),
    "poisson": lambda rng, eta: rng.poisson(np.exp(1 + eta / 2)),
    "gamma": lambda rng, eta: rng.gamma(8, np.exp(eta / 8)) * 10.0 ** rng.integers(-4, 7),
}


def random_table(rng, n, family, scales):
    """``scales`` gives the unit and origin of the error-prone variables, and those of z."""
    (unit, origin), (z_unit, z_origin) = scales

    def blanked(values, share):
        return np.where(rng.random(n) < share, np.nan, values)

    def measured(truth, blank):
        return blanked(unit * (origin + truth + rng.normal(0, 0.4, n)), blank)

    z = rng.normal(size=n)
    x, x2 = 0.4 * z + rng.normal(size=(2, n))
    return pd.DataFrame(
        {
            "y": blanked(OUTCOMES[family](rng, 0.5 * x + 0.3 * z), 0.03),
            "w": measured(x, 0.03),
            "r": measured(x, 0.4),
            "s": measured(x, 0.7),
            "x": blanked(unit * (origin + x), 0.5),
            "v": measured(x2, 0.03),
            "t": measured(x2, 0.5),
            "size": blanked(unit * rng.uniform(0, 0.5, n), 0.02),
            "z": blanked(z_unit * (z_origin + z), 0.03),
            "g": pd.Series(rng.choice(LEVELS[:3] if n % 2 else LEVELS[-3:], n)).mask(z > 2),
            "k": rng.choice([1, 2.5, 10], n),
            "id": pd.Series(rng.integers(60, size=n)).map("id{}".format).mask(z < -2),
            "flag": rng.random(n) < 0.5,
            "a": rng.choice([0, 0.5, 1, 3], n, p=[0.05, 0.3, 0.35, 0.3]),
        }
    )


def random_analysis(seed, methods=("simex", "regression_calibration"), families=tuple(OUTCOMES)):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return choices[rng.integers(len(choices))]

    method, family = pick(methods), pick(families)
    scales = [(10.0 ** rng.integers(-6, 9), pick([0, 5, 100])) for _ in range(2)]
    n, unit = int(rng.integers(300, 400)), scales[0][0]
    data, external = (random_table(rng, n, family, scales) for _ in range(2))
    name = dict(zip(data.columns, rng.permutation(ODD_NAMES).tolist(), strict=False))
    w, r, s, x, v, t = (name[each] for each in "wrsxvt")
    errors = [
        [mb.Known(w, sd=0.4 * unit)],
        [mb.Known(w, sd=name["size"])],
        [mb.Known(w, reliability=0.85)],
        [mb.Replicates(w, [w, r, s])],
        [mb.Validation(w, truth=x)],
        [mb.Validation(w, truth=x, data=external.rename(columns=name))],
        [mb.Known([v, w], cov=unit**2 * np.array([[0.16, -0.05], [-0.05, 0.16]]))],
        [mb.Replicates(w, [w, r, s]), mb.Replicates(v, [v, t])],
        [mb.Replicates(v, [v, t]), mb.Validation(w, truth=x)],
    ]
    if method == "simex":
        variance = pick(["jackknife", "asymptotic", "bootstrap"])
        options = {
            "simulations": 30 if variance == "jackknife" else 3,
            "lambdas": pick([(1, 2), (2, 0.5, 1)]),
            "extrapolation": pick(["quadratic", "linear", "rational"]),
        }
    else:
        errors.append([mb.Markers(w, [r, s])])
        variance, options = pick(["sandwich", "sandwich", "bootstrap", "model"]), {}
    error = pick(errors)
    formula = (
        "{y} ~ " + pick(FORMULAS) + (" + {v}" if any(v in e._variables for e in error) else "")
    )
    analysis = mb.Analysis(
        method,
        formula.format(**{key: column_in_formula(each) for key, each in name.items()}),
        error,
        family=family,
        weights=pick([None, name["a"]]),
        variance=variance,
        bootstrap=5,
        cluster=None if variance in ("model", "jackknife") else pick([None, None, name["id"]]),
        design=pick(["cohort", "case-control"]) if family == "binomial" else "cohort",
        seed=int(rng.integers(-(2**31) + 1, 2**31)),
        **options,
    )
    return analysis, data.rename(columns=name)


@pytest.mark.r
@pytest.mark.parametrize("seed", range(60))
def test_the_engines_agree(seed):
    assert_agrees_with_r(mb.run(*random_analysis(seed)))


@pytest.mark.parametrize(
    ("package", "method", "families"),
    [
        pytest.param("simex", "simex", tuple(OUTCOMES), marks=pytest.mark.r("simex")),
        pytest.param("mecor", "regression_calibration", ["gaussian"], marks=pytest.mark.r("mecor")),
    ],
)
def test_the_published_packages_agree_wherever_they_serve(package, method, families):
    served = 0
    for seed in range(300):
        with contextlib.suppress(mb.RUnavailableError):
            assert_agrees_with_r(mb.run(*random_analysis(seed, [method], families)), f"r:{package}")
            served += 1
        if served == 15:
            return
    pytest.fail(f"{package} served only {served} analyses")
