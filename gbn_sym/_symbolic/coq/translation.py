"""Translating the steps of a global certificate into the facts and deductions of the Coq library.

The checker's rules `insert`, `cancel`, `substitute` and `drop` all become one rule in Coq: a fact may be a sum of
multiples of earlier facts. So we run the checker's own code, and work out those multiples beside each step.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from gbn_sym._checker.coefficients import Formula
from gbn_sym._checker.derivation import DerivationChecker, Equation
from gbn_sym._checker.poly import Monomial, Poly
from gbn_sym._checker.strict import Json
from gbn_sym._checker.symmetry import Symmetry
from gbn_sym._checker.twin import Twin
from gbn_sym._checker.unknowns import Unknowns

from .derivation_text import BRANCH, FREE, MINUS, ONE, CoqDerivation, Deduction, Terms, solve_regression, times
from .syntax import option
from .theorem_text import DesignText


class DerivationTranslator(DerivationChecker):
    """Follows the steps as the checker does, and records each in `derivation`.

    `positive` lists the variables that the rule of that name determined.
    """

    def __init__(
        self, design: DesignText, unknowns: Unknowns, symmetries: Sequence[Symmetry], twins: Sequence[Twin]
    ) -> None:
        super().__init__(unknowns, symmetries, twins, design.labels)
        self.derivation, self._design = CoqDerivation(unknowns.point.modulus), design
        self._variables: dict[str, Formula] = {}
        self._translations: dict[int, Formula] = {}  # of the checker's subexpressions
        self._facts: dict[int, tuple[Equation, int]] = {}  # by the identity of an equation, which is kept alive here
        self._solved: dict[str, Equation] = {}  # the variables that `insert` replaces by a formula
        self._removed: Monomial = ()  # the factor that was divided out of the latest equation
        self._regressions: dict[tuple[int, ...], int] = {}
        self.positive: list[str] = []

    def follow(self, step: Json) -> None:
        super().follow(step)
        if step[0] == "drop":
            self._record(self._earlier_equation(len(self._equations) - 1), [([ONE], self._earlier_equation(step[1]))])
        elif step[0] == "free":
            for name in self._design.variables(step[1:]):
                self.derivation.deduce(self.number(name), Deduction(FREE))

    def number(self, name: str) -> int:
        """The number of the quantity that stands for a variable, up to a known denominator."""
        return max(v for v, n in self._variable(name).exponents if n > 0)

    def _variable(self, name: str) -> Formula:
        if name not in self._variables:
            kind, k, places = self._unknowns.auxiliary.get(name, ("parameter", 0, ()))
            if kind == "weight":
                self._regress(k, places[0])
                return self._variables[name]
            if kind in ("covariance", "mean"):
                text = f"{kind.title()} {k} {' '.join(str(self._place(k, j)) for j in places)}"
            elif kind == "target":
                text = f"Formula ({self._design.ratio(*self._unknowns.targets[places[0]])})"
            else:
                text = f"Formula ({self._design.formula(Poly.of(name))})"
            self._variables[name] = self.derivation.quantity(text, int(self._unknowns.residue(name)))
        return self._variables[name]

    def _place(self, k: int, j: int) -> int:
        return self._design.nets[k].system.index[self._unknowns.observations[k].system.coordinates[j]]

    def _product(self, names: Iterable[str], factor: Formula = ONE) -> Formula:
        for name in names:
            factor = factor.by(self._variable(name))
        return factor

    def _translated(self, formula: Formula) -> Formula:
        """One of the checker's coefficients as a formula in Coq's quantities."""
        found = Formula(formula.factor)
        for subexpression, n in sorted(formula.exponents):
            if subexpression not in self._translations and subexpression in self._subexpressions.bodies:
                self._translations[subexpression] = self.derivation.sum_of(
                    list(map(self._translated, self._subexpressions.bodies[subexpression]))
                )
            elif subexpression not in self._translations:
                own = Formula(1, frozenset([(subexpression, 1)]))
                self._translations[subexpression] = self._variable(
                    next(name for name, x in self.known.items() if x == own)
                )
            found = found.by(Formula(1, frozenset((v, m * n) for v, m in self._translations[subexpression].exponents)))
        return found

    def _terms(self, equation: Equation) -> Terms:
        return [self._product(monomial, self._translated(c)) for monomial, c in equation.items()]

    def _polynomial_terms(self, x: Poly) -> Terms:
        return self._terms({monomial: Formula(c) for monomial, c in x.terms.items()})

    def _fact(self, equation: Equation) -> int:
        return self._facts[id(equation)][1]

    def _record(self, equation: Equation, parts: list[tuple[Terms, Equation]]) -> Equation:
        """Record the equation that was normalised last, as the sum of these multiples of earlier ones."""
        earlier = [(multiple, self._fact(other)) for multiple, other in parts]
        self._facts[id(equation)] = (
            equation,
            self.derivation.combine(self._terms(equation), earlier, self._product(self._removed)),
        )
        return equation

    def _normalised(self, terms: Iterable[tuple[Iterable[str], Formula]]) -> Equation:
        like: dict[Monomial, list[Formula]] = {}
        for variables, formula in terms:
            like.setdefault(tuple(sorted(variables)), []).append(formula)
        equation = super()._normalised((monomial, formula) for monomial, each in like.items() for formula in each)
        before = next((monomial for monomial, each in like.items() if self._subexpressions.added(each)), ())
        self._removed = tuple((Counter(before) - Counter(next(iter(equation), ()))).elements())
        return equation

    def _assume(self, rule: Json, arguments: list[Json]) -> Equation:
        equation, unknowns = super()._assume(rule, arguments), self._unknowns
        removed, (polynomial, factors) = self._removed, unknowns.cleared(rule, arguments)
        terms = self._polynomial_terms(polynomial)
        if rule in ("covariance", "mean"):
            k, read = arguments[0], self._design.nets[arguments[0]].system.read
            other = option(f"{read(arguments[2])}%nat" if rule == "covariance" else None)
            multiplier = _expanded(list(map(self._polynomial_terms, factors)))
            fact = self.derivation.assume(terms, f"Step {{}} {k} {read(arguments[1])} {other}", multiplier)
        elif rule == "regression":
            k, *places = arguments
            solved = self._regressions[k, *map(unknowns.observations[k].system.read, places)]
            fact = self.derivation.combine(terms, [([MINUS], solved)])
        else:
            fact = self.derivation.assume(terms, "Expansion")
        if removed:
            fact = self.derivation.combine(self._terms(equation), [([ONE], fact)], self._product(removed))
        self._facts[id(equation)] = equation, fact
        return equation

    def _insert(self, equation: Equation) -> Equation:
        found = super()._insert(equation)
        parts = [([ONE], equation)]
        for monomial, c in equation.items():
            coefficient = self._translated(c)
            for k, x in enumerate(monomial):
                if x not in self._solved:
                    coefficient = self._product([x], coefficient)
                    continue
                solved, value = self._solved[x], self.known[x]
                multiple = self._product(monomial[k + 1 :], coefficient.by(MINUS)).by(self._translated(solved[x,]), -1)
                parts.append(([multiple], solved))
                if value is None:
                    break
                coefficient = coefficient.by(self._translated(value))
        return self._record(found, parts)

    def _cancel(self, a: Equation, b: Equation, in_a: Monomial, in_b: Monomial) -> Equation:
        found, factor = super()._cancel(a, b, in_a, in_b), self._translated(self._negated_quotient(a[in_a], b[in_b]))
        for_a, for_b = ((Counter(m) - Counter(n)).elements() for m, n in ((in_b, in_a), (in_a, in_b)))
        return self._record(found, [([self._product(for_a)], a), ([self._product(for_b, factor)], b)])

    def _substitute(self, a: Equation, b: Equation, x: str) -> Equation:
        """Record a substitution. With b = s (u x - v), each (u x)^n - v^n is a multiple of b."""
        found = super()._substitute(a, b, x)
        slope = {tuple(y for y in monomial if y != x): c for monomial, c in b.items() if x in monomial}
        scale = self._translated(slope[()]) if slope.keys() == {()} else ONE
        u = [term.by(scale, -1) for term in self._terms(slope)]
        v = [term.by(scale, -1).by(MINUS) for term in self._terms({m: c for m, c in b.items() if x not in m})]
        degree, multiple = max(monomial.count(x) for monomial in a), list[Formula]()
        for monomial, c in a.items():
            rest, n = self._product((y for y in monomial if y != x), self._translated(c)), monomial.count(x)
            for k in range(n):
                outer = self._product([x] * k, rest.by(MINUS).by(scale, -1))
                multiple += times(_expanded([u] * (degree - n + k) + [v] * (n - 1 - k)), [outer])
        return self._record(found, [(_expanded([u] * degree), a), (_collected(multiple), b)])

    def _solve(self, equations: list[Equation], variables: list[str]) -> None:
        """Record a linear solve. Coq solves for one variable at a time, so the system is made triangular."""
        super()._solve(equations, variables)
        if len(equations) == 1 and variables[0].startswith("#"):
            self._solved[variables[0]] = equations[0]
        pivots, left = [], list(equations)
        for x in variables:
            pivot = min(
                (equation for equation in left if (x,) in equation and self._subexpressions.residue(equation[x,])),
                key=len,
            )
            left = [
                self._cancel(equation, pivot, (x,), (x,)) if (x,) in equation else equation
                for equation in left
                if equation is not pivot
            ]
            pivots.append((x, pivot))
        for x, pivot in reversed(pivots):
            self.derivation.deduce(self.number(x), Deduction("Solve", self._fact(pivot)))

    def _root(self, equation: Equation, x: str, cited: list[Json]) -> None:
        super()._root(equation, x, cited)
        found: dict[tuple[int, str], list[int]] = {(1, x): []}
        for sign, y in (waiting := list(found)):
            for k in cited:
                other, z = self._symmetries[k].image(y)
                if (sign * other, z) not in found:
                    found[sign * other, z] = [*found[sign, y], k]
                    waiting.append((sign * other, z))
        words = {sign * self._unknowns.residue(y) % self.derivation.modulus: word for (sign, y), word in found.items()}
        self.derivation.deduce(
            self.number(x), Deduction("Root", self._fact(equation), list(words.values())[: len(max(equation))])
        )

    def _branch(self, equation: Equation, x: str, cited: list[Json], number: int) -> None:
        super()._branch(equation, x, cited, number)
        self.derivation.deduce(self.number(x), Deduction(BRANCH, self._fact(equation)))

    def _positive(self, equation: Equation, x: str) -> None:
        super()._positive(equation, x)
        self.positive.append(x)
        self.derivation.deduce(self.number(x), Deduction("Positive", self._fact(equation)))

    def _regress(self, k: int, h: int) -> None:
        """The weights of a hidden coordinate on the observed ones, with the facts that they solve their equations."""
        unknowns, seen = self._unknowns, self._unknowns.observations[k].observed
        rows = {j: {i: self._variable(x) for i in (*seen, h) for x in unknowns.moment(k, i, j).variables} for j in seen}
        weights, facts = solve_regression(self.derivation, rows, h)
        self._variables |= {unknowns.name("weight", k, h, j): weights[j] for j in seen}
        self._regressions |= {(k, h, j): facts[j] for j in seen}


def _collected(terms: Terms) -> Terms:
    like: dict[frozenset[tuple[int, int]], Formula] = {}
    for factor, exponents in terms:
        like[exponents] = Formula(factor + like.get(exponents, Formula(0)).factor, exponents)
    return [term for term in like.values() if term.factor]


def _expanded(factors: list[Terms]) -> Terms:
    product = [ONE]
    for factor in factors:
        product = _collected(times(product, factor))
    return product
