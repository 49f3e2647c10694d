"""The rules that derive new equations from old ones, with a record of each use for the certificate.

An equation is a polynomial in the unknown variables, whose coefficients are functions of the observed moments. Some
rules give a new equation (`assume`, `insert`, `cancel`, `substitute`, `without_zero_terms`). The others *fix*
variables, which from then on count as known (`solve`, `choose`, `fix_gauge`). docs/certificates.md says why each rule
is sound. Which rule to apply is decided in `elimination.py`.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import count, takewhile

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import AttemptFailed, spend
from ..rings.polynomials import Monomial, product, without
from .coefficients import Coefficient, CoefficientTable, Product, Subexpression
from .relations import Relation, Relations
from .zero_test import ZeroTest

# The cost of one product of coefficients, in the small operations that the time budget counts.
_PRODUCT_COST = 12

# The work limit of the zero test until a round of elimination sets its own. It keeps linear solving cheap.
_FIRST_ZERO_TEST_LIMIT = 500


class Equation:
    """One step of a derivation: an equation whose `terms` add up to zero. A step that fixes variables has no terms.

    `step` is the rule with its arguments, as in a certificate but with objects in place of their numbers and names.
    `needs` lists the earlier steps that it rests on.
    """

    def __init__(
        self, serial: int, step: Sequence[Json], needs: Sequence[Equation], terms: dict[Monomial, Coefficient]
    ) -> None:
        self.serial, self.step, self.needs, self.terms = serial, step, needs, terms

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset(x for monomial in self.terms for x in monomial)

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @cached_property
    def is_trivial(self) -> bool:
        """Whether all its coefficients have the residue zero, so that nothing can be solved from it."""
        return not any(c.residue for c in self.terms.values())

    def __hash__(self) -> int:
        return self.serial  # so that sets of equations have one order in every run


class Derivation:
    """The state of a derivation: which variables are known, and by which steps.

    `known` maps each fixed variable to its formula, with None for zero, and `fixed_by` to the step that fixed it.
    `choices` lists the steps that picked one of several possible values. `work` counts products of coefficients.
    """

    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self.table = CoefficientTable(relations.point.prime)
        self.zero_test = ZeroTest(self.table, _FIRST_ZERO_TEST_LIMIT)
        self.known: dict[int, Coefficient | None] = {}
        self.fixed_by: dict[int, Equation] = {}
        self.choices: list[Equation] = []
        self.work = 0
        self._serials = count(1)
        self._introduced: set[int] = set()

    @property
    def chosen(self) -> list[int]:
        """The variables that were fixed by a choice, in order."""
        return [x for x, equation in self.fixed_by.items() if equation in self.choices]

    def _new_equation(
        self, step: Sequence[Json], needs: Sequence[Equation], parts: Mapping[Monomial, Sequence[Coefficient]]
    ) -> Equation:
        """Make an equation. Like terms are added, and a nonzero variable that divides every term is divided out."""
        work = 1 + sum(map(len, parts.values()))
        spend(work * _PRODUCT_COST)
        self.work += work
        terms = {monomial: c for monomial, each in parts.items() if (c := self.table.total(each))}
        if terms and () not in terms:
            common = reduce(lambda a, b: without(a, without(a, b)), terms)
            if common := tuple(x for x in common if self.relations.residue(x)):
                terms = {without(monomial, common): c for monomial, c in terms.items()}
        return Equation(next(self._serials), step, needs, terms)

    def without_zero_terms(self, equation: Equation) -> Equation:
        """Drop the terms whose coefficients are zero, highest first, up to the first that cannot be proved zero."""
        if equation.is_trivial:
            return equation
        candidates = [monomial for monomial, c in equation.terms.items() if not c.residue]
        candidates.sort(key=lambda monomial: (len(monomial), monomial), reverse=True)
        before = self.zero_test.work
        dropped = list(takewhile(lambda monomial: self.zero_test.is_zero(equation.terms[monomial]), candidates))
        self.work += (self.zero_test.work - before) // _PRODUCT_COST
        if not dropped:
            return equation
        remaining = {monomial: [c] for monomial, c in equation.terms.items() if monomial not in dropped}
        return self._new_equation(["drop", equation, dropped], [equation], remaining)

    def assume(self, relation: Relation) -> Equation:
        """Take one of the model's own equations. The observed moments in it become known."""
        parts = {monomial: [self.table.number(c)] for monomial, c in relation.polynomial.items()}
        equation = self._new_equation(relation.step, (), parts)
        for x in sorted(equation.variables - self._introduced):
            if self.relations.is_given(x):
                self.known[x] = self.table.named(Subexpression("given", x), self.relations.residue(x))
        self._introduced |= equation.variables
        return equation

    def insert(self, equation: Equation) -> Equation:
        """Move the variables that are known by now into the equation's coefficients."""
        known = self.known
        if not any(x in known for x in equation.variables):
            return equation
        parts = defaultdict(list)
        for monomial, c in equation.terms.items():
            factors = [known[x] for x in monomial if x in known]
            if None not in factors:
                rest = tuple(x for x in monomial if x not in known)
                parts[rest].append(reduce(Coefficient.times, filter(None, factors), c))
        needs = [self.fixed_by[x] for x in equation.variables if x in self.fixed_by]
        return self._new_equation(["insert", equation], [equation, *needs], parts)

    def cancel(self, a: Equation, b: Equation, in_a: Monomial, in_b: Monomial) -> Equation:
        """The combination of a and b, each times a monomial, in which their terms `in_a` and `in_b` cancel."""
        left, right, factor = without(in_b, in_a), without(in_a, in_b), a.terms[in_a].over(b.terms[in_b]).negated()
        parts = defaultdict(list, {product(m, left): [c] for m, c in a.terms.items() if m != in_a})
        for monomial, c in b.terms.items():
            if monomial != in_b:
                parts[product(monomial, right)].append(c.times(factor))
        return self.without_zero_terms(self._new_equation(["cancel", a, b, in_a, in_b], [a, b], parts))

    def substitute(self, a: Equation, b: Equation, x: int) -> Equation:
        """Eliminate x from a, where b is u x + v. The result is a at x = -v / u, times a power of u to clear it."""
        u = {without(m, (x,)): c for m, c in b.terms.items() if x in m}
        v = {m: c.negated() for m, c in b.terms.items() if x not in m}
        if list(u) == [()]:
            u, v = {(): self.table.one}, {m: c.over(u[()]) for m, c in v.items()}
        degree = max(monomial.count(x) for monomial in a.terms)
        factors: dict[int, dict[Monomial, Coefficient]] = {}
        parts = defaultdict(list)
        for monomial, c in a.terms.items():
            if (n := monomial.count(x)) not in factors:
                factors[n] = reduce(self._times, [v] * n + [u] * (degree - n))
            rest = without(monomial, (x,) * n)
            for other, factor in factors[n].items():
                parts[product(rest, other)].append(c.times(factor))
        return self.without_zero_terms(self._new_equation(["substitute", a, b, x], [a, b], parts))

    def _times(
        self, a: Mapping[Monomial, Coefficient], b: Mapping[Monomial, Coefficient]
    ) -> dict[Monomial, Coefficient]:
        spend(len(a) * len(b) * _PRODUCT_COST)
        self.work += len(a) * len(b)
        parts = defaultdict(list)
        for m, x in a.items():
            for n, y in b.items():
                parts[product(m, n)].append(x.times(y))
        return {monomial: c for monomial, each in parts.items() if (c := self.table.total(each))}

    def solve(self, equations: Sequence[Equation], variables: Sequence[int]) -> None:
        """Fix the variables from as many independent linear equations."""
        step = self._fixing(["solve", equations, variables], equations, variables)
        if len(equations) > 1:
            columns = [*((x,) for x in variables), ()]
            parts = tuple(_product(equation.terms.get(column)) for equation in equations for column in columns)
            for column, x in enumerate(variables):
                self._name(Subexpression("solution", x, parts, column))
            return
        (x,), terms = variables, step.needs[0].terms
        value = terms[()].over(terms[x,]).negated() if () in terms else None
        if (value.residue if value else 0) != self.relations.residue(x):
            raise AttemptFailed("a formula does not hold at the point, which is a fault in the prover")
        self.known[x] = value
        name = self.relations.variables[x]
        if isinstance(name, str) and name[0] != "#":  # later formulas may refer to a parameter by its name
            self._name(Subexpression("value", x, (_product(value),)))

    def choose(self, step: Sequence[Json], equation: Equation, x: int) -> None:
        """Take x to be one root of an equation in x alone. `step` says why the other roots do not matter."""
        self.choices.append(self._fixing(step, [equation, *self.choices], [x]))
        self._name(
            Subexpression("root", x, tuple(_product(equation.terms.get((x,) * n)) for n in range(equation.degree + 1)))
        )

    def fix_gauge(self, label: str) -> None:
        """Treat a coordinate as known, because a gauge can give it any value."""
        variables = self.relations.of_label(label)
        self.choices.append(self._fixing(["free", label], [*self.choices], variables))
        for x in variables:
            self._name(Subexpression("free", x))

    def copy(self) -> Derivation:
        """A copy that can be continued independently. It shares the table of subexpressions."""
        other = copy.copy(self)
        other.known, other.fixed_by = dict(self.known), dict(self.fixed_by)
        other.choices, other._introduced = list(self.choices), set(self._introduced)
        return other

    def _fixing(self, step: Sequence[Json], needs: Sequence[Equation], variables: Iterable[int]) -> Equation:
        """Record a step that fixes these variables."""
        equation = self._new_equation(step, needs, {})
        self.fixed_by.update(dict.fromkeys(variables, equation))
        return equation

    def _name(self, subexpression: Subexpression) -> None:
        """Make the variable of this subexpression known, so that later formulas refer to it as a whole."""
        assert subexpression.variable is not None
        self.known[subexpression.variable] = self.table.named(
            subexpression, self.relations.residue(subexpression.variable)
        )

    def steps_for(self, variables: Iterable[int]) -> list[Equation]:
        """The steps that were needed to fix these variables, in order."""
        found, waiting = set(), [self.fixed_by[x] for x in variables]
        while waiting:
            if (equation := waiting.pop()) not in found:
                found.add(equation)
                waiting += equation.needs
        return sorted(found, key=lambda equation: equation.serial)

    def written(self, equations: Sequence[Equation]) -> list[Json]:
        """These steps in the certificate's format, where a step refers to another by its place in the list."""
        place, name = {equation: k for k, equation in enumerate(equations)}, self.relations.written
        steps: list[Json] = []
        for equation in equations:
            match equation.step:
                case ["insert", a]:
                    steps.append(["insert", place[a]])
                case ["cancel", a, b, *monomials]:
                    steps.append(["cancel", place[a], place[b], *([name(x) for x in each] for each in monomials)])
                case ["drop", a, monomials]:
                    steps.append(["drop", place[a], [[name(x) for x in monomial] for monomial in monomials]])
                case ["substitute", a, b, x]:
                    steps.append(["substitute", place[a], place[b], name(x)])
                case ["solve", system, variables]:
                    steps.append(["solve", [place[a] for a in system], [name(x) for x in variables]])
                case ["root" | "branch" | "positive" as rule, a, x, *symmetries]:
                    steps.append([rule, place[a], name(x), *symmetries])
                case step:
                    steps.append(list(step))
        return steps


def _product(known: Coefficient | None) -> Product:
    return (known.ratio, known.powers) if known else (0, ())
