"""dagitty's `dag { ... }` text. Every edge, variance and bidirected covariance is a free scalar."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any, NoReturn, TypeVar

from .._errors import LimitError, ModelError, at
from .._limits import LINKS, NESTING
from .._model.formula import parse_number
from .._model.graph import Graph
from .._model.params import Covariance, Param

G = TypeVar("G", bound=Graph)
HEADER = re.compile(
    r'(?:\s|(?:#|//)[^\n]*+)*+(?:strict\s+)?(?:dag|digraph|graph|mag|pdag|pag)\b\s*+(?:"[^"]*"|[\w.]+)?\s*\{', re.I
)
_TOKEN = re.compile(
    r"(?P<skip>[\s;,]+|(?:#|//)[^\n]*)|(?P<arrow>[<@]?--?[>@]?(?![0-9.])|[<@]-[>@]?|->)"
    r'|(?P<name>"(?:[^"\\]|\\.)*+"|-?[\w.]+(?:(?<=[0-9][eE])[-+][0-9]+)?)|(?P<sign>.)',
    re.S,
)


class _Reader:
    def __init__(self, text: str) -> None:
        self.tokens: list[tuple[Any, str, int]] = []
        line = 1
        for match in _TOKEN.finditer(text):
            if match.lastgroup != "skip":
                self.tokens.append((match.lastgroup, match[0], line))
            line += match[0].count("\n")
        self.tokens = [("end", "the end of the file", line), *reversed(self.tokens)]
        self.nodes: dict[str, dict[str, str]] = {}
        self.links: dict[tuple[str, str, str], tuple[int, dict[str, str]]] = {}
        self.work = 0

    def fail(self, wanted: str) -> NoReturn:
        raise ModelError(f"line {self.tokens[-1][2]}: expected {wanted}, but found {self.tokens[-1][1][:40]!r}")

    def accept(self, sign: str) -> bool:
        return self.tokens[-1][:2] == ("sign", sign) and bool(self.tokens.pop())

    def name(self) -> str:
        if self.tokens[-1][0] != "name":
            self.fail("a name")
        text = self.tokens.pop()[1]
        return re.sub(r'\\(["\\])', r"\1", text[1:-1]) if text.startswith('"') else text

    def graph(self) -> None:
        if self.tokens[-1][1].lower() == "strict":
            self.name()
        if self.tokens[-1][1].lower() not in ("dag", "digraph"):
            self.fail("'dag' (other kinds of graph are not supported)")
        self.name()
        if self.tokens[-1][0] == "name":
            self.name()
        if not self.accept("{"):
            self.fail("'{'")
        self.block(0)
        if len(self.tokens) > 1:
            self.fail("the end of the file")

    def block(self, depth: int) -> dict[str, None]:
        """Statements up to the closing brace. Returns the nodes that they name."""
        if depth > NESTING:
            raise LimitError(f"line {self.tokens[-1][2]}: braces are nested more than {NESTING} deep")
        members: dict[str, None] = {}
        while not self.accept("}"):
            if len(self.tokens) > 2 and self.tokens[-2][:2] == ("sign", "="):  # a setting of the drawing, such as bb
                self.name(), self.accept("="), self.name()
                continue
            left, links = self.group(depth), []
            members |= left
            while self.tokens[-1][0] == "arrow":
                _, arrow, line = self.tokens[-1]
                if arrow not in ("->", "<-", "<->"):
                    self.fail("->, <- or <-> (undirected and partial edges are not supported)")
                self.tokens.pop()
                right = self.group(depth)
                self.work += len(left) * len(right)
                if self.work > LINKS:
                    raise LimitError(f"line {line}: the graph has more than {LINKS:,} edges")
                links += [(line, (b, "->", a) if arrow == "<-" else (a, arrow, b)) for a in left for b in right]
                members |= (left := right)
            attributes = self.attributes()
            for line, (a, arrow, b) in links:
                key = (b, arrow, a) if arrow == "<->" and (b, arrow, a) in self.links else (a, arrow, b)
                self.links.setdefault(key, (line, {}))[1].update(attributes)
            for name in () if links else left:
                self.nodes[name].update(attributes)
        return members

    def group(self, depth: int) -> dict[str, None]:
        if self.accept("{"):
            return self.block(depth + 1)
        name = self.name()
        self.nodes.setdefault(name, {})
        return {name: None}

    def attributes(self) -> dict[str, str]:
        found = {}
        while self.accept("["):
            while not self.accept("]"):
                key = self.name().lower()
                found[key] = self.name() if self.accept("=") else "true"
        return found


def parse(cls: type[G], text: str) -> G:
    reader = _Reader(text)
    reader.graph()
    parents: dict[str, dict[str, Param]] = defaultdict(dict)
    lines: dict[str, int] = {}
    for (a, arrow, b), (line, attributes) in reader.links.items():
        if arrow == "->":
            with at(f"line {line}"):
                parents[b][a], lines[b] = Param(f"{b}~{a}", value=_number(attributes, "beta")), line
    net = cls()
    for name, attributes in reader.nodes.items():
        with at(f"line {lines[name]}" if name in lines else f"node {name!r}"):
            marks = [attributes.get(key, "false").lower() for key in ("latent", "unobserved", "l", "u")]
            noise = Covariance(f"{name}~~{name}", value=_number(attributes, "eps"))
            net.add_node(name, 1, parents[name], noise, hidden=any(mark not in ("false", "0") for mark in marks))
    for (a, arrow, b), (line, attributes) in reader.links.items():
        if arrow == "<->":
            with at(f"line {line}"):
                net.correlate(a, b, Param(f"{a}~~{b}", value=_number(attributes, "beta")))
    return net


def _number(attributes: dict[str, str], key: str) -> Any:
    return parse_number(attributes[key]) if key in attributes else None
