"""A recursive descent parser for the syntax that DOT and dagitty share. It lists nodes, edges and attributes."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from gbn_sym._core.errors import LimitError, ModelError
from gbn_sym._core.limits import LINKS, NESTING

_COMMENT = r"(?:#|//)[^\n]*+|/\*(?:[^*]|\*(?!/))*+\*/"
HEADER = re.compile(
    rf'(?:\s|{_COMMENT})*+(?:strict\s+)?(?:dag|digraph|graph|mag|pdag|pag)\b\s*+(?:"[^"]*"|[\w.]+)?(?:\s|{_COMMENT})*+\{{',
    re.I,
)
_TOKEN = re.compile(
    rf"(?P<skip>[\s;,]+|{_COMMENT})|(?P<arrow><?->|[<@]?--?[>@]?(?![0-9.])|[<@]-[>@]?|[→←↔])"
    r'|(?P<name>"(?:[^"\\]|\\.)*+"|[“„][^“”]*+[”“]|-?[\w.]+(?:(?<=[0-9][eE])[-+][0-9]+)?)|(?P<sign>.)',
    re.S,
)
_HYPHENATED = re.compile(r"(?:[-‐‑–][\w.]+)+")
_ARROWS = {"->": "->", "<-": "<-", "<->": "<->", "→": "->", "←": "<-", "↔": "<->"}
Attributes = dict[str, str]
Members = dict[str, None]  # a set of node names that keeps their order


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    gap: str  # the separators before it


class Link(NamedTuple):
    """An edge as it is written, with the arrow "->", "<-" or "<->"."""

    line: int
    tail: str
    arrow: str
    head: str
    attributes: Attributes


def is_edge_list(text: str) -> bool:
    """Return whether the text could be bare edges, with no `dag { }` around them."""
    code = re.sub(_COMMENT, "", text)
    return "~" not in code and bool(re.search("->|<-|[→←↔]", code))


def _tokens(text: str) -> Iterator[_Token]:
    """Yield the names, arrows and signs of the text, and finally a token of kind "end"."""
    line = 1
    position = 0
    gap = previous = ""
    while match := _TOKEN.match(text, position):
        kind = str(match.lastgroup)
        end = match.end()
        if kind == "name" and match[0][-1] not in '"”“' and (rest := _HYPHENATED.match(text, end)):
            if previous != "=":
                name = (match[0] + rest[0])[:60]
                raise ModelError(f'line {line}: the name {name} has a hyphen, so write it in quotes, as "{name}"')
            end = rest.end()
        elif match[0] == "<" and previous == "=":
            kind = "name"
            end = _end_of_html_label(text, position, line)
        elif text.startswith("/*", position) and kind == "sign":
            raise ModelError(f"line {line}: a comment is not closed")
        piece = text[position:end]
        if kind != "skip":
            yield _Token(kind, piece, line, gap)
            gap = ""
            previous = piece
        elif piece[0] not in "#/":
            gap += piece
        line += piece.count("\n")
        position = end
    yield _Token("end", "the end of the file", line, gap)


def _end_of_html_label(text: str, start: int, line: int) -> int:
    """Return the position after the > that closes the < at `start`."""
    depth = 0
    for bracket in re.compile("[<>]").finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    raise ModelError(f"line {line}: a label in < > is not closed")


class Diagram:
    """The nodes and edges of a text, which the constructor parses.

    `kind` is "dag", "digraph", or "list" for bare edges. `lines` has the line on which each node first occurs.
    """

    def __init__(self, text: str) -> None:
        self._tokens = list(_tokens(text))[::-1]  # reversed, so that the next token is cheap to pop
        self.nodes: dict[str, Attributes] = {}
        self.lines: dict[str, int] = {}
        self.links: list[Link] = []
        self._keywords: dict[str, int] = {}
        self.kind = "list" if is_edge_list(text) and not HEADER.match(text) else self._header()
        self._block(0, {}, {})
        if self._next.kind != "end":
            self._raise_expected("the end of the file")
        both = [word for word in self._keywords if word in self.nodes and self.kind != "digraph"]
        if both:
            line = self._keywords[both[0]]
            raise ModelError(f"line {line}: {both[0]} [...] sets defaults; for the node, write its name in quotes")

    @property
    def _next(self) -> _Token:
        return self._tokens[-1]

    def _second_is(self, sign: str) -> bool:
        """Return whether the token after the next one is this sign."""
        return len(self._tokens) > 2 and self._tokens[-2][:2] == ("sign", sign)

    def _raise_expected(self, expected: str) -> NoReturn:
        raise ModelError(f"line {self._next.line}: expected {expected}, but found {self._next.text[:40]!r}")

    def _accept(self, sign: str) -> bool:
        """Consume the next token if it is this sign, and return whether it was."""
        if self._next[:2] != ("sign", sign):
            return False
        self._tokens.pop()
        return True

    def _name(self) -> str:
        """Consume a name, and return it without quotes and escapes."""
        if self._next.kind != "name":
            self._raise_expected("a name")
        text = self._tokens.pop().text
        if text[0] not in '"“„':
            return text
        return re.sub(r'\\(?:(["\\])|\n)', r"\1", text[1:-1])

    def _header(self) -> str:
        """Consume everything up to the opening brace, and return the kind of graph."""
        if self._next.text.lower() == "strict":
            self._name()
        if self._next.text.lower() not in ("dag", "digraph"):
            self._raise_expected("'dag' or 'digraph' (undirected and other kinds of graph are not supported)")
        kind = self._name().lower()
        if self._next.kind == "name":
            self._name()
        if not self._accept("{"):
            self._raise_expected("'{'")
        return kind

    def _block(self, depth: int, node_defaults: Attributes, edge_defaults: Attributes) -> Members:
        """Consume the statements up to the closing brace, and return the nodes that they name."""
        if depth > NESTING:
            raise LimitError(f"line {self._next.line}: braces are nested more than {NESTING} deep")
        members: Members = {}
        defaults = {"graph": {}, "node": dict(node_defaults), "edge": dict(edge_defaults)}
        previous = None
        while not self._accept_end_of_block(depth):
            first = self._next
            if self._second_is("="):  # a setting of the drawing, such as bb
                self._name()
                self._accept("=")
                self._name()
                previous = None
            elif first.text.lower() in defaults and self._second_is("["):
                self._keywords[self._name()] = first.line
                defaults[first.text.lower()] |= self._attributes()
                previous = None
            else:
                named, form = self._statement(depth, defaults["node"], defaults["edge"])
                if {previous, form} == {"name", "edges"}:
                    self._require_separator(first)
                members |= named
                previous = form
        return members

    def _accept_end_of_block(self, depth: int) -> bool:
        if self.kind == "list" and depth == 0:  # bare edges have no closing brace
            return self._next.kind == "end"
        return self._accept("}")

    def _require_separator(self, token: _Token) -> None:
        """Refuse `a, b -> c` and `body mass -> c`, where the lone name was probably meant as part of the edge."""
        if ";" not in token.gap and "\n" not in token.gap and ("," in token.gap or self.kind == "list"):
            raise ModelError(
                f"line {token.line}: a name beside {token.text[:40]!r} is in no edge; write a group as {{a b}} -> c, "
                "a name with spaces in quotes, and ; between statements"
            )

    def _statement(self, depth: int, node_defaults: Attributes, edge_defaults: Attributes) -> tuple[Members, str]:
        """Consume a statement. Return its nodes and its form: "edges", a lone "name", or a "declaration"."""
        left = self._group(depth, node_defaults, edge_defaults)
        members = dict(left)
        pairs: list[tuple[int, str, str, str]] = []
        is_edge = False
        while self._next.kind == "arrow":
            if self._next.text not in _ARROWS:
                edge = " ".join([*list(left)[-1:], self._next.text, *(x.text for x in self._tokens[-2:-1])])
                self._raise_expected(f"->, <- or <-> in {edge[:80]} (undirected and partial edges are not supported)")
            _, arrow, line, _ = self._tokens.pop()
            right = self._group(depth, node_defaults, edge_defaults)
            is_edge = True
            if len(self.links) + len(pairs) + len(left) * len(right) > LINKS:
                raise LimitError(f"line {line}: the graph has more than {LINKS:,} edges")
            pairs += [(line, a, _ARROWS[arrow], b) for a in left for b in right]
            members |= right
            left = right
        attributes = self._attributes()
        if is_edge:
            shared = edge_defaults | attributes
            self.links += [Link(*pair, shared) for pair in pairs]
            return members, "edges"
        for name in left:
            self.nodes[name] |= attributes
        return members, "declaration" if attributes or len(left) != 1 else "name"

    def _group(self, depth: int, node_defaults: Attributes, edge_defaults: Attributes) -> Members:
        """Consume one side of an edge: a node, a list of nodes, or a subgraph in braces."""
        named = len(self._tokens) > 3 and self._tokens[-2].kind == "name" and self._tokens[-3][:2] == ("sign", "{")
        if self._next.text.lower() == "subgraph" and (named or self._second_is("{")):
            del self._tokens[-2 if named else -1 :]
        if self._accept("{"):
            return self._block(depth + 1, node_defaults, edge_defaults)
        members = {self._node(node_defaults): None}
        while self.kind == "digraph" and self._next.gap.strip() == "," and self._next.kind == "name":
            members[self._node(node_defaults)] = None  # Graphviz reads a, b as a group
        return members

    def _node(self, defaults: Attributes) -> str:
        """Consume the name of a node, and record the node if it is new."""
        line = self._next.line
        name = self._name()
        while self.kind == "digraph" and self._accept(":"):  # a port, where the edge meets the node's shape
            self._name()
        if name not in self.nodes:
            self.nodes[name] = dict(defaults)
            self.lines[name] = line
        return name

    def _attributes(self) -> Attributes:
        """Consume any lists of attributes in square brackets. A key with no value is "true"."""
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name().lower()
                found[key] = self._name() if self._accept("=") else "true"
        return found
