"""Parsing formulas in parameter names, such as `a*b/(1 + c^2)`, without evaluating any Python."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce

from ..errors import LimitError, ModelError, suggest
from ..limits import DIGITS, NESTING
from .expr import Constant, Expr, elementwise
from .named_functions import NAMES, named_call

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = r"(?:[^\W\d]|\.)[\w.]*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})|(?P<name>{_WORD}(?:(?:=~|~~|~)[\w.]+)?|`[^`]+`)(?P<index>\[[0-9, ]{{1,20}}\])?"
    r"|(?P<sign>\*\*|\S))"
)


def parse_number(text: str) -> Fraction:
    """Read a decimal or a ratio of whole numbers as an exact fraction."""
    if not re.fullmatch(rf"[-+]?(?:{NUMBER}|[0-9]+/0*[1-9][0-9]*)", text[: DIGITS + 1]):
        raise ModelError(f"{text[:40]!r} is not a number")
    if len(text) > DIGITS or re.search(r"[eE][-+]?0*[1-9][0-9]{3}", text):
        raise LimitError(f"the number {text[:40]} has more than {DIGITS} digits")
    return Fraction(text)


def parse_formula(text: str, names: Mapping[str, Expr]) -> Expr:
    """Read + - * / ^, brackets and R's usual functions. A name that is no plain word goes in backticks."""
    if text in names:
        return names[text]
    parser = _Parser(text, names)
    result = parser.sum(0)
    if parser.tokens:
        raise ModelError(f"unexpected {parser.tokens[-1][0].strip()!r} in {text[:80]!r}")
    return result


class _Parser:
    """A recursive-descent parser with one method for each level of precedence. `tokens` is stored in reverse."""

    def __init__(self, text: str, names: Mapping[str, Expr]) -> None:
        self.text = text[:80]
        self.names = names
        self.tokens = list(_TOKEN.finditer(text.rstrip()))[::-1]

    def accept(self, *signs: str) -> str | None:
        """Consume and return the next token if it is one of these signs."""
        return self.tokens.pop()["sign"] if self.tokens and self.tokens[-1]["sign"] in signs else None

    def sum(self, depth: int) -> Expr:
        result = self.product(depth)
        while sign := self.accept("+", "-"):
            result = result + self.product(depth) if sign == "+" else result - self.product(depth)
        return result

    def product(self, depth: int) -> Expr:
        result = self.power(depth)
        while sign := self.accept("*", "/"):
            result = result * self.power(depth) if sign == "*" else result / self.power(depth)
        return result

    def power(self, depth: int) -> Expr:
        if depth > NESTING:
            raise LimitError(f"a formula is nested more than {NESTING} deep")
        if sign := self.accept("+", "-"):
            operand = self.power(depth + 1)
            if sign == "-" and isinstance(operand, Constant):
                return Constant(-operand.parts[0].item())
            return -operand if sign == "-" else operand
        base = self.atom(depth)
        return base ** self.power(depth + 1) if self.accept("^", "**") else base

    def atom(self, depth: int) -> Expr:
        """Parse a number, a name, a function call or a formula in brackets."""
        if self.accept("("):
            inner = self.sum(depth + 1)
            if not self.accept(")"):
                raise ModelError(f"a bracket is not closed in {self.text!r}")
            return inner
        if not self.tokens or self.tokens[-1]["sign"]:
            raise ModelError(f"a name or number is missing in {self.text!r}")
        token = self.tokens.pop()
        if token["number"]:
            return Constant(parse_number(token["number"]))
        name = token["name"].strip("`")
        if self.tokens and self.tokens[-1]["sign"] == "(":
            return _applied(name, self.arguments(depth + 1))
        if name == "pi" and name not in self.names:
            return Constant(math.pi)
        if name not in self.names:
            raise ModelError(f"unknown parameter {name!r}{suggest(name, self.names)}")
        index = tuple(map(int, re.findall("[0-9]+", token["index"] or "")))
        return self.names[name][index] if index else self.names[name]

    def arguments(self, depth: int) -> list[Expr]:
        """Parse a bracketed list of arguments. The members of an R vector c(...) count as separate arguments."""
        self.accept("(")
        found: list[Expr] = []
        while not found or self.accept(","):
            if [token[0].strip() for token in self.tokens[-2:]] == ["(", "c"] and depth <= NESTING:
                self.tokens.pop()
                found += self.arguments(depth + 1)
            else:
                found.append(self.sum(depth))
        if not self.accept(")"):
            raise ModelError(f"a bracket is not closed in {self.text!r}")
        return found


def _applied(name: str, args: list[Expr]) -> Expr:
    """Apply the function of this name to its arguments."""
    first, *rest = args
    if name in ("sum", "mean"):
        return sum(rest, first) / (len(args) if name == "mean" else 1)
    if name in ("min", "max"):
        return reduce(lambda a, b: named_call(name, [a, b]), rest, first)
    if name not in (known := ("exp", "log", "sqrt", *NAMES)):
        raise ModelError(f"the function {name}() is not supported; use one of {', '.join([*known, 'sum', 'mean'])}")
    if rest:
        raise ModelError(f"{name}() takes one argument here")
    return named_call(name, args) if name in NAMES else elementwise(name, first)
