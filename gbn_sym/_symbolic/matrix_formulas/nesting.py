"""The short way to write a polynomial: common factors stand outside brackets."""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from itertools import takewhile

import sympy

from .polynomial import Bracket, Polynomial, Selector, Word


def grid_of(x: Polynomial) -> list[list[Polynomial]] | None:
    """Its blocks, if it is a block matrix."""
    heights, widths = (_partition(x, end) for end in (0, -1))
    if not heights and not widths:
        return None
    cells: dict[tuple[int, ...], list[tuple[Word, sympy.Expr]]] = defaultdict(list)
    for word, c in x.terms.items():
        places = tuple(
            e.place if own and isinstance(e, Selector) else 0 for e, own in ((word[0], heights), (word[-1], widths))
        )
        cells[places].append((word[bool(heights) : len(word) - bool(widths)], c))
    rows, columns = heights or x.shape[:1], widths or x.shape[1:]
    return [[Polynomial(cells[i, j], (m, n)) for j, n in enumerate(columns)] for i, m in enumerate(rows)]


def _partition(x: Polynomial, end: int) -> tuple[sympy.Expr, ...]:
    factors = [word[end] if word else None for word in x.terms]
    sizes = {e.sizes if isinstance(e, Selector) and e.transposed == bool(end) else () for e in factors}
    return sizes.pop() if len(sizes) == 1 else ()


@lru_cache(4096)
def length(x: Polynomial) -> float:
    """Roughly, the symbols that it takes to write."""
    if grid := grid_of(x):
        return sum(length(cell) for row in grid for cell in row) + 1
    return sum(_word_length(word) + 0.5 * (abs(c) != 1) for word, c in nested(x).terms.items()) or 1


def _word_length(word: Word) -> float:
    return sum(length(f.inner) + 0.5 + 0.5 * f.inverted if isinstance(f, Bracket) else 1 for f in word) or 1


@lru_cache(4096)
def nested(x: Polynomial) -> Polynomial:
    """At its top level. The brackets are nested in turn as they are written."""
    while len(x.terms) > 1 and not grid_of(x):
        groups: dict[object, list[Word]] = defaultdict(list)
        for word in filter(None, x.terms):
            for key in ((word[0], word[-1]), (word[0], None), (None, word[-1])):
                groups[key].append(word)
        rest, gathered = dict(x.terms), list[tuple[Word, sympy.Expr]]()
        for saving, words in sorted(((_saving(words), words) for words in groups.values()), reverse=True):
            if saving > 0 and all(word in rest for word in words):
                gathered += _gathered(Polynomial([(word, rest.pop(word)) for word in words], x.shape)).terms.items()
        if not gathered:
            break
        x = Polynomial([*rest.items(), *gathered], x.shape)
    return x


def compact(x: Polynomial) -> Polynomial:
    """As one term, which stays whole in a product."""
    return _gathered(x) if len(x.terms) > 1 and not grid_of(x) else x.bracketed()


def _common_ends(words: list[Word]) -> tuple[Word, Word]:
    def head(words: list[Word]) -> Word:
        return tuple(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(min(words), max(words))))

    first = head(words)
    return first, head([word[len(first) :][::-1] for word in words])[::-1]


def _saving(words: list[Word]) -> float:
    if len(words) < 2:
        return 0
    first, last = _common_ends(words)
    leaves_identity = any(len(word) == len(first + last) for word in words)
    return (len(words) - 1) * _word_length(first + last) - 0.5 - 3 * leaves_identity


def _gathered(x: Polynomial) -> Polynomial:
    first, last = _common_ends(list(x.terms))
    shape = first[-1].shape[1] if first else x.shape[0], last[0].shape[0] if last else x.shape[1]
    inner = Polynomial(((word[len(first) : len(word) - len(last)], c) for word, c in x.terms.items()), shape)
    lead = inner.terms[min(inner.terms, key=len)]
    scale = lead if all(c in (lead, -lead) for c in inner.terms.values()) else sympy.S.One
    return Polynomial([((*first, Bracket(inner.times(1 / scale)), *last), scale)], x.shape)
