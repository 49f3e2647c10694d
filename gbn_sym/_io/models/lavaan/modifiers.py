"""What stands before a * in a term: a fixed value, NA, a label, a start or a bound, for all groups or for each."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.expr import Expr
from gbn_sym._core.expressions.parser import parse_formula
from gbn_sym._core.expressions.probe import probe
from gbn_sym._core.expressions.solving import folded
from gbn_sym._core.model.paths import Path

NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
_BRACKETED_NAME = re.compile(rf"^\( ?({NAME.pattern}) ?\)$")
_SPECIAL = re.compile(r"""["'()]|[0-9.][eE]\+""")
_PIECE = re.compile(r""""[^"]*"|'[^']*'|(?<![\w.])[0-9.]+[eE]\+[0-9]+|.""", re.S)
_FREE = ("NA", "NA_real_", "NA_integer_", "as.numeric(NA)")
_NUMERIC = ("start", "lower", "upper")


class Modified(NamedTuple):
    """For one group. `fixed` is "NA" where the user frees the path."""

    fixed: Expr | str | None = None
    label: str | None = None
    start: Expr | None = None
    lower: Expr | None = None
    upper: Expr | None = None


@dataclass
class Modifiers:
    line: int
    values: dict[str, list[Expr | str | None]] = field(default_factory=dict)  # one for all groups, or one for each

    def add(self, path: Path, modifiers: list[str]) -> None:
        modifiers = [_BRACKETED_NAME.sub(r"\1", text) for text in modifiers]
        if len(numbers := [text for text in modifiers if _is_number(text)]) > 1:
            modifiers = [*(text for text in modifiers if text not in numbers), f"({'*'.join(numbers)})"]
        for text in modifiers:
            for kind, values in _modifier(text).items():
                if list(map(_key, self.values.setdefault(kind, values))) != list(map(_key, values)):
                    raise ModelError(f"{path} has another {kind} value in line {self.line}")

    @property
    def groups(self) -> set[int]:
        return {len(values) for values in self.values.values()} - {1}

    def of(self, group: int) -> Modified:
        return Modified(**{kind: each[group % len(each)] for kind, each in self.values.items()})  # type: ignore[arg-type]


def split_outside(text: str, sign: str) -> list[str]:
    """At each sign that is outside brackets, quotes and numbers."""
    if not _SPECIAL.search(text):
        return [part.strip() for part in text.split(sign)]
    parts, depth = [""], 0
    for piece in _PIECE.findall(text):
        depth += (piece == "(") - (piece == ")")
        if piece == sign and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    if depth:
        raise ModelError(f"a bracket is not closed in {text.strip()[:60]!r}")
    return [part.strip() for part in parts]


def _key(value: Expr | str | None) -> object:
    return value.key if isinstance(value, Expr) else value


def _call(text: str) -> tuple[str, list[str]]:
    """The function and the arguments of a modifier such as c(a, b); else no function, and the text."""
    call = re.fullmatch(r"(c|rep|label|equal|start|lower|upper) ?\((.*)\)", text)
    return (call[1], split_outside(call[2], ",")) if call else ("", [text])


def _is_number(text: str) -> bool:
    return not (_call(text)[0] or text in _FREE or NAME.fullmatch(text) or text[:1] in "\"'")


def _members(text: str) -> list[str]:
    """The items of c(...) or rep(...), or the text alone."""
    function, arguments = _call(text)
    if function == "rep" and len(arguments) == 2 and re.fullmatch("[1-9][0-9]{0,2}", arguments[1]):
        return _members(arguments[0]) * int(arguments[1])
    return [member for each in arguments for member in _members(each)] if function == "c" else [text]


def _modifier(text: str) -> dict[str, list[Expr | str | None]]:
    function, arguments = _call(text)
    members = _members(text) if function in ("", "c", "rep") else [x for each in arguments for x in _members(each)]
    if function in _NUMERIC:
        return {function: [None if x in (*_FREE, "Inf", "-Inf") else number(x) for x in members]}
    labels = [_label(x) for x in members]
    if function in ("label", "equal") and None not in labels:
        return {"label": [label or None for label in labels]}
    if function in ("label", "equal"):
        raise ModelError(f"not supported: the modifier {text[:60]}")
    fixed: list[Expr | str | None] = [
        "NA" if x in _FREE else number(x) if label is None else None for x, label in zip(members, labels)
    ]
    if "NA" in fixed and any(labels):
        raise ModelError(f"lavaan reads {text[:60]} as one label for those groups; give each group a label instead")
    found: dict[str, list[Expr | str | None]] = {"fixed": fixed, "label": [label or None for label in labels]}
    return {kind: values for kind, values in found.items() if any(value is not None for value in values)}


def _label(text: str) -> str | None:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        return "".join(text[1:-1].split())
    return text if NAME.fullmatch(text) and text not in _FREE else None


@lru_cache(1024)  # most fixed values are 0 or 1, and exact arithmetic is slow
def number(text: str) -> Expr:
    """Arithmetic on numbers, exactly."""
    try:
        value = folded(parse_formula(text, {}))
    except ModelError as error:
        raise type(error)(f"not supported: the modifier {text[:60]} ({error})") from None
    if not math.isfinite(float_of(value)):
        raise ModelError(f"the modifier {text[:60]} is not a finite number")
    return value


def float_of(value: Expr) -> float:
    return float(probe(value).real.item())
