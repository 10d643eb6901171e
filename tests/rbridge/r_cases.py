"""Random analyses, sound and unsound, each stated once for Python and once for me_fit."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

import mebridge as mb


@dataclass
class Call:
    """A call that is made only when its case runs, since making it may be what is refused."""

    name: str
    arguments: tuple
    keywords: dict


def call(name, *arguments, **keywords):
    return Call(name, arguments, keywords)


def tables():
    """Simulated: the cohort example, with columns that suit some analyses and spoil others."""
    data = mb.load_example("cohort").head(240)
    rng = np.random.default_rng(0)
    n = len(data)
    data = data.assign(
        t1=data.w + rng.normal(0, 0.5, n),
        t2=data.v + rng.normal(0, 0.5, n),
        p=np.exp(data.w / 3),
        p1=np.exp(data.w1 / 3),
        p2=np.exp(data.w2 / 3),
        vx=(data.v + rng.normal(0, 0.3, n)).where(data.x.notna()),
        share=rng.integers(0, 5, n) / 4,
        four=4,
        id=[f"id{i % 40}" for i in range(n)],
        flag=rng.random(n) < 0.5,
        arm=rng.choice(["b", "A"], n),
        k=rng.choice([1, 2, 5], n),
        status=np.where(data.event == 1, "case", "control"),
        endless=data.z.mask(data.index == 3, np.inf),
        typo=data.z.astype(str).mask(data.index == 3, "n/a?"),
        constant=1.0,
    )
    data["arm_true"] = data.arm.where(rng.random(n) < 0.9, rng.choice(["b", "A"], n))
    data["arm_true"] = data.arm_true.where(data.x.notna())
    external = data.dropna(subset="x").reset_index(drop=True)
    return {"data": data, "external": external, "pairs": external[["w", "x"]]}


KNOWN, REPEATS = call("Known", "w", sd=0.4), call("Replicates", "w", ["w1", "t1"])
INTERNAL = call("Validation", "w", truth="x")
EXTERNAL = call("Validation", "w", truth="x", data=call("table", "external"))
MARKERS, INSTRUMENTS = call("Markers", "w", ["m1", "m2"]), call("Instruments", "w", ["t1"])
SUMMARY = call("CalibrationSummary", "w", n=100, mean=[0, 0], sscp=[[130, 125], [125, 160]])
SWAPS = [[0.9, 0.15], [0.1, 0.85]]
ERRORS = [
    KNOWN, REPEATS, INTERNAL, EXTERNAL, MARKERS, INSTRUMENTS, SUMMARY, None,
    call("Known", "w", reliability=0.8), call("Known", "w", sd="u_sd"), call("Known", "w", sd="z"),
    call("Known", "w", variance="group"), call("Known", "w", sd=-1), call("Known", "w", sd="w"),
    call("Known", "w", reliability=1.2), call("Known", "w"), call("Known", "w", sd=1, variance=1),
    call("Known", "w", reliability="u_sd"), call("Known", "y", sd=0.3), call("Known", "u", sd=0.3),
    call("Known", "group", sd=0.3), call("Known", "w", sd=0.3, kind="berkson"),
    call("Known", "w", reliability=0.8, kind="berkson"),
    call("Known", "w", sd="u_sd", kind="berkson"),
    call("Known", "w", sd=0.1, kind="multiplicative"), call("Known", "w", sd=0), [KNOWN, KNOWN],
    call("Replicates", "w", ["w1", "w2"]), call("Replicates", "w", ["w1"]),
    call("Replicates", "w", ["w", "t1"]), call("Replicates", "w", ["w1", "z"]),
    call("Replicates", "w", ["w1", "w1"]), call("Replicates", "w", ["w1", "t1"], kind="berkson"),
    call("Validation", "w", truth="z"), call("Validation", "w", truth="w"),
    call("Validation", "w", truth="group"), call("Validation", "w", truth="nowhere"),
    call("Validation", "w", truth="x", data=call("table", "pairs")),
    call("Markers", "w", ["m1"]), call("Markers", "w", ["w", "m1"]),
    call("Instruments", "w", ["z"]),
    call("Instruments", "w", ["w"]), call("Instruments", "w", ["t1", "t2"]),
    call("CalibrationSummary", "w", n=3, mean=[0, 0], sscp=[[130, 125], [125, 160]]),
    call("CalibrationSummary", "w", n=100, mean=[0, 0], sscp=[[1, 2], [2, 1]]),
]  # fmt: skip
TWO_ERRORS = [
    call("Known", ["w", "v"], sd=[0.4, 0.3]), call("Known", ["w", "v"], sd=0.4),
    call("Known", ["w", "v"], cov=[[0.2, 0.05], [0.05, 0.1]]),
    call("Known", ["w", "v"], cov=[[0.1, 0.2], [0.2, 0.1]]),
    call("Known", ["w", "v"], cov=[[0.2, 0.05], [0.0, 0.1]]),
    call("Instruments", ["w", "v"], ["t1", "t2"]), call("Instruments", ["w", "v"], ["t1"]),
    *([a, b] for a in (KNOWN, REPEATS, INTERNAL, EXTERNAL, MARKERS) for b in (
        call("Known", "v", sd=0.3), call("Replicates", "v", ["v", "t2"]),
        call("Validation", "v", truth="vx"), call("Known", "v", sd=0.3, kind="berkson"),
    )),
]  # fmt: skip
POSITIVE_ERRORS = [
    call("Known", "p", sd=0.1, kind="multiplicative"),
    call("Replicates", "p", ["p1", "p2"], kind="multiplicative"),
    *([call("Known", "p", sd=0.1, kind="multiplicative"), b] for b in (
        call("Known", "v", sd=0.3), call("Validation", "v", truth="vx"),
    )),
]  # fmt: skip
MISCLASSIFIED = [
    call("Misclassification", "arm", SWAPS, levels=["A", "b"]),
    call("Misclassification", "arm", SWAPS, levels=["A", "c"]),
    call("Misclassification", "arm", [[0.9, 0.1], [0.2, 0.8]], levels=["A", "b"]),
    call("Misclassification", "arm", truth="arm_true"),
    call("Misclassification", "arm", truth="group"),
    call("Misclassification", "arm", truth="arm_true", data=call("table", "external")),
    call("Misclassification", "arm"),
    call("Misclassification", "group", SWAPS, levels=["a", "b"]),
    call("Misclassification", "event", SWAPS, levels=[0, 1]),
    call("Misclassification", "flag", SWAPS, levels=[False, True]),
    [KNOWN, call("Misclassification", "arm", SWAPS, levels=["b", "A"])],
]
RIGHT_SIDES = [
    "w", "w * z", "w * group", "w + w:arm", "w:z", "0 + w + z", "0 + group + w", "w + I(w^2)",
    "exp(w / 4) + z", "log(w + 9) + z", "abs(w) + z", "I(1 / (w + 9))", "I(2 * w) + z",
    "I(w * z) + z",
    "I((w + 9)^0.5)", "I(2^w)", "I(w^-2)", "w + offset(z)", "w + offset(w)", "w + C(k) + flag",
    "C(w)", "z",
    "w + group:arm", "z:w + w:group", "w + z - w", "w + endless", "w + typo", "w + constant",
    "w + log(z)",
    "w + log(group)", "w + strata(arm)", "w + strata(id)", "w + strata(w)", "w + nowhere", "w + y",
    "w + x", "w + poly(z, 2)", "0", "w + I(2)",
]  # fmt: skip
TWO_SIDES = ["w + v + z", "w + v", "w * v", "w * arm + v", "I(w + v)", "w + v * z"]
POSITIVE_SIDES = [
    "p + z",
    "log(p) + z",
    "log2(p) * z",
    "p * z",
    "sqrt(p)",
    "p + log(p)",
    "log(p + 1)",
]
MODELS = {
    "gaussian": (["y", "cost"], ["log", "inverse", "logit"]),
    "binomial": (["event", "status"], ["probit", "cloglog", "cauchit"]),
    "poisson": (["count"], ["sqrt"]),
    "quasipoisson": (["count", "cost"], ["sqrt"]),
    "gamma": (["cost"], ["log", "log"]),
    "inverse_gaussian": (["cost"], ["log", "log"]),
    "negative_binomial": (["visits"], ["sqrt"]),
    "cox": (["Surv(time, event)", "Surv(time, status)"], ["identity"]),
}
OUTCOMES = [
    "y", "event", "status", "share", "count", "cost", "group", "flag", "constant", "log(y)",
    "endless",
    "I(y - w)", "Surv(time, event)", "Surv(y, event)", "Surv(time, count)", "Surv(time, arm)",
    "Surv(time, cost, event)", "Surv(time, k == 2)",
]  # fmt: skip
SHARED = {
    "variance": ["model", "sandwich", "bootstrap", "bootstrap", "asymptotic", "delta", "jackknife"],
    "weights": ["weight", "weight", "four", "z", "group"],
    "cluster": ["id", "id", "constant", "nowhere"],
    "design": ["case-control"],
    "convergence": ["r"],
    "ties": ["breslow"],
    "seed": [0.5],
    "unheard_of": [1],
}
MEANS = [
    ("a + b * w + c * z", "abc"),
    ("a + b * w", "ab"),
    ("a + b * w + z", "abc"),
    ("a + w * z * u", "a"),
]
# For each method: sound descriptions, options that keep it quick, and options to try.
METHODS = {
    "naive": ([None, KNOWN, REPEATS], {}, {}),
    "regression_calibration": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL, MARKERS], {},
        {
            "variant": ["validation", "substudy", "efficient", "other"],
            "own_intercept": [False, "no"],
        },
    ),
    "simex": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL], {"simulations": 4, "lambdas": [1, 2]},
        {
            "empirical": [True],
            "lambdas": [[1], [0, 1, 2], [1, 1, 2]],
            "extrapolation": ["linear", "loglinear"],
        },
    ),
    "method_of_moments": ([KNOWN, REPEATS], {}, {}),
    "changelm": ([KNOWN, REPEATS], {}, {}),
    "instrumental": ([INSTRUMENTS], {}, {}),
    "maximum_likelihood": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL], {"nodes": 10},
        {"measurement": ["linear", "classical"], "nodes": [4]},
    ),
    "moment_reconstruction": ([KNOWN, REPEATS, INTERNAL, MARKERS], {}, {}),
    "multiple_imputation": ([INTERNAL, MARKERS], {"imputations": 3}, {"imputations": [1, 2.5]}),
    "mi_ec": (
        [EXTERNAL, SUMMARY], {"draws": 3},
        {
            "outcomes": [["cost"], ["w"], ["group"]],
            "pooling": ["reiter"],
            "imputations": [1],
            "proper": [False],
        },
    ),
    "classical_calibration": ([EXTERNAL, SUMMARY], {}, {}),
    "regression_prediction": ([EXTERNAL, SUMMARY], {}, {}),
    "recs": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL], {"basis": 4, "nodes": 5, "inner_nodes": 4,
        "check_nodes": False},
        {
            "error_model": [
                "mem1", "mem2", "laplace", "modchi", "cauchy", ["normal", "normal"],
                call("ErrorModel", bias=[0.1, 0.9]), call("ErrorModel", bias=[0, 0]),
                call("ErrorModel", variance="g1 + g2 * event", parameters=["g1", "g2"]),
                call("ErrorModel", variance="1 + abs(truth) / 9"),
                call("ErrorModel", variance="1 + group"),
                call("ErrorModel", variance="g1 * time", parameters=["g1", "g2"]),
                call("ErrorModel", variance="z + time", parameters=["z"]),
            ],
            "mean_model": [call("MeanModel", m, dict.fromkeys(n, 0.1)) for m, n in MEANS],
            "penalty": [0.01, "naive", -1], "basis": [6],
        },
    ),
    "corrected_score": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL],
        {"simulations": 3}, {"score": ["monte_carlo", "exact"]},
    ),
    "huang_wang": ([REPEATS], {}, {}),
    "bayes": (
        [KNOWN, REPEATS, INTERNAL, EXTERNAL],
        {"chains": 2, "draws": 50, "warmup": 50}, {"eta": [0]},
    ),
}  # fmt: skip


def random_case(seed):
    """A sound analysis, with up to three changes that may or may not leave it sound."""
    rng = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    method = pick([*METHODS, *["regression_calibration"] * 4, "simex", "simex", "recs", "recs"])
    errors, quick, own = METHODS[method]
    family = "binomial" if method == "huang_wang" else pick(["gaussian", "gaussian", "binomial"])
    outcome, right, error, options = pick(MODELS[family][0]), "w + z", pick(errors), dict(quick)
    changes = [
        "family",
        "link",
        "outcome",
        "right",
        "error",
        "two",
        "positive",
        "levels",
        "shared",
        "own",
    ]
    for change in rng.choice(
        changes, rng.integers(1, 4), p=np.array([3, 1, 1, 3, 3, 2, 1, 1, 5, 4]) / 24
    ):
        if change == "family":
            family = pick(MODELS)
            outcome = pick(MODELS[family][0])
        elif change == "link":
            options["link"] = pick(MODELS[family][1])
        elif change == "outcome":
            outcome = pick(OUTCOMES)
        elif change == "right":
            right = pick(RIGHT_SIDES)
        elif change == "error":
            error = pick(ERRORS)
        elif change == "two":
            right, error = pick(TWO_SIDES), pick(TWO_ERRORS)
        elif change == "positive":
            error = pick(POSITIVE_ERRORS)
            right = pick(POSITIVE_SIDES) + (
                pick([" + v", " + v * z"]) if isinstance(error, list) else ""
            )
        elif change == "levels":
            right, error = pick(["w + arm + group + flag", "w * arm"]), pick(MISCLASSIFIED)
        else:
            table = own if change == "own" and own else SHARED
            name = pick(
                [
                    *table,
                    *(
                        ["variance"] * 3 + ["weights", "design", "cluster"]
                        if table is SHARED
                        else []
                    ),
                ]
            )
            options[name] = pick(table[name])
    if method not in ("multiple_imputation", "mi_ec", "bayes"):
        options["bootstrap"] = 3
    return call(
        method,
        f"{outcome} ~ {right}",
        call("table", "data"),
        error,
        **({"family": family, "seed": 1} | options),
    )


def in_python(value, tables):
    if isinstance(value, list):
        return [in_python(each, tables) for each in value]
    if not isinstance(value, Call):
        return value
    if value.name == "table":
        return tables[value.arguments[0]]
    keywords = {name: in_python(each, tables) for name, each in value.keywords.items()}
    return getattr(mb, value.name)(*in_python(list(value.arguments), tables), **keywords)


def in_r(value):
    if isinstance(value, Call):
        if value.name == "table":
            return value.arguments[0]
        parts = [
            *map(in_r, value.arguments),
            *(f"{k} = {in_r(v)}" for k, v in value.keywords.items()),
        ]
        if value.name.islower():
            return f'me_fit("{value.name}", {", ".join(parts)}, engine = engine("{value.name}"))'
        name = "".join(
            f"_{letter.lower()}" if letter.isupper() else letter for letter in value.name
        )
        return f"me{name}({', '.join(parts)})"
    if isinstance(value, dict):
        return f"c({', '.join(f'{k} = {in_r(v)}' for k, v in value.items())})"
    if isinstance(value, list):
        joiner = (
            "list" if isinstance(value[0], Call) else "rbind" if isinstance(value[0], list) else "c"
        )
        return f"{joiner}({', '.join(map(in_r, value))})"
    return (
        "NULL"
        if value is None
        else str(value).upper()
        if isinstance(value, bool)
        else json.dumps(value)
    )


def write_tables(folder):
    """The tables, as both sides read them from CSV files in the folder."""
    for name, table in tables().items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return {name: pd.read_csv(folder / f"{name}.csv") for name in tables()}
