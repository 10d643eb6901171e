"""The formula grammar. Only what means the same in Python and R is accepted (docs/models.md)."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import NamedTuple, TypeVar

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.expression import FUNCTIONS, Expression
from mebridge.spec.formula.terms import Formula, Node, Variable

MOST_CHARACTERS = 50_000
MOST_NESTING = 50

_TOKEN = re.compile(
    r"""(?P<quoted>`(?:[^`\\]|\\.)+`)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
      | (?P<name>(?:[^\W\d]|\.(?=[^\W\d]))[\w.]*)
      | (?P<symbol>\*\*|==|%[^%\s]*%|\w+|\S)""",
    re.VERBOSE | re.DOTALL,
)
_ONLY_IF_EXACT = (
    " A term of exact variables can be computed as a column first. One of an error-prone variable "
    "cannot: the column would be taken as exact, and go uncorrected."
)
_CATEGORICAL = ("C", "factor")
_HINTS = {
    "^": "For a power write I(x^2); for interactions write a*b.",
    "**": "For a power write I(x**2); for interactions write a*b.",
    ".": "Name each predictor.",
    ",": "Each function takes one argument. For another reference level, use a pandas Categorical.",
    "=": "Arguments go by position, without names, as in Surv(time, event).",
    "`": "A backtick is unmatched.",
    **dict.fromkeys(
        "<>!",
        "Compute a comparison as a True/False column first, as in data['event'] = "
        "data['status'] > 0, and name that column. Surv() also takes ==, as in "
        "Surv(time, status == 1). Do not do so for an error-prone predictor: the new column "
        "would be taken as exact, and go uncorrected.",
    ),
    "": "Something is missing at the end.",
}
_GENERAL_HINT = "Join terms with + - * : or /, and put an unusual column name in backticks."
_Tree = TypeVar("_Tree", Node, Expression)


class _Token(NamedTuple):
    kind: str
    text: str


def parse_formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise MebridgeError(
            f"The formula must be text such as 'y ~ w + z', not a {type(text).__name__}."
        )
    if len(text) > MOST_CHARACTERS:
        raise MebridgeError(f"The formula is over {MOST_CHARACTERS:,} characters. Shorten it.")
    return _parse(text)


def column_in_formula(name: str) -> str:
    """A column's name as a formula must spell it."""
    token = _TOKEN.fullmatch(name)
    if token and token.lastgroup == "name":
        return name
    return "`" + re.sub(r"([`\\])", r"\\\1", name) + "`"


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    return _Parser(text).formula()


class _Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self._tokens = [_Token(m.lastgroup or "", m.group()) for m in _TOKEN.finditer(text)]
        self._tokens += [_Token("end", "")] * 2
        self._position = 0
        self._depth = 0
        self._variables: list[Variable] = []
        self._indices: dict[tuple[Expression, bool], int] = {}
        self._offsets: list[Expression] = []
        self._strata: list[Node] = []

    def formula(self) -> Formula:
        if self._peek().text == "~" or _Token("symbol", "~") not in self._tokens:
            raise MebridgeError("The formula needs an outcome and a ~, as in 'y ~ w + z'.")
        response = self._survival() if self._at_call("Surv") else self._column_or_call()
        if self._peek().text in ("+", "-", "*", "/"):
            raise MebridgeError("Arithmetic on the outcome goes inside I(), as in 'I(a - b) ~ w'.")
        self._expect("~")
        rhs = self._sum(outermost=True)
        self._expect("")
        if (response, False) in self._indices:
            raise MebridgeError(f"The outcome {response.label!r} is also a predictor. Remove it.")
        rhs = Node("strata", (rhs, *self._strata)) if self._strata else rhs
        return Formula(response, tuple(self._variables), tuple(dict.fromkeys(self._offsets)), rhs)

    def _survival(self) -> Expression:
        arguments = self._arguments(self._time_or_event)
        if len(arguments) not in (2, 3) or not all(each.columns for each in arguments):
            raise MebridgeError(
                "Write Surv(time, event), or Surv(start, stop, event), with a column in each place."
            )
        if any(each.op == "==" for each in arguments[:-1]):
            raise MebridgeError("The event comes last, as in Surv(time, status == 2).")
        return Expression("Surv", tuple(arguments))

    def _time_or_event(self) -> Expression:
        value = self._chain(("+", "-"), self._product, _binary)
        if not self._accept("=="):
            return value
        if self._peek().kind != "number":
            raise MebridgeError(
                "In Surv(), == compares with a number. Any other event can be computed as a "
                "True/False column, but only from exact variables."
            )
        return _binary("==", value, self._power())

    def _add_strata(self) -> None:
        for column in self._arguments(self._column_or_call):
            if column.op != "column":
                raise MebridgeError("strata() takes columns." + _ONLY_IF_EXACT)
            self._strata.append(Node("variable", number=len(self._variables)))
            self._variables.append(Variable(f"strata({column.source()})", column, True))
        if self._peek().text in ("*", ":", "/"):
            raise _unknown_function("strata")

    def _arguments(self, argument: Callable[[], Expression]) -> list[Expression]:
        """Those of the call that starts here."""
        self._advance()
        self._expect("(")
        with self._nested():
            arguments = [argument()]
            while self._accept(","):
                arguments.append(argument())
        self._expect(")")
        return arguments

    def _sum(self, outermost: bool = False) -> Node:
        parts = []
        sign = (self._accept("+", "-") if outermost else None) or "+"
        while sign:
            if outermost and sign == "+" and self._at_call("offset"):
                self._advance()
                self._offsets.append(self._bracketed())
            elif outermost and sign == "+" and self._at_call("strata"):
                self._add_strata()
            else:
                part = self._intercept(sign) if outermost else None
                part = part or self._crossing()
                parts.append(Node("neg", (part,)) if sign == "-" else part)
            sign = self._accept("+", "-") or ""
        return Node("sum", tuple(parts or [Node("number", number=1)]))

    def _intercept(self, sign: str) -> Node | None:
        if sign + self._peek().text not in ("+0", "+1", "-1"):
            return None
        return Node("number", number=int(self._advance().text))

    def _crossing(self) -> Node:
        return self._chain(("*", "/"), self._interaction, lambda op, a, b: Node(op, (a, b)))

    def _interaction(self) -> Node:
        return self._chain((":",), self._term, lambda op, a, b: Node(op, (a, b)))

    def _term(self) -> Node:
        if self._accept("("):
            with self._nested():
                inner = self._sum()
            self._expect(")")
            return inner
        variable = self._variable()
        key = (variable.expression, variable.forced_categorical)
        if key not in self._indices:
            self._indices[key] = len(self._variables)
            self._variables.append(variable)
        return Node("variable", number=self._indices[key])

    def _variable(self) -> Variable:
        if not self._at_call(*_CATEGORICAL):
            expression = self._column_or_call()
            return Variable(expression.label, expression)
        function = self._advance().text
        expression = self._bracketed()
        if expression.op != "column":
            raise MebridgeError(f"{function}() takes one column." + _ONLY_IF_EXACT)
        return Variable(f"{function}({expression.source()})", expression, forced_categorical=True)

    def _column_or_call(self) -> Expression:
        token = self._peek()
        if token.kind not in ("name", "quoted"):
            raise self._unexpected()
        self._advance()
        if token.kind == "quoted":
            name = re.sub(r"\\([`\\])", r"\1", token.text[1:-1])
            return Expression("column", name=name, spelling=column_in_formula(name))
        if self._peek().text != "(":
            return Expression("column", name=token.text, spelling=token.text)
        function = token.text.removeprefix("np.")
        if function not in FUNCTIONS:
            raise _unknown_function(token.text)
        argument = self._bracketed()
        if not argument.columns and self._depth == 0:
            raise MebridgeError(f"{token.text}({argument.source()}) uses no column. Remove it.")
        return Expression(function, (argument,), spelling=token.text)

    def _bracketed(self) -> Expression:
        self._expect("(")
        with self._nested():
            inner = self._chain(("+", "-"), self._product, _binary)
        self._expect(")")
        return inner

    def _product(self) -> Expression:
        return self._chain(("*", "/"), self._signed, _binary)

    def _signed(self) -> Expression:
        sign = self._accept("-", "+")
        if sign is None:
            return self._power()
        with self._nested():
            operand = self._signed()
        return Expression("neg", (operand,)) if sign == "-" else operand

    def _power(self) -> Expression:
        if self._peek().kind == "number":
            text = self._advance().text
            spelling = text if text.isdigit() else repr(float(text))
            base = Expression("number", value=float(text), spelling=spelling)
        else:
            base = self._bracketed() if self._peek().text == "(" else self._column_or_call()
        operator = self._accept("^", "**")
        if operator is None:
            return base
        with self._nested():
            return Expression("^", (base, self._signed()), spelling=operator)

    def _chain(
        self,
        operators: tuple[str, ...],
        operand: Callable[[], _Tree],
        join: Callable[[str, _Tree, _Tree], _Tree],
    ) -> _Tree:
        """A run of operators that group from the left. Each one deepens the tree."""
        depth = self._depth
        tree = operand()
        while operator := self._accept(*operators):
            self._deepen()
            tree = join(operator, tree, operand())
        self._depth = depth
        return tree

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self._deepen()
        yield
        self._depth -= 1

    def _deepen(self) -> None:
        self._depth += 1
        if self._depth > MOST_NESTING:
            raise MebridgeError(
                f"The formula nests more than {MOST_NESTING} operations. "
                "Simplify it." + _ONLY_IF_EXACT
            )

    def _peek(self) -> _Token:
        return self._tokens[self._position]

    def _advance(self) -> _Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _at_call(self, *functions: str) -> bool:
        return self._peek().text in functions and self._tokens[self._position + 1].text == "("

    def _accept(self, *symbols: str) -> str | None:
        return self._advance().text if self._peek().text in symbols else None

    def _expect(self, symbol: str) -> None:
        if self._accept(symbol) is None:
            raise self._unexpected()

    def _unexpected(self) -> MebridgeError:
        text = self._peek().text
        before = " ".join(each.text for each in self._tokens[: self._position][-6:])
        found = f"cannot have {text[:40]!r}" if text else "cannot end"
        place = f"after {before[-80:]!r}" if before else "at its start"
        return MebridgeError(f"The formula {found} {place}. {_HINTS.get(text, _GENERAL_HINT)}")


def _binary(operator: str, left: Expression, right: Expression) -> Expression:
    return Expression(operator, (left, right), spelling=operator)


def _unknown_function(name: str) -> MebridgeError:
    if name == "offset":
        return MebridgeError("offset() must be a term of its own, added with +.")
    if name == "strata":
        return MebridgeError(
            "strata() must be a term of its own, added with +. For a slope in each stratum, "
            "write w:C(g) + strata(g)."
        )
    if name == "Surv":
        return MebridgeError("Surv() must be the whole left side of the formula.")
    if name == "cluster":
        return MebridgeError("The formula cannot use cluster(). Name the column in cluster=.")
    if name in _CATEGORICAL:
        return MebridgeError(f"{name}() belongs on the right side, outside any other function.")
    return MebridgeError(
        f"The formula cannot use {name}(). It can use {', '.join(FUNCTIONS)}, C, factor, "
        "offset, Surv and strata. For a polynomial write w + I(w**2)." + _ONLY_IF_EXACT
    )


def right_side(formula: str) -> str:
    """After the first ~ that is not part of a name in backticks."""
    quoting = escaped = False
    for position, character in enumerate(formula):
        if character == "~" and not quoting:
            return formula[position + 1 :].strip()
        quoting ^= character == "`" and not escaped
        escaped = character == "\\" and not escaped
    raise AssertionError("A parsed formula has a ~.")
