"""lavaan model syntax, with the defaults of `sem(fixed.x = FALSE)`."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import Literal, TypeVar

from .._errors import LimitError, ModelError, at
from .._limits import LINKS
from .._model.covariance import Covariance
from .._model.expr import Constant, Expr
from .._model.formula import NUMBER, parse_formula, parse_number
from .._model.graph import Graph
from .._model.param import Param

G = TypeVar("G", bound=Graph)
_NAME = re.compile(r"(?:[^\W\d]|\.(?!\d))[\w.]*")
_SIGNED = rf"[-+]? ?{NUMBER}"
_OPERATOR = re.compile(r"=\s?~|<\s?~|~\*~|~\s?~|:=|==|[~<>|%:]")
_PIECE = re.compile(rf"""\s*("[^"]*"|'[^']*'|{_SIGNED}(?![\w.])|[\w.]*\s?\((?:"[^"]*"|[^()])*\)|[\w.]+)\s*([+*?]|$)""")
_UNSUPPORTED = {
    "<~": "formative factors (<~)",
    "~*~": "scaling factors (~*~)",
    "==": "equality constraints (==); give the parameters one label instead",
    "<": "inequality constraints",
    ">": "inequality constraints",
    "|": "thresholds (|)",
    "%": "class weights (%)",
    ":": "groups, levels and interaction terms (:)",
}


@dataclass
class _Row:
    """One line of lavaan's parameter table."""

    line: int
    fixed: Fraction | Literal["NA"] | None = None  # "NA" where the user frees it
    label: str | None = None
    start: Fraction | None = None


Key = tuple[str, str, str]  # left side, operator, right side
Table = dict[Key, _Row]


def parse(cls: type[G], text: str) -> G:
    table: Table = {}
    definitions = []
    for line, statement in _statements(text):
        with at(f"line {line}"):
            operator = _OPERATOR.search(re.sub(r'"[^"]*"', lambda quoted: " " * len(quoted[0]), statement))
            if not operator:
                raise ModelError(f"{statement[:60]!r} has no operator such as =~, ~ or ~~")
            left, op, right = statement[: operator.start()], "".join(operator[0].split()), statement[operator.end() :]
            if re.search(r"<-\s*[^\s\d.]", statement) and op in "<>":
                raise ModelError(
                    f"{statement[:60]!r} is R code; give the model alone, or as one string: model <- '...', "
                    "with no such quote inside it"
                )
            if op in _UNSUPPORTED:
                raise ModelError(f"not supported: {_UNSUPPORTED[op]}")
            if op == ":=":
                definitions.append((line, _name(left), right.strip()))
            else:
                _add_rows(table, line, [_name(name) for name in left.split("+")], op, right)
    if not table:
        raise ModelError("the model is empty")
    latent, observed = _add_defaults(table)
    values, labels = _parameters(table)
    net = _network(cls, table, values, latent, observed)
    for line, name, formula in definitions:
        with at(f"line {line}"):
            if name in labels:
                raise ModelError(f"{name!r} is defined twice")
            labels[name] = parse_formula(formula, labels)
            net.define(name, labels[name])
    return net


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """A statement goes on over the next line if it ends in a sign, or if that line has no operator."""
    first = 0
    parts: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        for piece in re.split(r"[#!]", line, maxsplit=1)[0].replace("\u02dc", "~").replace("\u2212", "-").split(";"):
            if not (piece := " ".join(piece.split())):
                continue
            if parts and parts[-1][-1] not in "+*" and _OPERATOR.search(re.sub(r'"[^"]*"', "", piece)):
                yield first, " ".join(parts)
                parts = []
            first = first if parts else number
            parts.append(piece)
    if parts:
        yield first, " ".join(parts)


def _name(text: str) -> str:
    if not _NAME.fullmatch(text.strip()) or text.strip() == "NA":
        if "efa" in text:
            raise ModelError("not supported: exploratory blocks, efa()")
        raise ModelError(f"{text.strip()[:60]!r} is not a variable name" if text.strip() else "a name is missing")
    return text.strip()


def _terms(text: str) -> Iterator[list[str]]:
    """Each term of a right-hand side, as its modifiers and then its name."""
    position = 0
    term = []
    while match := _PIECE.match(text, position):
        term.append(f"start({match[1].strip('()')})" if match[2] == "?" else match[1].strip())
        position = match.end()
        if match[2] in ("+", ""):
            yield term
            term = []
        if not match[2]:
            return
    rest = text[position:].strip()
    if ":" in rest:
        raise ModelError(f"not supported: {_UNSUPPORTED[':']}")
    if hyphenated := re.match(r"[^\W\d][\w.]*(?:-[\w.]+)+", rest):
        raise ModelError(f"the name {hyphenated[0][:60]} has a hyphen, which lavaan syntax does not allow; rename it")
    raise ModelError(f"cannot read {rest[:60]!r}; is a + missing?" if rest else "the statement ends too soon")


def _add_rows(table: Table, line: int, left: list[str], op: str, right: str) -> None:
    for *modifiers, name in _terms(right):
        if len(table) + len(left) > LINKS:
            raise LimitError(f"the model has more than {LINKS:,} parameters")
        if op == "~" and name in ("0", "1"):
            keys = [(lhs, "~1", "") for lhs in left]
            if name == "0":
                modifiers.append("0")
        elif op == "=~" and name == "0" and not modifiers:
            keys = [(lhs, "=~", "") for lhs in left]  # a latent variable with no indicator
        else:
            keys = [(lhs, op, _name(name)) for lhs in left]
        for lhs, kind, rhs in keys:
            if lhs == rhs and kind != "~~":
                raise ModelError(f"not supported: feedback loops, as of {lhs!r} on itself")
            key = (rhs, kind, lhs) if kind == "~~" and (rhs, kind, lhs) in table else (lhs, kind, rhs)
            row = table.setdefault(key, _Row(line))
            for field, value in map(_modifier, modifiers):
                if getattr(row, field) not in (None, value):
                    raise ModelError(f"{''.join(key)} has another {field} value in line {row.line}")
                setattr(row, field, value)


def _modifier(text: str) -> tuple[str, Fraction | str]:
    call = re.fullmatch(r"([\w.]*) ?\((.*)\)", text)
    function = call[1] if call else ""
    argument = call[2].strip() if call else text
    if function == "c" and "," in argument:
        raise ModelError("not supported: groups, as in c(a, b)*")
    quoted = len(argument) > 2 and argument[0] == argument[-1] and argument[0] in "\"'"
    if function in ("", "c", "start") and re.fullmatch(rf"{_SIGNED}|-?[0-9]+ ?/ ?[0-9]+", argument):
        return "start" if function == "start" else "fixed", parse_number(argument.replace(" ", ""))
    if function in ("", "c") and argument == "NA":
        return "fixed", "NA"
    if function in ("", "c", "label", "equal") and (quoted or _NAME.fullmatch(argument)):
        return "label", "".join(argument.strip("\"'").split())
    raise ModelError(f"not supported: the modifier {text[:60]}")


def _add_defaults(table: Table) -> tuple[list[str], list[str]]:
    """Complete the table as `sem` does. Returns the latent and the observed variables, in lavaan's order."""

    def side(op: str, index: int) -> dict[str, None]:
        return dict.fromkeys(key[index] for key in table if key[1] == op and key[index])

    latent, indicators, outcomes, predictors = side("=~", 0), side("=~", 2), side("~", 0), side("~", 2)
    others = dict.fromkeys(key[index] for index in (0, 2) for key in table if key[1] in ("~~", "~1") and key[index])
    observed = [name for name in indicators | outcomes | predictors | others if name not in latent]
    measures: dict[str, list[str]] = defaultdict(list)
    for lhs, op, rhs in table:
        if op == "=~" and rhs:
            measures[lhs].append(rhs)
    loadings = Counter(name for names in measures.values() for name in names)
    for name, own in measures.items():
        if (row := table[name, "=~", own[0]]).fixed is None:
            row.fixed = Fraction(1) if row.start is None else row.start
        if len(own) == 1 and loadings[own[0]] == 1:
            table.setdefault((own[0], "~~", own[0]), _Row(table[name, "=~", own[0]].line, fixed=Fraction(0)))
    for name in (*observed, *latent):
        table.setdefault((name, "~~", name), _Row(0))
    roots = [name for name in (*latent, *observed) if name not in indicators and name not in outcomes]
    groups = (
        [name for name in roots if name in latent],
        [name for name in roots if name not in latent and name in predictors and name not in others],
        [n for n in (*latent, *observed) if n in outcomes and n not in predictors and n not in indicators],
    )
    if sum(len(group) ** 2 for group in groups) > 2 * LINKS:
        raise LimitError(f"the default covariances come to more than {LINKS:,} parameters")
    for a, b in (pair for group in groups for pair in combinations(group, 2)):
        if (b, "~~", a) not in table:
            table.setdefault((a, "~~", b), _Row(0))
    if side("~1", 0):
        for name in observed:
            table.setdefault((name, "~1", ""), _Row(0))
    order = {name: k for k, name in enumerate((*latent, *observed))}
    for a, op, b in [key for key in table if key[1] == "~~" and order[key[0]] > order[key[2]]]:
        table[b, op, a] = table.pop((a, op, b))
    return list(latent), observed


def _parameters(table: Table) -> tuple[dict[Key, Expr], dict[str, Expr]]:
    """Each row's value, and the same by name. Rows with one label are one parameter, fixed if any of them is."""
    tied = defaultdict(list)
    for key, row in table.items():
        if key[1:] != ("=~", ""):
            tied[row.label or "".join(key)].append(key)
    values: dict[Key, Expr] = {}
    labels: dict[str, Expr] = {}
    constant = cache(Constant)  # most fixed values are 0 or 1, and exact arithmetic is slow
    for name, keys in tied.items():
        lhs, op, rhs = keys[0]
        row = table[keys[0]]
        if len(keys) == 1 and row.fixed is row.label is row.start is None:  # most rows, and nothing can be wrong
            values[keys[0]] = labels[name] = Covariance(name) if op == "~~" and lhs == rhs else Param(name)
            continue
        rows = [table[key] for key in keys]
        with at(f"line {max(row.line for row in rows)}"):
            fixed = {row.fixed for row in rows if isinstance(row.fixed, Fraction)}
            start = next((row.start for row in rows if row.start is not None), None)
            if len(fixed) > 1:
                raise ModelError(f"the label {name!r} is on parameters that are fixed at different values")
            if "~" in name and name not in map("".join, keys):
                raise ModelError(f"equal() names {name!r}, which is not an unlabelled parameter of the model")
            kind = Covariance if any(op == "~~" and lhs == rhs for lhs, op, rhs in keys) else Param
            labels[name] = constant(fixed.pop()) if fixed else kind(name, value=start)
        values.update(dict.fromkeys(keys, labels[name]))
    return values, labels


def _is_own_ancestor(name: str, parents: dict[str, dict[str, Expr]]) -> bool:
    found: set[str] = set()
    front = {name}
    while front:
        front = {parent for child in front for parent in parents.get(child, ())} - found
        found |= front
    return name in found


def _network(cls: type[G], table: Table, values: dict[Key, Expr], latent: list[str], observed: list[str]) -> G:
    parents: dict[str, dict[str, Expr]] = defaultdict(dict)
    lines: dict[str, set[int]] = defaultdict(set)
    for (lhs, op, rhs), value in values.items():
        child, parent = (rhs, lhs) if op == "=~" else (lhs, rhs)
        lines[child].add(table[lhs, op, rhs].line)
        if op in ("=~", "~"):
            if parent in parents[child]:
                raise ModelError(f"line {table[lhs, op, rhs].line}: the edge {parent} -> {child} is given by =~ and ~")
            parents[child][parent] = value
    net = cls()
    hidden = set(latent)
    for name in (*observed, *latent):
        try:
            offset = values.get((name, "~1", ""))
            net.add_node(name, 1, parents[name], values[name, "~~", name], name in hidden, offset)
        except ModelError as error:
            place = ", ".join(map(str, sorted(lines[name] - {0})[:5]))
            hint = "; feedback loops are not supported" if _is_own_ancestor(name, parents) else ""
            raise ModelError(f"line {place}: {error}{hint}") from None
    for (a, op, b), value in values.items():
        if op == "~~" and a != b and not value.is_zero:
            with at(f"line {table[a, op, b].line}" if table[a, op, b].line else "a default covariance"):
                net.correlate(a, b, value)
    return net
