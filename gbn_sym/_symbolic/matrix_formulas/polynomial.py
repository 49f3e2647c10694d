"""Noncommutative polynomials in matrix symbols: sums of products of matrices, with scalar coefficients.

A product is a word, which is a tuple of factors. A factor is a `Letter` (a matrix symbol), a `Bracket` (an inverse, or
a sum that is not multiplied out) or a `Selector` (which places a block in a block matrix). A polynomial maps each of
its words to a coefficient. For example, H P H' + 2 R is {(H, P, H'): 1, (R,): 2}.

Like terms are collected, and a factor next to its inverse is removed. So a polynomial without terms is zero at all
sizes.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache, cached_property, lru_cache
from hashlib import blake2b
from typing import TypeAlias

import sympy

from gbn_sym._core.utilities.deadline import check_deadline

Size: TypeAlias = "int | sympy.Expr"
_MAX_EXPANDED_TERMS = 32  # a product with more terms keeps a bracket, since expanding grows exponentially with depth


class MatrixSymbol(sympy.MatrixSymbol):
    """A matrix in a law's formulas, as distinct from one that the user made in SymPy.

    It keeps SymPy's class name, because SymPy orders terms by the names of their classes.
    """


class HermitianSymbol(MatrixSymbol):
    """A matrix that equals its conjugate transpose."""

    def _eval_adjoint(self) -> sympy.MatrixExpr:
        return self


class SymmetricSymbol(HermitianSymbol):
    """A real matrix that equals its transpose."""

    def _eval_transpose(self) -> sympy.MatrixExpr:
        return self


@cache
def legend_class(base: type[sympy.MatrixSymbol], key: bytes) -> type[sympy.MatrixSymbol]:
    """Return the subclass of `base` for the symbol M_k that stands for the expression with this key.

    Two laws may each have an M_1, with different meanings. The class keeps them apart, and unlike an attribute it
    survives when SymPy rebuilds an expression from its arguments.
    """

    def reduced(self: sympy.MatrixSymbol, protocol: int) -> tuple[object, ...]:
        return _legend_symbol, (base, key, self.args)

    return type(base.__name__, (base,), {"legend_key": key, "__reduce_ex__": reduced})


def _legend_symbol(base: sympy.MatrixSymbol, key: bytes, args: tuple[sympy.Basic, ...]) -> sympy.MatrixSymbol:
    """Rebuild a pickled symbol of the legend."""
    return legend_class(base, key)(*args)


# Each kind of factor is a string that identifies it, so that words are hashed, compared and sorted without calling
# any Python code.


class Letter(str):
    """A matrix symbol, which may be transposed or conjugated."""

    symbol: sympy.MatrixSymbol
    is_complex: bool
    transposed: bool
    conjugated: bool

    def __new__(
        cls, symbol: sympy.MatrixSymbol, is_complex: bool, transposed: bool = False, conjugated: bool = False
    ) -> Letter:
        conjugated &= is_complex
        if isinstance(symbol, HermitianSymbol):
            # Its conjugate is its transpose, and if it is real both are the matrix itself.
            transposed, conjugated = is_complex and transposed != conjugated, False
        new = super().__new__(cls, f"{symbol.name!r}{transposed:d}{conjugated:d}{is_complex:d}{_fingerprint(symbol)}")
        new.symbol, new.is_complex, new.transposed, new.conjugated = symbol, is_complex, transposed, conjugated
        return new

    @property
    def shape(self) -> tuple[Size, Size]:
        return self.symbol.shape[:: -1 if self.transposed else 1]

    def flipped(self, transpose: bool, conjugate: bool) -> Letter:
        return Letter(self.symbol, self.is_complex, self.transposed != transpose, self.conjugated != conjugate)


class Selector(str):
    """E_i, a column of blocks with the identity at `place` and zeros elsewhere.

    A block matrix is written as the sum of E_i M_ij E_j', so it needs no rules of its own.
    """

    sizes: tuple[Size, ...]
    place: int
    transposed: bool

    def __new__(cls, sizes: tuple[Size, ...], place: int, transposed: bool = False) -> Selector:
        new = super().__new__(cls, f"[{place} {transposed:d}{''.join(map(_fingerprint, sizes))}")
        new.sizes, new.place, new.transposed = sizes, place, transposed
        return new

    @property
    def shape(self) -> tuple[Size, Size]:
        whole, own = sympy.Add(*self.sizes), self.sizes[self.place]
        return (own, whole) if self.transposed else (whole, own)

    def flipped(self, transpose: bool, conjugate: bool) -> Selector:
        return Selector(self.sizes, self.place, self.transposed != transpose)


class Bracket(str):
    """A polynomial that is used as one factor: a sum that is not multiplied out, or an inverse."""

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
Word: TypeAlias = tuple[Factor, ...]  # the empty word is the identity matrix


class Polynomial:
    """A matrix as a sum of words, each with a nonzero scalar coefficient. It is false if it is zero."""

    def __init__(self, terms: Iterable[tuple[Word, sympy.Expr]], shape: tuple[Size, Size]) -> None:
        check_deadline()  # which raises if the query's time is up
        collected: dict[Word, sympy.Expr] = {}
        for word, c in terms:
            collected[word] = collected[word] + c if word in collected else c
        expanded = {word: c if c.is_Rational else sympy.expand_mul(c) for word, c in collected.items()}
        self.terms = {word: c for word, c in sorted(expanded.items()) if c is not sympy.S.Zero}
        self.shape = shape
        self._flips: dict[tuple[bool, bool], Polynomial] = {}

    @classmethod
    def of(cls, word: Sequence[Factor], size: Size = 0) -> Polynomial:
        """Return the polynomial with this one word. `size` is needed only for the empty word."""
        return cls([(tuple(word), sympy.S.One)], (word[0].shape[0], word[-1].shape[1]) if word else (size, size))

    @classmethod
    def block(cls, grid: Sequence[Sequence[Polynomial]]) -> Polynomial:
        """Return the block matrix with these rows of blocks."""
        heights, widths = tuple(row[0].shape[0] for row in grid), tuple(cell.shape[1] for cell in grid[0])
        left = [(Selector(heights, i),) if len(heights) > 1 else () for i in range(len(heights))]
        right = [(Selector(widths, j, True),) if len(widths) > 1 else () for j in range(len(widths))]
        cells = ((left[i], cell, right[j]) for i, row in enumerate(grid) for j, cell in enumerate(row))
        terms = (((*a, *word, *b), c) for a, cell, b in cells for word, c in cell.terms.items())
        return cls(terms, (sum(heights), sum(widths)))

    @cached_property
    def key(self) -> str:
        """A digest of the terms and the shape, by which polynomials are compared."""
        terms = [" ".join(word) + _fingerprint(c) for word, c in self.terms.items()]
        return blake2b("\n".join([*terms, *map(_fingerprint, self.shape)]).encode(), digest_size=16).hexdigest()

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
        while len(a.terms) * len(b.terms) > _MAX_EXPANDED_TERMS:
            if len(a.terms) >= len(b.terms):
                a = a.bracketed()
            else:
                b = b.bracketed()
        return a.expanded_times(b)

    def expanded_times(self, other: Polynomial) -> Polynomial:
        """Return the product, multiplied out however many terms it has."""
        products = ((_concatenated(u, v), c * d) for u, c in self.terms.items() for v, d in other.terms.items())
        return Polynomial(((w, c) for w, c in products if w is not None), (self.shape[0], other.shape[1]))

    def times(self, scalar: sympy.Expr) -> Polynomial:
        """Return the product with a scalar."""
        return Polynomial(((word, c * scalar) for word, c in self.terms.items()), self.shape)

    def bracketed(self) -> Polynomial:
        """Return the same matrix as at most one term."""
        return Polynomial.of([Bracket(self)]) if len(self.terms) > 1 else self

    def flipped(self, transpose: bool, conjugate: bool) -> Polynomial:
        """Return the transpose, the conjugate, or the conjugate transpose."""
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
        """Return one block of a column of blocks that have these heights."""
        return Polynomial.of([Selector(tuple(sizes), place, True)]).expanded_times(self) if len(sizes) > 1 else self

    def inverse(self) -> Polynomial:
        """Return the inverse. That of a multiple of the identity or of a bracket is simplified."""
        match list(self.terms.items()):
            case [((), c)]:
                return Polynomial([((), 1 / c)], self.shape)
            case [((Bracket(inner=inner, inverted=inverted),), c)]:
                return (inner if inverted else inner.inverse()).times(1 / c)
        return Polynomial.of([Bracket(self, inverted=True)])

    def right_quotient(self, divisor: Polynomial) -> Polynomial | None:
        """Return the M with M @ divisor = self, if the terms that end in the divisor's longest word reveal it."""
        word, c = max(divisor.terms.items(), key=lambda term: len(term[0]))
        heads = ((own[: len(own) - len(word)], x / c) for own, x in self.terms.items() if _ends_with(own, word))
        quotient = Polynomial(heads, (self.shape[0], divisor.shape[0]))
        return quotient if quotient.expanded_times(divisor) == self else None


def _ends_with(word: Word, end: Word) -> bool:
    return len(word) >= len(end) and word[len(word) - len(end) :] == end


def _concatenated(u: Word, v: Word) -> Word | None:
    """Multiply two words, and cancel the factors that meet. None means that the product is zero."""
    while u and v:
        a, b = u[-1], v[0]
        if isinstance(a, Selector) and isinstance(b, Selector):
            if a.sizes != b.sizes or not a.transposed or b.transposed:
                break
            if a.place != b.place:  # E_i' E_j is the identity if i = j, and zero otherwise
                return None
        elif not (_is_inverse_of(a, b) or _is_inverse_of(b, a)):
            break
        u, v = u[:-1], v[1:]
    return u + v


def _is_inverse_of(a: Factor, b: Factor) -> bool:
    return isinstance(a, Bracket) and a.inverted and (a.inner.terms == {(b,): 1} or b == Bracket(a.inner))


def _conjugate(c: sympy.Expr) -> sympy.Expr:
    """Conjugate a coefficient. A root or a logarithm has a real argument, and is real where the model is defined."""
    return c if c.is_Rational else c.conjugate().replace(sympy.conjugate, lambda x: x.conjugate() if x.is_Symbol else x)


@lru_cache(4096, typed=True)
def _fingerprint(x: Size) -> str:
    """Return a short text that identifies a size, a coefficient or a symbol."""
    text = f"{type(x).__name__}{sympy.srepr(x)}{getattr(x, 'legend_key', '')}"
    return blake2b(text.encode(errors="replace"), digest_size=12).hexdigest()
