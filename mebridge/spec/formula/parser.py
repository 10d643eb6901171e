"""The grammar of terms. Only what means the same in Python and R is accepted (docs/formulas.md)."""

from dataclasses import replace
from functools import lru_cache
from itertools import takewhile

from mebridge._exceptions import MebridgeError
from mebridge.spec.formula.expression import Expression
from mebridge.spec.formula.functions import ONLY_IF_EXACT, SIGNATURES, role_of
from mebridge.spec.formula.places import as_variable, without_constants_from_data
from mebridge.spec.formula.syntax import COMPARISONS, ExpressionReader, too_deep
from mebridge.spec.formula.terms import DOT, MOST_VARIABLES_IN_A_TERM, Formula, Node, Variable
from mebridge.spec.formula.tokens import Token, column_in_formula, right_side

__all__ = ["column_in_formula", "parse_formula", "right_side"]

MOST_CHARACTERS = 50_000


def parse_formula(text: object) -> Formula:
    if not isinstance(text, str):
        raise MebridgeError(
            f"The formula must be text such as 'y ~ w + z', not a {type(text).__name__}."
        )
    if len(text) > MOST_CHARACTERS:
        raise MebridgeError(f"The formula is over {MOST_CHARACTERS:,} characters. Shorten it.")
    return _parse(text)


@lru_cache(maxsize=256)
def _parse(text: str) -> Formula:
    try:
        return _Parser(text).formula()
    except RecursionError:  # Each bracket costs a frame for every level of precedence.
        raise too_deep() from None


class _Parser(ExpressionReader):
    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._variables: list[Variable] = []
        self._indices: dict[object, int] = {}
        self._offsets: list[Expression] = []
        self._strata: list[Node] = []

    def formula(self) -> Formula:
        if self._peek().text == "~" or all(each.text != "~" for each in self._tokens):
            raise MebridgeError("The formula needs an outcome and a ~, as in 'y ~ w + z'.")
        response, factor = _outcome(self._expression())
        self._expect("~")
        rhs = self._sum(outermost=True)
        self._expect("")
        if _key(Variable("", response)) in self._indices:
            raise MebridgeError(f"The outcome {response.label!r} is also a predictor. Remove it.")
        rhs = Node("strata", (rhs, *self._strata)) if self._strata else rhs
        offsets = tuple(dict.fromkeys(self._offsets))
        return Formula(response, tuple(self._variables), offsets, rhs, response_factor=factor)

    def _add_special(self) -> None:
        call = self._column_or_call()
        if self._peek().text in ("*", ":", "/"):
            as_variable(call)  # Refuses it by name.
        if call.op == "offset":
            self._offsets += without_constants_from_data(call).args
            return
        for column in call.args:
            if column.op != "column":
                raise MebridgeError("strata() takes columns." + ONLY_IF_EXACT)
            self._strata.append(Node("variable", number=len(self._variables)))
            self._variables.append(Variable(f"strata({column.source()})", column, True))

    def _sum(self, outermost: bool = False) -> Node:
        parts = []
        sign = (self._accept("+", "-") if outermost else None) or "+"
        while sign:
            if outermost and sign == "+" and self._at_call("offset", "strata"):
                self._add_special()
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
        return self._chain((":",), self._self_crossing, lambda op, a, b: Node(op, (a, b)))

    def _self_crossing(self) -> Node:
        term = self._term()
        # To R, w^2 is w. Nobody who writes it means that.
        is_several = term.most_terms() > 1 or DOT in self._variables
        if not (is_several and self._peek(-1).text in ").") or not self._accept("^", "**"):
            return term
        if self._peek().text not in map(str, range(1, MOST_VARIABLES_IN_A_TERM + 1)):
            raise MebridgeError(
                "The order of the interactions, as in (a + b + c)^2, must be a whole number from 1 "
                f"to {MOST_VARIABLES_IN_A_TERM}."
            )
        return Node("^", (term,), int(self._advance().text))

    def _term(self) -> Node:
        if self._accept("."):
            return self._node(DOT)
        if self._peek().text != "(":
            return self._node(as_variable(self._column_or_call()))
        depth = self._peek().depth + 1
        inside = list(takewhile(lambda t: t.depth >= depth, self._tokens[self._position + 1 :]))
        outermost = [each.text for each in inside if each.depth == depth]
        if "|" in outermost or "||" in outermost:
            raise _random_effect(inside)
        if set(outermost) & {*COMPARISONS, "&", "!"} or ("%in%" in outermost and "(" in outermost):
            return self._node(as_variable(Expression("I", (self._atom(),), spelling="I")))
        self._advance()
        with self._nested():
            inner = self._sum()
        self._expect(")")
        return inner

    def _node(self, variable: Variable) -> Node:
        if (key := _key(variable)) not in self._indices:
            self._indices[key] = len(self._variables)
            self._variables.append(variable)
        return Node("variable", number=self._indices[key])


def _key(variable: Variable) -> object:
    """The same for C(g), factor(g) and as.factor(g), and whichever arguments were named."""
    calls = [
        "" if role_of(call.op) == "factor" and len(call.args) == 1 else _matched(call)
        for call in variable.calls
    ]
    return _matched(variable.expression), *calls


def _matched(expression: Expression) -> Expression:
    names = SIGNATURES[expression.op].names if role_of(expression.op) else ()
    given = expression.arguments if names else {}
    args = [given[name] for name in names if name in given] or expression.args
    keywords = tuple(name for name in names if name in given)
    return replace(expression, args=tuple(map(_matched, args)), keywords=keywords)


def _outcome(expression: Expression) -> tuple[Expression, Variable | None]:
    """With the calls that make it a factor, if there are any."""
    if expression.op in ("+", "-", "*", "/", "^", "neg"):
        raise MebridgeError("Arithmetic on the outcome goes inside I(), as in 'I(a - b) ~ w'.")
    if expression.op == "Surv":
        return _survival(expression), None
    if expression.op == "cbind":
        if len(expression.args) != 2:
            raise MebridgeError("Write cbind(events, failures), with two columns.")
        return without_constants_from_data(expression), None
    variable = as_variable(expression, is_outcome=True)
    if variable.calls and not (variable.forced_categorical and variable.expression.op == "column"):
        raise MebridgeError(
            f"The outcome cannot be {variable.label}. It can be a column, a factor of one, "
            "arithmetic, a comparison, Surv() or cbind()."
        )
    return variable.expression, variable if variable.calls else None


def _survival(call: Expression) -> Expression:
    given = call.arguments
    args = tuple(given[name] for name in ("time", "time2", "event") if name in given)
    if len(args) < 2 or not all(each.columns for each in args):
        raise MebridgeError(
            "Write Surv(time, event), or Surv(start, stop, event), with a column in each place."
        )
    if any(each.is_logical for each in args[:-1]):
        raise MebridgeError("The event comes last, as in Surv(time, status == 2).")
    return without_constants_from_data(replace(call, args=args, keywords=()))


def _random_effect(inside: list[Token]) -> MebridgeError:
    last = inside[-1]
    group = last.text.strip("`") if last.kind in ("name", "quoted") else "id"
    return MebridgeError(
        "The formula cannot have a random effect, as in (1 | id). For the mixed model, fit it "
        f"with statsmodels, fitted = smf.mixedlm('y ~ w + z', data, groups={group!r}).fit(), and "
        "correct that: mebridge.simex(fitted, error). A fitted smf.gee serves for other "
        "families. For a population-averaged effect, leave the term out and pass "
        f"cluster={group!r} (to simex, with variance='asymptotic'); and if a group's rows share "
        f"one measurement, give its error description unit={group!r}. If | means 'or', put it "
        "inside I()."
    )
