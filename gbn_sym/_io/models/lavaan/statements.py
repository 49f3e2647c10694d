"""The statements of a model, as rows of a parameter table, definitions and constraints."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from gbn_sym._core.data.products import factors_of
from gbn_sym._core.errors import LimitError, ModelError, at
from gbn_sym._core.limits import LINKS
from gbn_sym._core.model.paths import Path

from .modifiers import NAME, Modifiers, split_outside

_OPERATOR = re.compile(r"=\s?~|<\s?~|~\*~|~\s?~|:=|==|[<>]=|[~<>|%]")
_UNSUPPORTED = {
    "~*~": "ordinal data: scaling factors (~*~)",
    "|": "ordinal data: thresholds (|)",
    "%": "class weights (%)",
}
_BLOCKS = {
    "level": "several levels (level:); cluster= gives errors that allow for clusters",
    "group": "a block for each group (group:); write one model with c(a, b)*, and pass group=",
    "class": "mixtures (class:)",
}
# A header such as "level: 1". In "group:x ~~ y" the colon makes a product.
_BLOCK = re.compile(rf"({'|'.join(_BLOCKS)}) ?:(?!=| ?{NAME.pattern} ?[~+:])", re.I)


class Equation(NamedTuple):
    line: int
    left: str
    op: str  # ":=", "==", "<" or ">"
    right: str


@dataclass
class Syntax:
    rows: dict[Path, Modifiers] = field(default_factory=dict)
    equations: list[Equation] = field(default_factory=list)


def read_syntax(text: str) -> Syntax:
    syntax = Syntax()
    spellings: dict[tuple[str, ...], str] = {}

    def variable(text: str) -> str:
        """The products a:b and b:a are one variable, which keeps its first spelling."""
        if not (factors := [_name(factor) for factor in factors_of(text.strip())]):
            return _name(text)
        return spellings.setdefault(tuple(sorted(factors)), ":".join(factors))

    for line, statement in _statements(text):
        with at(f"line {line}"):
            if block := _BLOCK.match(statement):
                raise ModelError(f"not supported: {_BLOCKS[block[1].lower()]}")
            operator = _OPERATOR.search(re.sub(r'"[^"]*"', lambda quoted: " " * len(quoted[0]), statement))
            if not operator:
                raise ModelError(f"{statement[:60]!r} has no operator such as =~, ~ or ~~")
            left, op, right = statement[: operator.start()], "".join(operator[0].split()), statement[operator.end() :]
            if op in "<>" and (re.search(r"<-\s*[^\s\d.]", statement) or not right.strip("- ")):
                raise ModelError(
                    f"{statement[:60]!r} is R code; give the model alone, or as one string: model <- '...', "
                    "with no such quote inside it"
                )
            if op in _UNSUPPORTED:
                raise ModelError(f"not supported: {_UNSUPPORTED[op]}")
            if op in (":=", "==", "<", ">", "<=", ">="):
                left = _name(left) if op == ":=" else left.strip()
                syntax.equations.append(Equation(line, left, op[0] if op[0] in "<>" else op, right.strip()))
            else:
                outcomes = [variable(name) for name in re.split("[+,]", left)]  # semopy puts commas between them
                _add_rows(syntax.rows, line, outcomes, op, right, variable)
    if not syntax.rows:
        raise ModelError("the model is empty")
    return syntax


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A statement goes on over the next line if it ends in a sign, or if that line has no operator."""
    first = 0
    parts: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        for piece in re.split(r"[#!]", line, maxsplit=1)[0].replace("\u02dc", "~").replace("\u2212", "-").split(";"):
            if not (piece := " ".join(piece.split())):
                continue
            is_new = _OPERATOR.search(re.sub(r'"[^"]*"', "", piece)) or _BLOCK.match(piece)
            if parts and parts[-1][-1] not in "+*," and is_new:
                yield first, " ".join(parts)
                parts = []
            first = first if parts else number
            parts.append(piece)
    if parts:
        yield first, " ".join(parts)


def _name(text: str) -> str:
    name = text.strip()
    if NAME.fullmatch(name) and name != "NA":
        return name
    if "efa" in name:
        raise ModelError("not supported: rotation, as of an exploratory block efa()")
    if hyphenated := re.match(r"[^\W\d][\w.]*(?:-[\w.]+)+", name):
        raise ModelError(f"the name {hyphenated[0][:60]} has a hyphen, which lavaan syntax does not allow; rename it")
    if re.search(r"[\w.]\s+[\w.]", name):
        raise ModelError(f"cannot read {name[:60]!r}; is a + missing?")
    raise ModelError(f"{name[:60]!r} is not a variable name" if name else "a name is missing")


def _terms(text: str) -> Iterator[list[str]]:
    """Each term of a right-hand side, as its modifiers and then its name. As in R, a second + changes nothing."""
    terms = split_outside(text, "+")
    if not terms[-1]:
        raise ModelError("the statement ends too soon")
    for term in filter(None, terms):
        *starts, rest = split_outside(term, "?")
        yield [*(f"start({start})" for start in starts), *split_outside(rest, "*")]


def _add_rows(
    rows: dict[Path, Modifiers], line: int, left: list[str], op: str, right: str, variable: Callable[[str], str]
) -> None:
    """A statement may name a path more than once, to give it several modifiers. Two statements may not."""
    own: dict[Path, Modifiers] = {}
    for *modifiers, name in _terms(right):
        if len(rows) + len(own) + len(left) > LINKS:
            raise LimitError(f"the model has more than {LINKS:,} parameters")
        if op == "~" and name in ("0", "1"):
            keys = [Path(lhs, "~1", "") for lhs in left]
            if name == "0":
                modifiers.append("0")
        elif op == "=~" and name == "0" and not modifiers:
            keys = [Path(lhs, "=~", "") for lhs in left]  # a latent variable with no indicator
        else:
            keys = [Path(lhs, op, variable(name)) for lhs in left]
        for key in keys:
            if key.lhs == key.rhs and key.op != "~~":
                raise ModelError(f"not supported: feedback loops, as of {key.lhs!r} on itself")
            mirror = Path(key.rhs, key.op, key.lhs) if key.op == "~~" else key
            if earlier := rows.get(key) or rows.get(mirror):
                raise ModelError(
                    f"the path {key} is given twice, here and in line {earlier.line}; give it once, "
                    "with all its modifiers in one statement, as in f =~ NA*x + a*x"
                )
            own.setdefault(mirror if mirror in own else key, Modifiers(line)).add(key, modifiers)
    rows |= own
