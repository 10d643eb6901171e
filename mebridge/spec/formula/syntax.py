"""From tokens to expressions, with R's precedence (docs/formulas.md#expressions)."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.expression import ORDERINGS, Expression
from mebridge.spec.formula.functions import ONLY_IF_EXACT, function_named, match_arguments
from mebridge.spec.formula.tokens import Token, column_in_formula, read_tokens

MOST_NESTING = 50
COMPARISONS = ("==", "!=", *ORDERINGS)
TRUTH_VALUES = {"TRUE": 1.0, "True": 1.0, "FALSE": 0.0, "False": 0.0}

_IN_I = "A comparison goes inside I(), as in I(age > 50). Join several with & or |."
_HINTS = {
    "^": "For a power write I(x^2); for interactions write a*b or (a + b)^2.",
    "**": "For a power write I(x**2); for interactions write a*b or (a + b)**2.",
    ".": "A dot stands for the other columns only as a term on the right side.",
    "=": "To compare, write ==.",
    "<-": "To compare with a negative number, put a space before its sign.",
    "`": "A backtick is unmatched.",
    "[": "Write a list as c(1, 2, 3).",
    "::": "Only base, stats, splines, survival, rms and Hmisc may be named, before a function.",
    "&&": "Write &.",
    "||": "Write |.",
    "%in%": "Inside I(), it tests for one of several values. For nesting, write a/b.",
    **dict.fromkeys("\"'", "A quote is unmatched, or its text has a stray backslash."),
    **dict.fromkeys((*COMPARISONS, "!", "&", "|"), _IN_I),
    "": "Something is missing at the end.",
}
_GENERAL_HINT = "Join terms with + - * : or /, and put an unusual column name in backticks."
_Tree = TypeVar("_Tree")


class ExpressionReader:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str) -> None:
        self._tokens = [*read_tokens(text), *[Token("end", "")] * 2]
        self._position = 0
        self._depth = 0

    def _expression(self) -> Expression:
        return self._chain(("|",), lambda: self._chain(("&",), self._negation, binary), binary)

    def _negation(self) -> Expression:
        if self._accept("!"):
            with self._nested():
                return Expression("!", (self._negation(),))
        left = self._arithmetic()
        if not (operator := self._accept(*COMPARISONS)):
            return left
        right = self._arithmetic()
        if operator in ("==", "!=") and right.op == "column" and right.name in TRUTH_VALUES:
            right = Expression("number", value=TRUTH_VALUES[right.name], spelling=right.name)
        return binary(operator, left, right)

    def _arithmetic(self) -> Expression:
        return self._chain(("+", "-"), self._product, binary)

    def _product(self) -> Expression:
        return self._chain(("*", "/"), self._membership, binary)

    def _membership(self) -> Expression:
        return self._chain(("%in%",), lambda: self._chain((":",), self._signed, binary), binary)

    def _signed(self) -> Expression:
        sign = self._accept("-", "+")
        if sign is None:
            return self._power()
        with self._nested():
            operand = self._signed()
        return Expression("neg", (operand,)) if sign == "-" else operand

    def _power(self) -> Expression:
        base = self._atom()
        operator = self._accept("^", "**")
        if operator is None:
            return base
        with self._nested():
            return Expression("^", (base, self._signed()), spelling=operator)

    def _atom(self) -> Expression:
        kind, text, *_ = self._peek()
        if kind == "number":
            spelling = self._advance().text if text.isdigit() else repr(float(self._advance().text))
            return Expression("number", value=float(text), spelling=spelling)
        if kind == "text":
            self._advance()
            return Expression("text", name=re.sub(r"\\(.)", r"\1", text[1:-1]), spelling=text)
        if not self._accept("("):
            return self._column_or_call()
        with self._nested():
            inner = self._expression()
        self._expect(")")
        return inner

    def _column_or_call(self) -> Expression:
        kind, text, *_ = self._peek()
        if kind not in ("name", "quoted"):
            raise self._unexpected()
        self._advance()
        if kind == "quoted":
            name = re.sub(r"\\([`\\])", r"\1", text[1:-1])
            return Expression("column", name=name, spelling=column_in_formula(name))
        if not self._accept("("):
            return Expression("column", name=text, spelling=text)
        function, keywords, args = function_named(text), list[str](), list[Expression]()
        with self._nested():
            while self._peek().text != ")" and (not args or self._accept(",")):
                is_named = self._peek().kind == "name" and self._peek(1).text == "="
                keywords.append(self._advance().text if is_named else "")
                self._position += is_named
                args.append(self._expression())
        self._expect(")")
        match_arguments(function, keywords)
        named = tuple(keywords) if any(keywords) else ()
        return Expression(function, tuple(args), spelling=text, keywords=named)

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
            raise too_deep()

    def _peek(self, ahead: int = 0) -> Token:
        return self._tokens[self._position + ahead]

    def _advance(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _at_call(self, *functions: str) -> bool:
        return self._peek().text in functions and self._peek(1).text == "("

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


def binary(operator: str, left: Expression, right: Expression) -> Expression:
    return Expression(operator, (left, right), spelling=operator)


def too_deep() -> MebridgeError:
    return MebridgeError(
        f"The formula nests more than {MOST_NESTING} operations. Simplify it." + ONLY_IF_EXACT
    )
