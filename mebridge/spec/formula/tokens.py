"""A formula's text as tokens, and what can be done with those alone."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_TOKEN = re.compile(
    r"""(?P<quoted>`(?:[^`\\]|\\.)+`)
      | (?P<text>"(?:[^"\\]|\\["'\\])*"|'(?:[^'\\]|\\["'\\])*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?:(?:base|stats|splines|survival|rms|Hmisc)::(?=[\w.]+\s*\())?
        (?P<name>(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
      | (?P<symbol>\*\*|[=!<>]=|<-|::|&&|\|\||%[^%\s]*%|\w+|\S)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """``depth`` counts the brackets round it; a bracket is outside its own pair."""

    kind: str
    text: str
    start: int = 0
    end: int = 0
    depth: int = 0


def read_tokens(text: str) -> Iterator[Token]:
    depth = 0
    for match in _TOKEN.finditer(text):
        kind = match.lastgroup or ""
        depth -= match[kind] == ")"
        yield Token(kind, match[kind], match.start(), match.end(), depth)
        depth += match[kind] == "("


def column_in_formula(name: str) -> str:
    """A column's name as a formula must spell it."""
    token = _TOKEN.fullmatch(name)
    if token and token.lastgroup == "name":
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


def text_in_formula(text: str) -> str:
    return '"' + re.sub(r'(["\\])', r"\\\1", text) + '"'


def right_side(formula: str) -> str:
    """After the first ~ that is not part of a name or of text."""
    return formula[next(t.end for t in read_tokens(formula) if t.text == "~") :].strip()


def with_dot_as(formula: str, columns: Sequence[str]) -> str:
    """The formula with these columns in place of each dot."""
    tokens, total = list(read_tokens(formula)), " + ".join(map(column_in_formula, columns))
    words = [*(each.text for each in tokens), ""]
    for i in reversed([i for i, word in enumerate(words) if word == "."]):
        is_in_sum = words[i - 1] in ("~", "+", "(") and words[i + 1] in ("+", "-", ")", "")
        written = total if is_in_sum else f"({total})"
        formula = formula[: tokens[i].start] + written + formula[tokens[i].end :]
    return formula
