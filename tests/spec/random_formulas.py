"""Random formulas from the whole grammar, in words that R reads as they stand."""

import pandas as pd


def random_table(rng, rows=150):
    numbers = {
        "y": rng.normal(size=rows),
        "a": rng.normal(50, 10, rows),
        "b": rng.lognormal(0, 0.6, rows),
        "c": rng.integers(20, 60, rows).astype(float),
        "k": rng.choice([1.0, 2.0, 10.0], rows),
    }
    text = {"g": rng.choice(["p", "q", "r"], rows), "h": rng.choice(["u", "v"], rows)}
    return pd.DataFrame(numbers | text)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def number(rng):
    """Positive, and with many distinct values."""
    x = pick(rng, "a", "b", "c")
    return pick(
        rng, x, x, x, f"log({x} + 1)", f"sqrt({x})", f"I({x}/10)", f"I(a * b^0.5 + {x})",
        f"pmax({x}, b, 1/a)", f"pmin({x}, a)", f"ifelse(h == 'u', {x}, 2 * {x})",
    )  # fmt: skip


def comparison(rng, depth=2):
    x, order = pick(rng, "a", "b", "c"), pick(rng, "<", "<=", ">", ">=")
    if depth and rng.random() < 0.5:
        left, right = comparison(rng, depth - 1), comparison(rng, 0)
        return pick(rng, f"{left} & {right}", f"{left} | {right}", f"!{left}", f"!({left}) & b > 1")
    return pick(
        rng, f"{x} {order} median({x})", f"c {order} 40", f"a - 10 {order} c", 'g == "q"',
        "'u' != h", "k == 2", "g %in% c('p', 'r')", "c %in% 30:45", f"-b {order} -1",
    )  # fmt: skip


def basis(rng):
    x, df, degree = number(rng), rng.integers(1, 6), rng.integers(1, 4)
    knots = f"quantile({x}, {pick(rng, '0.5', 'c(0.6, 0.3)', '1:3/4', 'seq(0.2, 0.8, by=0.3)')})"
    ends = f"Boundary.knots={pick(rng, f'quantile({x}, c(0.1, 0.9))', 'c(-1, 900)')}"
    return pick(
        rng, f"ns({x}, {df})", f"splines::ns({x}, df={df}, {ends})", f"ns({x}, knots={knots})",
        f"ns({x}, {ends}, knots={knots})", f"ns({x}, df={df + 1}, intercept=TRUE)", f"bs({x})",
        f"bs({x}, {df + degree}, degree={degree})", f"bs({x}, knots={knots}, {ends})",
        f"splines::bs({x}, df={df + 3}, intercept=T, {ends})", f"poly({x}, {df})",
        f"poly({x}, degree={degree}, raw=TRUE)", f"stats::poly({x})",
    )  # fmt: skip


def arithmetic(rng):
    x = number(rng)
    return pick(
        rng, x, f"scale({x})", f"scale({x}, scale=FALSE)", f"scale({x}, center=F)",
        f"scale({x}, 3, 10)", f"I(scale({x})^2)", f"I(({x} - mean({x})) / sd(b))",
        f"I({x} / IQR({x}) - min(c) * max(b))", f"as.numeric({comparison(rng)})",
        f"I(({comparison(rng)}) * {x})",
    )  # fmt: skip


def factor(rng):
    x, right = number(rng), pick(rng, "", ", right=FALSE")
    probabilities = pick(rng, "0:3/3", "seq(0, 1, 0.2)", "seq(0, 1, length.out=5)")
    return pick(
        rng, "g", "h", "factor(k)", "as.factor(h)", "factor(pmin(k, 2))", "relevel(factor(g), 'r')",
        "relevel(as.factor(k), ref='10')", "relevel(factor(k), 2)", f"I({comparison(rng)})",
        "factor(g, levels=c('q', 'r', 'p'), labels=1:3)", "(c > 41)", f"cut({x}, 2{right})",
        f"cut(c, c(40, -Inf, 30, Inf){right})", "relevel(cut(c, 3, labels=c('l', 'm', 'h')), 'm')",
        f"cut({x}, quantile({x}, {probabilities}), include.lowest=TRUE{right})", "factor(b > 1)",
    )  # fmt: skip


def random_right_side(rng):
    p, q, r = (pick(rng, basis, basis, arithmetic, factor, factor)(rng) for _ in range(3))
    return pick(
        rng, p, f"{p} + {q} + {r}", f"0 + {p} + {q}", f"{p} * {q}", f"{p} + {p}:{q}",
        f"({p} + {q} + {r})^2", f"({p} + {q} + h)^3 - {p}:{q}:h", f". + {p} - k", f"{p}/{q} + {r}",
        "(. - c - k)^2", f"(. - g - a - c) * {basis(rng)}",
    )  # fmt: skip
