"""The gradient of a scalar formula, by one pass from its determinants and traces down to its letters."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Param

from .nesting import compact, length, nested
from .polynomial import Bracket, HermitianSymbol, Letter, Polynomial, Size, Word
from .translation import MatrixReader, written_within_limit

Form = Callable[[Polynomial], Polynomial]
_SHORT = 100  # symbols


def gradient_in_matrix(
    formula: sympy.Expr, symbol: sympy.MatrixSymbol, param: Param | None, is_complex: bool
) -> sympy.MatrixExpr:
    """Of a complex matrix, the derivative in its conjugate. `param` is None for a symbol of the legend."""
    weights, is_real = list(_weights(formula, is_complex)), not (is_complex if param is None else param.complex)
    is_diagonal = param is not None and param.kind == "diagonal"

    def total(form: Form) -> Polynomial:
        shares: tuple[list[Polynomial], ...] = [], []
        for letter, own in (pair for x, weight in weights for pair in _letters(x, weight, symbol.name, form)):
            shares[letter.conjugated].append(own if letter.transposed else own.T)
        plain, conjugate = (_sum(each, symbol.shape) for each in shares)
        if isinstance(symbol, HermitianSymbol):
            return (plain + plain.T).times(sympy.S.Half) if is_real and not is_diagonal else plain.T
        return plain + conjugate if is_real else conjugate

    # Multiplied out, mirror images are seen to be equal. Nested, a letter comes up less often.
    forms: list[Form] = [nested, _as_it_is] if sum(length(x) for x, _ in weights) <= _SHORT else [nested]
    found = min(map(total, forms), key=length)
    matrix = written_within_limit(found)
    return sympy.HadamardProduct(matrix, sympy.Identity(symbol.rows)) if is_diagonal and found else matrix


def _as_it_is(x: Polynomial) -> Polynomial:
    return x


def _sum(parts: list[Polynomial], shape: tuple[Size, Size]) -> Polynomial:
    return Polynomial((term for part in parts for term in part.terms.items()), shape)


def gradient_in_scalar(formula: sympy.Expr, symbol: sympy.Symbol, is_complex: bool) -> sympy.Expr:
    def slope(c: sympy.Expr) -> sympy.Expr:
        other = sympy.Dummy()
        moved = symbol if symbol.is_real else sympy.conjugate(symbol)
        return c.xreplace({moved: other}).diff(other).xreplace({other: moved})

    parts = _parts(formula)
    total = slope(formula.xreplace(parts)).xreplace({dummy: part for part, dummy in parts.items()})
    for root, weight in _weights(formula, is_complex):
        for x, own in _downwards(root, weight, None, nested):
            if change := Polynomial(((word, slope(c)) for word, c in x.terms.items()), x.shape):
                total += sympy.Trace(written_within_limit(own @ change))
    return total


def _parts(formula: sympy.Expr) -> dict[sympy.Expr, sympy.Dummy]:
    """A variable for each log-determinant, determinant and trace."""
    found: dict[sympy.Expr, sympy.Dummy] = {}
    walk = sympy.preorder_traversal(formula)
    for x in walk:
        if isinstance(x.args[0] if isinstance(x, sympy.log) else x, sympy.Determinant) or isinstance(x, sympy.Trace):
            found.setdefault(x, sympy.Dummy())
            walk.skip()
        elif isinstance(x, sympy.MatrixExpr):
            raise ModelError("a gradient is of a scalar made of determinants and traces; for a matrix, take its trace")
    return found


def _weights(formula: sympy.Expr, is_complex: bool) -> Iterator[tuple[Polynomial, Polynomial]]:
    """Pairs (X, W) such that the formula's differential is the sum of tr(W dX)."""
    parts, read = _parts(formula), MatrixReader(is_complex)
    outer, back = formula.xreplace(parts), {dummy: part for part, dummy in parts.items()}
    for part, dummy in parts.items():
        slope = outer.diff(dummy)
        if slope.has(sympy.Derivative):
            raise ModelError(f"there is no rule for the gradient of {str(formula)[:80]}")
        x = read(part.args[0].arg if isinstance(part, sympy.log) else part.arg)
        weight = Polynomial.of([], x.shape[0]) if isinstance(part, sympy.Trace) else x.inverse()
        yield x, weight.times(slope.xreplace(back) * (part if isinstance(part, sympy.Determinant) else 1))


def _letters(root: Polynomial, weight: Polynomial, name: str, form: Form) -> Iterator[tuple[Letter, Polynomial]]:
    for x, own in _downwards(root, weight, name, form):
        for word, c in x.terms.items():
            for k, factor in enumerate(word):
                if isinstance(factor, Letter) and factor.symbol.name == name:
                    yield factor, _share(own, word, k).times(c)


def _downwards(
    root: Polynomial, weight: Polynomial, name: str | None, form: Form
) -> Iterator[tuple[Polynomial, Polynomial]]:
    """The polynomial and those in its brackets that hold the letter, each once, with its whole weight."""
    holds: dict[Polynomial, bool] = {}

    def visit(x: Polynomial) -> bool:
        if x not in holds:
            factors = [factor for word in form(x).terms for factor in word]
            inside = [visit(factor.inner) for factor in factors if isinstance(factor, Bracket)]
            holds[x] = (
                name is None or any(inside) or any(isinstance(f, Letter) and f.symbol.name == name for f in factors)
            )
        return holds[x]

    visit(root)
    weights = {root: [weight]}
    for x in (x for x in reversed(holds) if holds[x]):
        total = _sum(weights[x], weights[x][0].shape)
        total = compact(total) if form is nested else total
        yield form(x), total
        for word, c in form(x).terms.items():
            for k, factor in enumerate(word):
                if isinstance(factor, Bracket) and holds[factor.inner]:
                    share, inverse = _share(total, word, k), Polynomial.of([factor])
                    own = (inverse @ share @ inverse).times(-c) if factor.inverted else share.times(c)
                    weights.setdefault(factor.inner, []).append(own)


def _share(weight: Polynomial, word: Word, k: int) -> Polynomial:
    """tr(W A dX B) = tr(B W A dX), for the factor X at place k."""
    before, after = Polynomial.of(word[:k], weight.shape[1]), Polynomial.of(word[k + 1 :], weight.shape[0])
    return after @ weight @ before
