"""Reading an equation's text into terms in postfix order, so that nothing later needs to recurse."""

from __future__ import annotations

import math
import re
import unicodedata
from typing import Literal, NamedTuple, TypeVar

from metapop._core import checks
from metapop._core.wording import counted, printable

T = TypeVar("T")

MOST_CHARACTERS = 20_000  # in all the equations of a map
MOST_DEPTH = 100
#: The number of arguments of each function; None for two or more.
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys(("exp", "expm1", "log", "sqrt", "abs", "sin", "cos", "tanh"), 1),
    "min": None,
    "max": None,
    "where": 3,
}
COMPARISON, SUM, PRODUCT, SIGN, POWER = range(1, 6)
#: How tightly each operator binds.
PRECEDENCE = {
    **dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), COMPARISON),
    **{"+": SUM, "-": SUM, "*": PRODUCT, "/": PRODUCT, "^": POWER},
}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)|\*\*|[<>=!]=|\S"
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">="}
_OTHER_NAMES = {
    "ln": "log",
    "minimum": "min",
    "maximum": "max",
    "ifelse": "where",
    "if": "where",
    "fabs": "abs",
}
_ADVICE = {
    ".": "write functions without a prefix, as in exp(x)",
    "=": "give only the right-hand side, and compare with ==",
    "[": "give each species its own name, and group with ( )",
    "&": "multiply two comparisons to require both",
    "|": "add two comparisons to require either, or write abs(x)",
    "if": "write where(condition, a, b)",
}
_SHOWN = 35  # characters on each side of an error


class Term(NamedTuple):
    """A number, a name, or an operation on the ``arity`` values before it."""

    kind: Literal["number", "name", "operation", "end"]
    text: str
    place: int
    arity: int = 0


class Source(NamedTuple):
    """The text of one equation, and what errors call it."""

    text: str
    title: str

    def error(self, place: int, problem: str) -> ValueError:
        """An error that points at a character."""
        line = re.sub(r"\s", " ", self.text)
        before = ("…" if place > _SHOWN else "") + printable(line[max(place - _SHOWN, 0) : place])
        after = printable(line[place : place + _SHOWN]) + ("…" if len(line) > place + _SHOWN else "")
        pointer = f"    {before}{after}\n    {' ' * len(before)}^"
        return ValueError(f"in {self.title}, at character {place + 1}: {problem}\n{pointer}")


def normal_name(name: str) -> str:
    """A name as Python spells keyword arguments, where the micro sign is a Greek mu."""
    return unicodedata.normalize("NFKC", name)


def _tokens(text: str) -> list[Term]:
    found = []
    for match in _TOKEN.finditer(text):
        word, place = match.group(), match.start()
        if match.lastgroup == "number":
            found.append(Term("number", word, place))
        elif match.lastgroup == "name" and word.isidentifier():
            found.append(Term("name", normal_name(word), place))
        else:
            found.append(Term("operation", _SPELLINGS.get(word, word), place))
    return [*found, Term("end", "", len(text))]


class _Parser:
    """Precedence climbing, with Python's rules: −x^2 is −(x^2), and powers group from the right."""

    def __init__(self, source: Source) -> None:
        self.source, self.tokens = source, _tokens(source.text)[::-1]
        self.terms: list[Term] = []

    def unexpected(self, wanted: str) -> ValueError:
        token = self.tokens[-1]
        found = "the end" if token.kind == "end" else checks.brief(token.text)
        advice = _ADVICE.get(token.text)
        if not advice and "operator" in wanted and (token.kind in ("number", "name") or token.text == "("):
            advice = "write * for a product"
        problem = f"expected {wanted}, found {found}"
        return self.source.error(token.place, f"{problem}; {advice}" if advice else problem)

    def take(self, text: str) -> bool:
        found = self.tokens[-1].text == text
        if found:
            self.tokens.pop()
        return found

    def expression(self, weakest: int, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise self.source.error(
                self.tokens[-1].place, f"terms are nested more than {MOST_DEPTH} deep; name some with let"
            )
        self.operand(depth)
        compared = False
        while (level := PRECEDENCE.get(self.tokens[-1].text, 0)) >= weakest:
            operator = self.tokens.pop()
            if level == COMPARISON and compared:
                raise self.source.error(operator.place, "comparisons do not chain; write (a < x)*(x < b)")
            compared = level == COMPARISON
            self.expression(SIGN if level == POWER else level + 1, depth + 1)
            self.terms.append(operator._replace(arity=2))

    def operand(self, depth: int) -> None:
        token = self.tokens[-1]
        if token.kind not in ("number", "name") and token.text not in ("(", "+", "-"):
            raise self.unexpected("a number, a name or (")
        self.tokens.pop()
        if token.text == "(":
            self.expression(COMPARISON, depth + 1)
            if not self.take(")"):
                raise self.unexpected("an operator or )")
        elif token.kind == "operation":
            self.expression(SIGN, depth + 1)
            if token.text == "-":
                self.terms.append(token._replace(arity=1))
        elif token.kind == "name" and self.take("("):
            self.call(token, depth)
        elif token.kind == "number" and math.isinf(float(token.text)):
            raise self.source.error(token.place, "this number is too large")
        else:
            self.terms.append(token)

    def call(self, name: Term, depth: int) -> None:
        if name.text not in FUNCTIONS:
            hint = checks.suggestion(_OTHER_NAMES.get(name.text, name.text.lower()), FUNCTIONS)
            raise self.source.error(
                name.place,
                f"unknown function {checks.brief(name.text)}."
                + (hint or f" Write * for a product, or use one of {', '.join(FUNCTIONS)}."),
            )
        count, wanted = 0, FUNCTIONS[name.text]
        while not count or self.take(","):
            self.expression(COMPARISON, depth + 1)
            count += 1
        if not self.take(")"):
            raise self.unexpected("an operator, a comma or )")
        if count != (wanted or max(count, 2)):
            takes = counted(wanted, "argument") if wanted else "2 or more arguments"
            raise self.source.error(name.place, f"{name.text} takes {takes}, got {count}")
        self.terms.append(Term("operation", name.text, name.place, count))


def parse(source: Source) -> list[Term]:
    """The terms of one equation, each after those that it acts on."""
    parser = _Parser(source)
    parser.expression(COMPARISON, 0)
    if parser.tokens[-1].kind != "end":
        raise parser.unexpected("an operator")
    return parser.terms


def pop_arguments(stack: list[T], term: Term) -> list[T]:
    """Take an operation's arguments off the stack of values so far."""
    arguments = stack[-term.arity :]
    del stack[-term.arity :]
    return arguments
