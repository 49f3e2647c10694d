"""Writing a polynomial briefly, by taking common factors out of its terms.

Terms that begin or end alike are grouped, and the groups that save the most symbols are factored first. For example, H
P H' + H Q H' + R has 7 symbols, and becomes H (P + Q) H' + R, which has 5. This is a greedy rule, so the result need
not be the shortest.
"""

from __future__ import annotations

from collections import defaultdict
from functools import lru_cache
from itertools import takewhile

import sympy

from .polynomial import Bracket, Polynomial, Selector, Word

_MARK = 0.5  # brackets, the sign of an inverse and a coefficient each count as half a symbol
_IDENTITY_PENALTY = 3  # A (I + B) reads worse than A + A B, so it must save this many more symbols


def blocks_of(x: Polynomial) -> list[list[Polynomial]] | None:
    """Return the rows of blocks of a block matrix, or None if the polynomial is not one."""
    heights, widths = (_partition(x, end) for end in (0, -1))
    if not heights and not widths:
        return None
    cells: dict[tuple[int, ...], list[tuple[Word, sympy.Expr]]] = defaultdict(list)
    for word, c in x.terms.items():
        row = column = 0
        if heights and isinstance(word[0], Selector):
            row, word = word[0].place, word[1:]
        if widths and isinstance(word[-1], Selector):
            column, word = word[-1].place, word[:-1]
        cells[row, column].append((word, c))
    rows, columns = heights or x.shape[:1], widths or x.shape[1:]
    return [[Polynomial(cells[i, j], (m, n)) for j, n in enumerate(columns)] for i, m in enumerate(rows)]


def _partition(x: Polynomial, end: int) -> tuple[sympy.Expr, ...]:
    """Return the sizes of the row blocks (`end` = 0) or the column blocks (`end` = -1), or () if there are none."""
    factors = [word[end] if word else None for word in x.terms]
    sizes = {e.sizes if isinstance(e, Selector) and e.transposed == bool(end) else () for e in factors}
    return sizes.pop() if len(sizes) == 1 else ()


@lru_cache(4096)
def length(x: Polynomial) -> float:
    """Estimate the number of symbols that it takes to write the polynomial once it is factored."""
    if grid := blocks_of(x):
        return sum(length(cell) for row in grid for cell in row) + 1
    return sum(_word_length(word) + (0 if abs(c) == 1 else _MARK) for word, c in factored(x).terms.items()) or 1


def _word_length(word: Word) -> float:
    total = 0.0
    for factor in word:
        if isinstance(factor, Bracket):
            total += length(factor.inner) + (2 * _MARK if factor.inverted else _MARK)
        else:
            total += 1
    return total or 1


@lru_cache(4096)
def factored(x: Polynomial) -> Polynomial:
    """Take out common factors at the top level. The contents of brackets are factored when they are written."""
    while len(x.terms) > 1 and not blocks_of(x):
        groups: dict[object, list[Word]] = defaultdict(list)
        for word in filter(None, x.terms):
            for key in ((word[0], word[-1]), (word[0], None), (None, word[-1])):
                groups[key].append(word)
        rest, new_terms = dict(x.terms), list[tuple[Word, sympy.Expr]]()
        for saving, words in sorted(((_saving(words), words) for words in groups.values()), reverse=True):
            if saving > 0 and all(word in rest for word in words):
                new_terms += _with_common_factors_out(
                    Polynomial([(word, rest.pop(word)) for word in words], x.shape)
                ).terms.items()
        if not new_terms:
            break
        x = Polynomial([*rest.items(), *new_terms], x.shape)
    return x


def as_one_term(x: Polynomial) -> Polynomial:
    """Return the polynomial as a single term, so that it is not multiplied out in a product."""
    return _with_common_factors_out(x) if len(x.terms) > 1 and not blocks_of(x) else x.bracketed()


def _common_ends(words: list[Word]) -> tuple[Word, Word]:
    """Return the longest prefix that the words share, and the longest suffix of what remains."""

    def common_prefix(words: list[Word]) -> Word:
        # What the first and the last word in sorted order share, all of them share.
        return tuple(a for a, _ in takewhile(lambda pair: pair[0] == pair[1], zip(min(words), max(words))))

    first = common_prefix(words)
    return first, common_prefix([word[len(first) :][::-1] for word in words])[::-1]


def _saving(words: list[Word]) -> float:
    """Return the number of symbols saved by taking the common prefix and suffix out of these words."""
    if len(words) < 2:
        return 0
    first, last = _common_ends(words)
    saving = (len(words) - 1) * _word_length(first + last) - _MARK
    leaves_identity = any(len(word) == len(first + last) for word in words)
    return saving - _IDENTITY_PENALTY if leaves_identity else saving


def _with_common_factors_out(x: Polynomial) -> Polynomial:
    """Write a sum as prefix (rest) suffix. A coefficient that all terms share up to sign is taken out too."""
    first, last = _common_ends(list(x.terms))
    shape = first[-1].shape[1] if first else x.shape[0], last[0].shape[0] if last else x.shape[1]
    inner = Polynomial(((word[len(first) : len(word) - len(last)], c) for word, c in x.terms.items()), shape)
    lead = inner.terms[min(inner.terms, key=len)]
    scale = lead if all(c in (lead, -lead) for c in inner.terms.values()) else sympy.S.One
    return Polynomial([((*first, Bracket(inner.times(1 / scale)), *last), scale)], x.shape)
