"""Equations as LaTeX, for notebooks. Only parsed terms are written, so no text passes through as markup."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping

from metapop.local.equations import syntax
from metapop.local.equations.syntax import COMPARISON, POWER, PRODUCT, SIGN, SUM
from metapop.local.interface import Parameter

_ATOM = POWER + 1
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega "
    "Gamma Delta Theta Lambda Sigma Phi Psi Omega"
)
_SYMBOLS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne", "<": r"\lt", ">": r"\gt", "*": r"\,"}
_LEADING_DIGIT = re.compile(r"(\\frac)?\{*\d")  # without a dot, 2·3ˣ would read as 23ˣ, and 2·½ as 2½

#: LaTeX, and how tightly it binds.
Piece = tuple[str, int]


def _word(word: str) -> str:
    if word in _GREEK.split():
        return f"{{\\{word}}}"
    return word if len(word) == 1 else r"\mathit{" + word.replace("_", r"\_") + "}"


def _name(name: str) -> str:
    stem, _, index = name.partition("_")
    return f"{_word(stem)}_{{{_word(index)}}}" if stem and index else _word(name)


def _number(value: float) -> Piece:
    digits, _, exponent = f"{value:.10g}".partition("e")
    return (rf"{digits} \times 10^{{{int(exponent)}}}", PRODUCT) if exponent else (digits, _ATOM)


def _grouped(piece: Piece, weakest: int) -> str:
    return piece[0] if piece[1] >= weakest else rf"\left({piece[0]}\right)"


def _operation(text: str, arguments: list[Piece]) -> Piece:
    first, last = arguments[0], arguments[-1]
    if text == "where":
        cases = rf"{arguments[1][0]} & \text{{if }} {first[0]} \\ {last[0]} & \text{{otherwise}}"
        return rf"\begin{{cases}} {cases} \end{{cases}}", COMPARISON
    if text == "sqrt":
        return rf"\sqrt{{{first[0]}}}", _ATOM
    if text == "abs":
        return rf"\left|{first[0]}\right|", _ATOM
    if text in syntax.FUNCTIONS:
        return rf"\operatorname{{{text}}}\left({', '.join(piece[0] for piece in arguments)}\right)", _ATOM
    if len(arguments) == 1:
        return f"-{_grouped(first, PRODUCT if first[1] != SIGN else POWER)}", SIGN
    if text == "/":
        return rf"\frac{{{first[0]}}}{{{last[0]}}}", POWER
    if text == "^":
        return f"{{{_grouped(first, _ATOM)}}}^{{{last[0]}}}", POWER
    level = syntax.PRECEDENCE[text]
    right = _grouped(last, _ATOM + 1 if last[0].startswith("-") and level != COMPARISON else level + 1)
    symbol = r"\cdot" if text == "*" and _LEADING_DIGIT.match(right) else _SYMBOLS.get(text, text)
    return f"{_grouped(first, max(level, SUM))} {symbol} {right}", level


def _expression(text: str) -> str:
    stack: list[Piece] = []
    for term in syntax.parse(syntax.Source(text, "an equation")):
        if term.kind == "operation":
            stack.append(_operation(term.text, syntax.pop_arguments(stack, term)))
        else:
            stack.append(_number(float(term.text)) if term.kind == "number" else (_name(term.text), _ATOM))
    return stack[0][0]


def latex(
    equations: Iterable[tuple[str, str]], let: Iterable[tuple[str, str]], parameters: Mapping[str, Parameter]
) -> str:
    """The equations, then the intermediate values, then the parameters, aligned at their signs."""
    lines = [f"{{{_name(name)}}}' &= {_expression(text)}" for name, text in equations]
    lines += [f"{_name(name)} &= {_expression(text)}" for name, text in let]
    values = [
        f"{_name(name)} = "
        + (_number(value)[0] if isinstance(value, float) else rf"\text{{{len(value)} values}}")
        for name, value in parameters.items()
    ]
    if values:
        lines.append("& " + r",\quad ".join(values))
    return r"$$\begin{aligned} " + r" \\ ".join(lines) + r" \end{aligned}$$"
