"""Rational functions of SymPy expressions, computed by FLINT because SymPy expands and cancels slowly.

An *atom* is an expression that is not a number, a sum, a product or a whole power: a symbol, the imaginary unit, or a
function such as `cos(t)`. Each atom becomes a variable of a polynomial ring. For example, `(cos(t)**2 + sin(t)**2) / a`
is read as (x0² + x1²) / x2. The relation x1² + x0² - 1, recorded when `sin(t)` appeared, reduces it to 1 / x2.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

import sympy
from flint import fmpq_mpoly

from gbn_sym._core.errors import ModelError
from gbn_sym._core.utilities.deadline import check_deadline

from . import atoms
from .flint_context import FlintContext
from .rational_function import RationalField, RationalFunction

# FLINT cannot be interrupted, so a step is begun only if its likely time is left. These are the seconds for each term
# or, in a multiplication, for each pair of terms.
_SECONDS_TO_MULTIPLY = 1e-6
_SECONDS_TO_CANCEL = 3e-5
_SECONDS_TO_FACTOR = 2e-4
_SECONDS_TO_SUBSTITUTE = 2e-3
_SECONDS_TO_CONVERT = 2e-4  # to a SymPy expression

_FIRST_CAPACITY = 8  # variables. A FLINT ring cannot grow, so a full one is replaced by one of twice the size.


def _context(capacity: int) -> FlintContext:
    return FlintContext(map(str, range(capacity)), "lex")


class ExpressionField(RationalField):
    """The rational functions of the atoms. It reads SymPy expressions, and adjoins their atoms as they appear."""

    has_relations = True

    def __init__(self) -> None:
        super().__init__(_context(_FIRST_CAPACITY))
        self._atoms: dict[sympy.Expr, int] = {}  # the number of each atom's variable
        self._relations: list[fmpq_mpoly] = []  # such as i² + 1 and sin² + cos² - 1, which keep polynomials short
        self._dependent: list[int] = []  # the atoms that may satisfy further relations, which are not recorded
        self._real: set[sympy.Expr] = set()
        self._conjugates: dict[sympy.Expr, RationalFunction] = {}
        self._monomials: dict[tuple[int, ...], sympy.Expr] = {}

    def read(self, x: sympy.Expr) -> RationalFunction:
        """A SymPy expression as an element of the field."""
        if x.is_Rational:
            return self.of(Fraction(x.p, x.q))
        if x.is_Add or x.is_Mul:
            first, *rest = map(self.read, x.args)
            return sum(rest, first) if x.is_Add else math.prod(rest, start=first)
        if x.is_Pow and x.exp.is_Integer:
            power = self.read(x.base) ** abs(int(x.exp))
            return power if x.exp > 0 else 1 / power
        if x not in self._atoms:
            rewritten = atoms.in_fewer_atoms(x)
            if rewritten != x:
                return self.read(rewritten)
            self._adjoin(x)
        return self.quotient(self.context.generator(self._atoms[x]), self.context.one)

    def _adjoin(self, atom: sympy.Expr) -> None:
        """Give an atom the next variable, and record its relation if it is i, a sine or a root of a fraction."""
        k = len(self._atoms)
        if k == len(self.context.names):
            self.context = _context(2 * k)
        self._atoms[atom] = k
        if not atoms.has_only_known_relations(atom):
            self._dependent.append(k)
        if atom is sympy.I:
            self._relations.append(self.context.generator(k) ** 2 + 1)
        elif isinstance(atom, sympy.sin):
            rest = self.read(sympy.cos(*atom.args) ** 2 - 1).top  # which may enlarge the ring, so it comes first
            self._relations.append(self.context.generator(k) ** 2 + rest)
        elif atom.is_Pow and atom.base.is_Rational and atom.exp.is_Rational:
            radicand = self.context.constant(Fraction(atom.base.p, atom.base.q))
            self._relations.append(self.context.generator(k) ** atom.exp.q - radicand)

    def product(self, a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
        check_deadline(_SECONDS_TO_MULTIPLY * len(a) * len(b))
        return a * b

    def quotient(self, top: fmpq_mpoly, bottom: fmpq_mpoly, roots: frozenset[int] = frozenset()) -> RationalFunction:
        """top / bottom, reduced by the relations and in lowest terms, with a monic denominator."""
        top = self._reduced(top)
        if bottom.is_one():
            return RationalFunction(self, top, bottom)
        bottom = self._reduced(bottom)
        check_deadline(_SECONDS_TO_CANCEL * (len(top) + len(bottom)))
        common = top.gcd(bottom)
        common *= (bottom / common).leading_coefficient()
        return RationalFunction(self, top / common, bottom / common)

    def _reduced(self, polynomial: fmpq_mpoly) -> fmpq_mpoly:
        for relation in self._relations:
            polynomial %= self.context.embedded(relation)
        return polynomial

    def vanishes(self, polynomial: fmpq_mpoly) -> bool | None:
        """A reduced polynomial that has terms can be zero only through a relation that is not recorded."""
        if not polynomial:
            return True
        if self._dependent:
            degrees = self.context.embedded(polynomial).degrees()
            if any(degrees[k] for k in self._dependent):
                return atoms.vanishes(self._polynomial_expression(polynomial))
        return False

    def undecidable(self, polynomial: fmpq_mpoly) -> ModelError:
        x = self._polynomial_expression(polynomial)
        return ModelError(f"the answer turns on whether {x!s:.200} is zero, which could not be decided exactly")

    def declare_real(self, expressions: Iterable[sympy.Expr]) -> None:
        """Take these symbols and atoms to be real from here on."""
        if new := set(expressions) - self._real:
            self._real |= new
            self._conjugates.clear()

    def conjugate(self, x: RationalFunction) -> RationalFunction:
        """The complex conjugate, which is x with each atom replaced by its conjugate."""
        images = self._conjugate_atoms(x)
        generator = self.context.generator
        changed = [k for k, image in images.items() if not image.bottom.is_one() or image.parts[0] != generator(k)]
        if changed == [self._atoms.get(sympy.I)]:
            # A reduced polynomial is a + b i, whose derivative in i is b. So its conjugate needs no substitution.
            (k,) = changed
            return self.quotient(*(part - 2 * generator(k) * part.derivative(k) for part in x.parts))
        if not changed:
            check_deadline()
            return x
        check_deadline(_SECONDS_TO_SUBSTITUTE * (len(x.top) + len(x.bottom)))
        if all(image.bottom.is_one() for image in images.values()):
            values = [images[k].parts[0] if k in images else generator(k) for k in range(len(self.context.names))]
            return self.quotient(*(part.compose(*values) for part in x.parts))
        top, bottom = (self._substituted(part, images) for part in x.parts)
        return top / bottom

    def _conjugate_atoms(self, x: RationalFunction) -> dict[int, RationalFunction]:
        """The conjugate of each atom that x holds, by the number of its variable."""
        top, bottom = x.parts
        used = [
            atom for atom, above, below in zip(self._atoms, top.degrees(), bottom.degrees()) if max(above, below) > 0
        ]
        for atom in used:
            if atom not in self._conjugates:
                self._conjugates[atom] = self.read(atoms.conjugate(atom, self._real))
        return {self._atoms[atom]: self._conjugates[atom] for atom in used}

    def _substituted(self, polynomial: fmpq_mpoly, images: dict[int, RationalFunction]) -> RationalFunction:
        """The polynomial with rational functions in place of its variables, which FLINT's `compose` does not take."""
        total = self.of(0)
        for exponents, c in polynomial.terms():
            factors = [images[k] for k, power in enumerate(exponents) for _ in range(power)]
            total += math.prod(factors, start=self.of(Fraction(int(c.p), int(c.q))))
        return total

    def expression(self, x: RationalFunction) -> sympy.Expr:
        """x as a SymPy expression. A proper quotient is written with whole coefficients."""
        top, bottom = x.parts
        scale = 1
        if not bottom.is_one():
            scale = math.lcm(*(int(c.q) for c in [*bottom.coeffs(), *top.coeffs()]))
        return self._polynomial_expression(top * scale) / self._polynomial_expression(bottom * scale)

    def factored(self, x: RationalFunction) -> sympy.Expr:
        """x as a SymPy product of irreducible factors."""
        check_deadline(_SECONDS_TO_FACTOR * (len(x.top) + len(x.bottom)))
        (top_constant, top_factors), (bottom_constant, bottom_factors) = (part.factor() for part in x.parts)
        constant = top_constant / bottom_constant
        powers = [*top_factors, *((factor, -power) for factor, power in bottom_factors)]
        factors = (self._polynomial_expression(factor) ** int(power) for factor, power in powers)
        return sympy.Mul(sympy.Rational(int(constant.p), int(constant.q)), *factors)

    def _polynomial_expression(self, polynomial: fmpq_mpoly) -> sympy.Expr:
        check_deadline(_SECONDS_TO_CONVERT * len(polynomial))
        variables = list(self._atoms)
        terms = []
        for exponents, c in polynomial.terms():
            if exponents not in self._monomials:
                self._monomials[exponents] = sympy.Mul(*(x ** int(n) for x, n in zip(variables, exponents) if n))
            terms.append(sympy.Rational(int(c.p), int(c.q)) * self._monomials[exponents])
        return sympy.Add(*terms)
