"""The gradient of a scalar formula in closed form, by reverse-mode differentiation on polynomials.

The differential of the formula is first written as a sum of terms tr(W dX), one for each determinant or trace of a
matrix X. W is called the weight of X. Two rules then pass each weight down to the factors of X:

    tr(W d(A Y B)) = tr(B W A dY),    tr(W d(Y^-1)) = -tr(Y^-1 W Y^-1 dY).

For example, f = logdet(H P H' + R) gives X = H P H' + R the weight X^-1. H occurs in it twice, with the weights P H'
X^-1 for H and X^-1 H P for H'. The gradient is the transpose of the first plus the second: 2 X^-1 H P.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import sympy

from gbn_sym._core.errors import ModelError
from gbn_sym._core.expressions.param import Param

from .factoring import as_one_term, factored, length
from .polynomial import Bracket, HermitianSymbol, Letter, Polynomial, Size, Word
from .translation import FromSympy, to_sympy_within_limit

Form = Callable[[Polynomial], Polynomial]  # how a polynomial is written before it is differentiated
_MAX_UNFACTORED_LENGTH = 100  # for formulas up to this many symbols, the gradient is also tried without factoring


def gradient_in_matrix(
    formula: sympy.Expr, symbol: sympy.MatrixSymbol, param: Param | None, is_complex: bool
) -> sympy.MatrixExpr:
    """Return the gradient in a matrix symbol, which for a complex matrix is the derivative in its conjugate.

    `param` is None for a symbol of the legend.
    """
    weights = list(_weights(formula, is_complex))
    is_real = not (is_complex if param is None else param.complex)
    is_diagonal = param is not None and param.kind == "diagonal"

    def total(form: Form) -> Polynomial:
        by_conjugation: dict[bool, list[Polynomial]] = {False: [], True: []}
        for x, weight in weights:
            for letter, own in _letter_weights(x, weight, symbol.name, form):
                by_conjugation[letter.conjugated].append(own if letter.transposed else own.T)
        plain, conjugate = _sum(by_conjugation[False], symbol.shape), _sum(by_conjugation[True], symbol.shape)
        if isinstance(symbol, HermitianSymbol):
            return (plain + plain.T).times(sympy.S.Half) if is_real and not is_diagonal else plain.T
        return plain + conjugate if is_real else conjugate

    # Without factoring, a term and its transpose are seen to be equal. With it, a letter occurs less often.
    forms: list[Form] = (
        [factored, _unfactored] if sum(length(x) for x, _ in weights) <= _MAX_UNFACTORED_LENGTH else [factored]
    )
    result = min(map(total, forms), key=length)
    matrix = to_sympy_within_limit(result)
    return sympy.HadamardProduct(matrix, sympy.Identity(symbol.rows)) if is_diagonal and result else matrix


def _unfactored(x: Polynomial) -> Polynomial:
    return x


def _sum(parts: list[Polynomial], shape: tuple[Size, Size]) -> Polynomial:
    return Polynomial((term for part in parts for term in part.terms.items()), shape)


def gradient_in_scalar(formula: sympy.Expr, symbol: sympy.Symbol, is_complex: bool) -> sympy.Expr:
    """Return the derivative in a scalar, which may occur both outside the matrices and in their coefficients."""

    def slope(c: sympy.Expr) -> sympy.Expr:
        other = sympy.Dummy()
        moved = symbol if symbol.is_real else sympy.conjugate(symbol)
        return c.xreplace({moved: other}).diff(other).xreplace({other: moved})

    parts = _scalar_invariants(formula)
    total = slope(formula.xreplace(parts)).xreplace({dummy: part for part, dummy in parts.items()})
    for root, weight in _weights(formula, is_complex):
        for x, own in _bracket_weights(root, weight, None, factored):
            if change := Polynomial(((word, slope(c)) for word, c in x.terms.items()), x.shape):
                total += sympy.Trace(to_sympy_within_limit(own @ change))
    return total


def _scalar_invariants(formula: sympy.Expr) -> dict[sympy.Expr, sympy.Dummy]:
    """Find each log-determinant, determinant and trace in a formula, and give it a dummy variable."""
    result: dict[sympy.Expr, sympy.Dummy] = {}
    walk = sympy.preorder_traversal(formula)
    for x in walk:
        is_logdet = isinstance(x, sympy.log) and isinstance(x.args[0], sympy.Determinant)
        if is_logdet or isinstance(x, sympy.Determinant | sympy.Trace):
            result.setdefault(x, sympy.Dummy())
            walk.skip()
        elif isinstance(x, sympy.MatrixExpr):
            raise ModelError("a gradient is of a scalar made of determinants and traces; for a matrix, take its trace")
    return result


def _weights(formula: sympy.Expr, is_complex: bool) -> Iterator[tuple[Polynomial, Polynomial]]:
    """Yield pairs (X, W) such that the formula's differential is the sum of tr(W dX)."""
    parts, read = _scalar_invariants(formula), FromSympy(is_complex)
    outer, back = formula.xreplace(parts), {dummy: part for part, dummy in parts.items()}
    for part, dummy in parts.items():
        slope = outer.diff(dummy)
        if slope.has(sympy.Derivative):
            raise ModelError(f"there is no rule for the gradient of {str(formula)[:80]}")
        x = read(part.args[0].arg if isinstance(part, sympy.log) else part.arg)
        weight = Polynomial.of([], x.shape[0]) if isinstance(part, sympy.Trace) else x.inverse()
        yield x, weight.times(slope.xreplace(back) * (part if isinstance(part, sympy.Determinant) else 1))


def _letter_weights(root: Polynomial, weight: Polynomial, name: str, form: Form) -> Iterator[tuple[Letter, Polynomial]]:
    """Yield each occurrence of the named matrix in a polynomial, with its weight."""
    for x, own in _bracket_weights(root, weight, name, form):
        for word, c in x.terms.items():
            for k, factor in enumerate(word):
                if isinstance(factor, Letter) and factor.symbol.name == name:
                    yield factor, _factor_weight(own, word, k).times(c)


def _bracket_weights(
    root: Polynomial, weight: Polynomial, name: str | None, form: Form
) -> Iterator[tuple[Polynomial, Polynomial]]:
    """Yield the polynomial and those inside its brackets, each once and with its total weight.

    Only those that contain the named matrix are visited, or all of them if the name is None.
    """
    contains_letter: dict[Polynomial, bool] = {}

    def visit(x: Polynomial) -> bool:
        if x not in contains_letter:
            factors = [factor for word in form(x).terms for factor in word]
            inside = [visit(factor.inner) for factor in factors if isinstance(factor, Bracket)]
            contains_letter[x] = (
                name is None or any(inside) or any(isinstance(f, Letter) and f.symbol.name == name for f in factors)
            )
        return contains_letter[x]

    visit(root)
    weights = {root: [weight]}
    for x in reversed(contains_letter):  # outer polynomials come first, so each weight is complete when it is used
        if not contains_letter[x]:
            continue
        total = _sum(weights[x], weights[x][0].shape)
        total = as_one_term(total) if form is factored else total
        yield form(x), total
        for word, c in form(x).terms.items():
            for k, factor in enumerate(word):
                if isinstance(factor, Bracket) and contains_letter[factor.inner]:
                    share, inverse = _factor_weight(total, word, k), Polynomial.of([factor])
                    own = (inverse @ share @ inverse).times(-c) if factor.inverted else share.times(c)
                    weights.setdefault(factor.inner, []).append(own)


def _factor_weight(weight: Polynomial, word: Word, k: int) -> Polynomial:
    """Return the weight B W A of the factor Y at place k of the word A Y B, whose own weight is W."""
    before, after = Polynomial.of(word[:k], weight.shape[1]), Polynomial.of(word[k + 1 :], weight.shape[0])
    return after @ weight @ before
