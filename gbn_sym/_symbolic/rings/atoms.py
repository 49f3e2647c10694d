"""The atoms of an `ExpressionField`, and the test whether an expression in them is zero.

An atom is a SymPy expression that the field treats as a variable. Atoms can be related in ways that the field does not
record, as `sqrt(6)` is to `sqrt(2)` and `sqrt(3)`. A polynomial in such atoms can be zero although it has terms.
"""

from __future__ import annotations

import random
from collections.abc import Container

import sympy
from sympy.core.function import AppliedUndef

_DIGITS = 60  # to which an expression is evaluated
_GUARD_DIGITS = 15  # of those, which rounding may have corrupted
_TRIAL_DIVISION = 10**6  # the largest factor that is sought in a radicand, since factoring can take very long


def in_fewer_atoms(x: sympy.Expr) -> sympy.Expr:
    """Rewrite a would-be atom in terms of more basic ones, so that related expressions share their atoms.

    For example, `exp(2*s + t)` becomes `exp(s)**2 * exp(t)`, and `t**(3/2)` becomes the cube of `sqrt(t)`.
    """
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


def has_only_known_relations(atom: sympy.Expr) -> bool:
    """Whether the field records every relation between this atom and the others for which this is true."""
    if isinstance(atom, sympy.cos | sympy.sin | sympy.conjugate):
        return atom.args[0].is_Symbol
    return atom.is_Symbol or atom is sympy.I or isinstance(atom, AppliedUndef)


def conjugate(atom: sympy.Expr, real: Container[sympy.Expr]) -> sympy.Expr:
    """The conjugate of an atom, taking the expressions in `real` as real. Other symbols keep their assumptions."""
    if atom in real:
        return atom
    real_symbols = {x: sympy.Dummy(real=True) for x in sympy.preorder_traversal(atom) if x in real}
    return sympy.conjugate(atom.xreplace(real_symbols)).xreplace({dummy: x for x, dummy in real_symbols.items()})


def vanishes(x: sympy.Expr) -> bool | None:
    """Whether an expression is zero for all values, or None if it seems so but that cannot be proved.

    It is first evaluated at a random point. A value far above the rounding error shows that it is not zero. Otherwise
    SymPy's exact simplifications are tried, the cheapest first.
    """
    x = x.xreplace({call: sympy.Symbol(str(call), real=True) for call in x.atoms(AppliedUndef)})
    point = {symbol: _random_value(symbol) for symbol in x.free_symbols}
    terms = [term.xreplace(point).evalf(_DIGITS) for term in sympy.Add.make_args(x)]
    if not all(term.is_finite for term in terms):
        return None
    if abs(sympy.Add(*terms)) > sum(map(abs, terms)) / 10 ** (_DIGITS - _GUARD_DIGITS):
        return False
    if _in_prime_roots(x) == 0 or x.rewrite(sympy.exp).expand() == 0 or sympy.simplify(x) == 0:
        return True
    if x.is_number and x.is_algebraic:
        return sympy.minimal_polynomial(x).is_Symbol
    return None


def _in_prime_roots(x: sympy.Expr) -> sympy.Expr:
    """x expanded, with each root written as roots of primes. SymPy has several forms of 2^(1/3) sqrt(6)."""
    primes: dict[sympy.Dummy, int] = {}

    def factored(root: sympy.Pow) -> sympy.Expr:
        powers = sympy.factorint(root.base, limit=_TRIAL_DIVISION)
        primes.update({sympy.Dummy(positive=True): p for p in powers if p not in primes.values()})
        return sympy.Mul(*(symbol ** (powers.get(p, 0) * root.exp) for symbol, p in primes.items()))

    def reduced(power: sympy.Expr) -> sympy.Expr:
        symbol, exponent = power.as_base_exp()
        return primes[symbol] ** sympy.floor(exponent) * symbol ** (exponent % 1)

    roots = [p for p in x.atoms(sympy.Pow) if p.base.is_Integer and p.base > 1 and p.exp.is_Rational]
    x = x.xreplace({root: factored(root) for root in roots}).expand()
    return x.xreplace({p: reduced(p) for p in [*x.atoms(sympy.Pow), *primes] if p.as_base_exp()[0] in primes}).expand()


def _random_value(symbol: sympy.Symbol) -> sympy.Expr:
    """A value that meets the symbol's assumptions. It depends only on the name, so the test is repeatable."""
    rng = random.Random(symbol.name)
    size = sympy.Integer(rng.randrange(11, 99)) if symbol.is_integer else sympy.Rational(rng.randrange(10**9), 10**9)
    if symbol.is_complex and not symbol.is_real:
        return size * sympy.I + (0 if symbol.is_imaginary else sympy.Rational(rng.randrange(10**9), 10**9))
    return -size if symbol.is_nonpositive else size
