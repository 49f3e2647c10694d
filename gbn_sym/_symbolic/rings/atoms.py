"""What SymPy expressions count as the variables of a rational function, and when such a function is zero."""

from __future__ import annotations

import random
from collections.abc import Container

import sympy
from sympy.core.function import AppliedUndef

from gbn_sym._core.errors import ModelError

_DIGITS = 60


def respelt(x: sympy.Expr) -> sympy.Expr:
    """An expression that is no sum, product or whole power, in fewer distinct atoms where that is easy."""
    if x.is_number and x is not sympy.I and not x.is_real:
        real, imag = x.as_real_imag()
        return real + sympy.I * imag
    if x.is_Pow and x.exp.is_Rational and x.exp.p != 1:
        return sympy.Pow(x.base ** sympy.Rational(1, x.exp.q), x.exp.p, evaluate=False)
    if isinstance(x, sympy.exp):
        terms = [term.as_coeff_Mul(rational=True) for term in sympy.Add.make_args(x.exp.expand())]
        if len(terms) > 1 or terms[0][0].p != 1:
            return sympy.Mul(*(sympy.Pow(sympy.exp(t / c.q), c.p, evaluate=False) for c, t in terms), evaluate=False)
    return x


def is_free(atom: sympy.Expr) -> bool:
    """Whether the field knows every relation between this atom and others that are free."""
    if isinstance(atom, sympy.cos | sympy.sin | sympy.conjugate):
        return atom.args[0].is_Symbol
    return atom.is_Symbol or atom is sympy.I or isinstance(atom, AppliedUndef)


def conjugate(atom: sympy.Expr, real: Container[sympy.Expr]) -> sympy.Expr:
    """The conjugate, where these symbols and atoms are real. Other symbols are as SymPy takes them."""
    if atom in real:
        return atom
    stand_ins = {x: sympy.Dummy(real=True) for x in sympy.preorder_traversal(atom) if x in real}
    return sympy.conjugate(atom.xreplace(stand_ins)).xreplace({dummy: x for x, dummy in stand_ins.items()})


def vanishes(x: sympy.Expr) -> bool | None:
    """Whether an expression is zero for all values; None where it seems so but that cannot be proved.

    A value that is nonzero at one point, to many more digits than were lost, shows that it is not.
    """
    x = x.xreplace({call: sympy.Symbol(str(call), real=True) for call in x.atoms(AppliedUndef)})
    point = {symbol: _ordinary(symbol) for symbol in x.free_symbols}
    terms = [term.xreplace(point).evalf(_DIGITS) for term in sympy.Add.make_args(x)]
    if not all(term.is_finite for term in terms):
        return None
    if abs(sympy.Add(*terms)) > sum(map(abs, terms)) / 10 ** (_DIGITS - 15):
        return False
    if _in_prime_roots(x) == 0 or x.rewrite(sympy.exp).expand() == 0 or sympy.simplify(x) == 0:
        return True
    if x.is_number and x.is_algebraic:
        return sympy.minimal_polynomial(x).is_Symbol
    return None


def _in_prime_roots(x: sympy.Expr) -> sympy.Expr:
    """x expanded, with the roots of whole numbers in one form. SymPy has several for 2^(1/3) sqrt(6)."""
    primes: dict[sympy.Dummy, int] = {}

    def factored(root: sympy.Pow) -> sympy.Expr:
        powers = sympy.factorint(root.base, limit=10**6)
        primes.update({sympy.Dummy(positive=True): p for p in powers if p not in primes.values()})
        return sympy.Mul(*(symbol ** (powers.get(p, 0) * root.exp) for symbol, p in primes.items()))

    def reduced(power: sympy.Expr) -> sympy.Expr:
        symbol, exponent = power.as_base_exp()
        return primes[symbol] ** sympy.floor(exponent) * symbol ** (exponent % 1)

    roots = [p for p in x.atoms(sympy.Pow) if p.base.is_Integer and p.base > 1 and p.exp.is_Rational]
    x = x.xreplace({root: factored(root) for root in roots}).expand()
    return x.xreplace({p: reduced(p) for p in [*x.atoms(sympy.Pow), *primes] if p.as_base_exp()[0] in primes}).expand()


def undecidable(x: sympy.Expr) -> ModelError:
    return ModelError(f"the answer turns on whether {x!s:.200} is zero, which could not be decided exactly")


def _ordinary(symbol: sympy.Symbol) -> sympy.Expr:
    rng = random.Random(symbol.name)
    size = sympy.Integer(rng.randrange(11, 99)) if symbol.is_integer else sympy.Rational(rng.randrange(10**9), 10**9)
    if symbol.is_complex and not symbol.is_real:
        return size * sympy.I + (0 if symbol.is_imaginary else sympy.Rational(rng.randrange(10**9), 10**9))
    return -size if symbol.is_nonpositive else size
