"""Sums of products of matrices. Like terms are collected, so what cancels is gone, whatever the sizes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from hashlib import blake2b
from typing import TypeAlias

import sympy

from gbn_sym._core.utilities.deadline import allow

Size: TypeAlias = "int | sympy.Expr"
EXPANDED = 32  # terms up to which a product is multiplied out


class MatrixSymbol(sympy.MatrixSymbol):
    """A matrix of a law's formulas, as distinct from the user's own. SymPy orders terms by the name of their class."""


class HermitianSymbol(MatrixSymbol):
    def _eval_adjoint(self) -> sympy.MatrixExpr:
        return self


class SymmetricSymbol(HermitianSymbol):
    def _eval_transpose(self) -> sympy.MatrixExpr:
        return self


@cache
def legend_class(base: type[sympy.MatrixSymbol], key: bytes) -> type[sympy.MatrixSymbol]:
    """Two laws may each have an M_1. A class for each expression's key keeps them apart, and survives rebuilding."""

    def reduced(self: sympy.MatrixSymbol, protocol: int) -> tuple[object, ...]:
        return _legend_symbol, (base, key, self.args)

    return type(base.__name__, (base,), {"legend_key": key, "__reduce_ex__": reduced})


def _legend_symbol(base: sympy.MatrixSymbol, key: bytes, args: tuple[sympy.Basic, ...]) -> sympy.MatrixSymbol:
    return legend_class(base, key)(*args)


# A factor is the text that identifies it, so that words are hashed, compared and sorted without a Python call.


class Letter(str):
    symbol: sympy.MatrixSymbol
    is_complex: bool
    transposed: bool
    conjugated: bool

    def __new__(
        cls, symbol: sympy.MatrixSymbol, is_complex: bool, transposed: bool = False, conjugated: bool = False
    ) -> Letter:
        conjugated &= is_complex
        if isinstance(symbol, HermitianSymbol):
            transposed, conjugated = is_complex and transposed != conjugated, False
        new = super().__new__(cls, f"{symbol.name!r}{transposed:d}{conjugated:d}{is_complex:d}{_spelt(symbol)}")
        new.symbol, new.is_complex, new.transposed, new.conjugated = symbol, is_complex, transposed, conjugated
        return new

    @property
    def shape(self) -> tuple[Size, Size]:
        return self.symbol.shape[:: -1 if self.transposed else 1]

    def flipped(self, transpose: bool, conjugate: bool) -> Letter:
        return Letter(self.symbol, self.is_complex, self.transposed != transpose, self.conjugated != conjugate)


class Selector(str):
    """A column of blocks with the identity at `place`. A block matrix is the sum of E_i M_ij E_j'."""

    sizes: tuple[Size, ...]
    place: int
    transposed: bool

    def __new__(cls, sizes: tuple[Size, ...], place: int, transposed: bool = False) -> Selector:
        new = super().__new__(cls, f"[{place} {transposed:d}{''.join(map(_spelt, sizes))}")
        new.sizes, new.place, new.transposed = sizes, place, transposed
        return new

    @property
    def shape(self) -> tuple[Size, Size]:
        whole, own = sympy.Add(*self.sizes), self.sizes[self.place]
        return (own, whole) if self.transposed else (whole, own)

    def flipped(self, transpose: bool, conjugate: bool) -> Selector:
        return Selector(self.sizes, self.place, self.transposed != transpose)


class Bracket(str):
    """A sum that is not multiplied out, or an inverse."""

    inner: Polynomial
    inverted: bool

    def __new__(cls, inner: Polynomial, inverted: bool = False) -> Bracket:
        new = super().__new__(cls, f"({inverted:d}{inner.key}")
        new.inner, new.inverted = inner, inverted
        return new

    @property
    def shape(self) -> tuple[Size, Size]:
        return self.inner.shape

    def flipped(self, transpose: bool, conjugate: bool) -> Bracket:
        return Bracket(self.inner.flipped(transpose, conjugate), self.inverted)


Factor: TypeAlias = Letter | Selector | Bracket
Word: TypeAlias = tuple[Factor, ...]  # the empty one is the identity


class Polynomial:
    def __init__(self, terms: Iterable[tuple[Word, sympy.Expr]], shape: tuple[Size, Size]) -> None:
        allow()
        collected: dict[Word, sympy.Expr] = {}
        for word, c in terms:
            collected[word] = collected[word] + c if word in collected else c
        tidied = {word: c if c.is_Rational else sympy.expand_mul(c) for word, c in collected.items()}
        self.terms = {word: c for word, c in sorted(tidied.items()) if c is not sympy.S.Zero}
        self.shape = shape
        self._flips: dict[tuple[bool, bool], Polynomial] = {}

    @classmethod
    def of(cls, word: Sequence[Factor], size: Size = 0) -> Polynomial:
        """`size` is for the empty word."""
        return cls([(tuple(word), sympy.S.One)], (word[0].shape[0], word[-1].shape[1]) if word else (size, size))

    @classmethod
    def block(cls, grid: Sequence[Sequence[Polynomial]]) -> Polynomial:
        heights, widths = tuple(row[0].shape[0] for row in grid), tuple(cell.shape[1] for cell in grid[0])
        left = [(Selector(heights, i),) if len(heights) > 1 else () for i in range(len(heights))]
        right = [(Selector(widths, j, True),) if len(widths) > 1 else () for j in range(len(widths))]
        cells = ((left[i], cell, right[j]) for i, row in enumerate(grid) for j, cell in enumerate(row))
        terms = (((*a, *word, *b), c) for a, cell, b in cells for word, c in cell.terms.items())
        return cls(terms, (sum(heights), sum(widths)))

    @cached_property
    def key(self) -> str:
        terms = [" ".join(word) + _spelt(c) for word, c in self.terms.items()]
        return blake2b("\n".join([*terms, *map(_spelt, self.shape)]).encode(), digest_size=16).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial([*self.terms.items(), *other.terms.items()], self.shape)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + other.times(sympy.S.NegativeOne)

    def __matmul__(self, other: Polynomial) -> Polynomial:
        a, b = self, other
        while len(a.terms) * len(b.terms) > EXPANDED:
            a, b = (a.bracketed(), b) if len(a.terms) >= len(b.terms) else (a, b.bracketed())
        return a.expanded_times(b)

    def expanded_times(self, other: Polynomial) -> Polynomial:
        products = ((_joined(u, v), c * d) for u, c in self.terms.items() for v, d in other.terms.items())
        return Polynomial(((w, c) for w, c in products if w is not None), (self.shape[0], other.shape[1]))

    def times(self, scalar: sympy.Expr) -> Polynomial:
        return Polynomial(((word, c * scalar) for word, c in self.terms.items()), self.shape)

    def bracketed(self) -> Polynomial:
        return Polynomial.of([Bracket(self)]) if len(self.terms) > 1 else self

    def flipped(self, transpose: bool, conjugate: bool) -> Polynomial:
        if (transpose, conjugate) not in self._flips:
            images = {factor: factor.flipped(transpose, conjugate) for factor in set[Factor]().union(*self.terms)}
            words = (tuple(map(images.__getitem__, word[:: -1 if transpose else 1])) for word in self.terms)
            coefficients = map(_conjugate, self.terms.values()) if conjugate else self.terms.values()
            shape = (self.shape[1], self.shape[0]) if transpose else self.shape
            self._flips[transpose, conjugate] = Polynomial(zip(words, coefficients), shape)
        return self._flips[transpose, conjugate]

    @property
    def T(self) -> Polynomial:
        return self.flipped(True, False)

    @property
    def H(self) -> Polynomial:
        return self.flipped(True, True)

    def rows_at(self, place: int, sizes: Sequence[Size]) -> Polynomial:
        """One block of a column of blocks."""
        return Polynomial.of([Selector(tuple(sizes), place, True)]).expanded_times(self) if len(sizes) > 1 else self

    def inverse(self) -> Polynomial:
        match list(self.terms.items()):
            case [((), c)]:
                return Polynomial([((), 1 / c)], self.shape)
            case [((Bracket(inner=inner, inverted=inverted),), c)]:
                return (inner if inverted else inner.inverse()).times(1 / c)
        return Polynomial.of([Bracket(self, inverted=True)])

    def over(self, divisor: Polynomial) -> Polynomial | None:
        """The M with M @ divisor = self, if it can be read off."""
        word, c = max(divisor.terms.items(), key=lambda term: len(term[0]))
        heads = ((own[: len(own) - len(word)], x / c) for own, x in self.terms.items() if _ends_with(own, word))
        quotient = Polynomial(heads, (self.shape[0], divisor.shape[0]))
        return quotient if quotient.expanded_times(divisor) == self else None


def _ends_with(word: Word, end: Word) -> bool:
    return len(word) >= len(end) and word[len(word) - len(end) :] == end


def _joined(u: Word, v: Word) -> Word | None:
    """None for zero."""
    while u and v:
        a, b = u[-1], v[0]
        if isinstance(a, Selector) and isinstance(b, Selector) and a.sizes == b.sizes and a.transposed > b.transposed:
            if a.place != b.place:
                return None
        elif not (_undoes(a, b) or _undoes(b, a)):
            break
        u, v = u[:-1], v[1:]
    return u + v


def _undoes(a: Factor, b: Factor) -> bool:
    return isinstance(a, Bracket) and a.inverted and (a.inner.terms == {(b,): 1} or b == Bracket(a.inner))


def _conjugate(c: sympy.Expr) -> sympy.Expr:
    """A root or a logarithm is taken of real numbers alone, and is real wherever the model is defined."""
    return c if c.is_Rational else c.conjugate().replace(sympy.conjugate, lambda x: x.conjugate() if x.is_Symbol else x)


@lru_cache(4096, typed=True)
def _spelt(x: Size) -> str:
    text = f"{type(x).__name__}{sympy.srepr(x)}{getattr(x, 'legend_key', '')}"
    return blake2b(text.encode(errors="replace"), digest_size=12).hexdigest()
