"""The checker's replay of a derivation, with each step entered in a ledger as a combination of earlier ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from gbn_sym._checker.atoms import Formula
from gbn_sym._checker.poly import Monomial, Poly
from gbn_sym._checker.relabelling import Relabelling
from gbn_sym._checker.replay import Equation, Replay
from gbn_sym._checker.strict import Json
from gbn_sym._checker.twin import Twin
from gbn_sym._checker.unknowns import Unknowns

from .design_text import DesignText
from .ledger import BRANCH, FREE, MINUS, ONE, Deduction, Ledger, Terms, times
from .regression import solve_regression
from .syntax import option


class Transcript(Replay):
    def __init__(
        self, design: DesignText, unknowns: Unknowns, symmetries: Sequence[Relabelling], twins: Sequence[Twin]
    ) -> None:
        super().__init__(unknowns, symmetries, twins, design.labels)
        self.ledger, self._design = Ledger(unknowns.point.modulus), design
        self._variables: dict[str, Formula] = {}
        self._images: dict[int, Formula] = {}  # of the checker's atoms
        self._facts: dict[int, tuple[Equation, int]] = {}  # by the identity of a line, which is kept alive here
        self._solved: dict[str, Equation] = {}  # the variables that `insert` replaces by a formula
        self._removed: Monomial = ()  # the factor that the latest line lost when it was tidied
        self._regressions: dict[tuple[int, ...], int] = {}
        self.positive: list[str] = []

    def follow(self, step: Json) -> None:
        super().follow(step)
        if step[0] == "drop":
            self._enter(self._line(len(self._equations) - 1), [([ONE], self._line(step[1]))])
        elif step[0] == "free":
            for name in self._design.variables(step[1:]):
                self.ledger.deduce(self.number(name), Deduction(FREE))

    def number(self, name: str) -> int:
        """The quantity that a variable is, but for a known denominator."""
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
            self._variables[name] = self.ledger.quantity(text, int(self._unknowns.residue(name)))
        return self._variables[name]

    def _place(self, k: int, j: int) -> int:
        return self._design.nets[k].system.index[self._unknowns.observations[k].system.coordinates[j]]

    def _product(self, names: Iterable[str], factor: Formula = ONE) -> Formula:
        for name in names:
            factor = factor.by(self._variable(name))
        return factor

    def _image(self, formula: Formula) -> Formula:
        found = Formula(formula.factor)
        for atom, n in sorted(formula.exponents):
            if atom not in self._images and atom in self._atoms.bodies:
                self._images[atom] = self.ledger.sum_of(list(map(self._image, self._atoms.bodies[atom])))
            elif atom not in self._images:
                own = Formula(1, frozenset([(atom, 1)]))
                self._images[atom] = self._variable(next(name for name, x in self.known.items() if x == own))
            found = found.by(Formula(1, frozenset((v, m * n) for v, m in self._images[atom].exponents)))
        return found

    def _terms(self, line: Equation) -> Terms:
        return [self._product(monomial, self._image(c)) for monomial, c in line.items()]

    def _plain(self, x: Poly) -> Terms:
        return self._terms({monomial: Formula(c) for monomial, c in x.terms.items()})

    def _fact(self, line: Equation) -> int:
        return self._facts[id(line)][1]

    def _enter(self, line: Equation, parts: list[tuple[Terms, Equation]]) -> Equation:
        """The line that was tidied last, as a sum of these multiples."""
        earlier = [(multiple, self._fact(other)) for multiple, other in parts]
        self._facts[id(line)] = line, self.ledger.combine(self._terms(line), earlier, self._product(self._removed))
        return line

    def _tidied(self, terms: Iterable[tuple[Iterable[str], Formula]]) -> Equation:
        like: dict[Monomial, list[Formula]] = {}
        for variables, formula in terms:
            like.setdefault(tuple(sorted(variables)), []).append(formula)
        line = super()._tidied((monomial, formula) for monomial, each in like.items() for formula in each)
        before = next((monomial for monomial, each in like.items() if self._atoms.added(each)), ())
        self._removed = tuple((Counter(before) - Counter(next(iter(line), ()))).elements())
        return line

    def _assume(self, rule: Json, arguments: list[Json]) -> Equation:
        line, unknowns = super()._assume(rule, arguments), self._unknowns
        removed, (polynomial, factors) = self._removed, unknowns.cleared(rule, arguments)
        terms = self._plain(polynomial)
        if rule in ("covariance", "mean"):
            k, read = arguments[0], self._design.nets[arguments[0]].system.read
            other = option(f"{read(arguments[2])}%nat" if rule == "covariance" else None)
            multiplier = _expanded(list(map(self._plain, factors)))
            fact = self.ledger.assume(terms, f"Step {{}} {k} {read(arguments[1])} {other}", multiplier)
        elif rule == "regression":
            k, *places = arguments
            solved = self._regressions[k, *map(unknowns.observations[k].system.read, places)]
            fact = self.ledger.combine(terms, [([MINUS], solved)])
        else:
            fact = self.ledger.assume(terms, "Expansion")
        if removed:
            fact = self.ledger.combine(self._terms(line), [([ONE], fact)], self._product(removed))
        self._facts[id(line)] = line, fact
        return line

    def _insert(self, line: Equation) -> Equation:
        found = super()._insert(line)
        parts = [([ONE], line)]
        for monomial, c in line.items():
            coefficient = self._image(c)
            for k, x in enumerate(monomial):
                if x not in self._solved:
                    coefficient = self._product([x], coefficient)
                    continue
                solved, value = self._solved[x], self.known[x]
                multiple = self._product(monomial[k + 1 :], coefficient.by(MINUS)).by(self._image(solved[x,]), -1)
                parts.append(([multiple], solved))
                if value is None:
                    break
                coefficient = coefficient.by(self._image(value))
        return self._enter(found, parts)

    def _cancel(self, a: Equation, b: Equation, in_a: Monomial, in_b: Monomial) -> Equation:
        found, factor = super()._cancel(a, b, in_a, in_b), self._image(self._over(a[in_a], b[in_b]))
        for_a, for_b = ((Counter(m) - Counter(n)).elements() for m, n in ((in_b, in_a), (in_a, in_b)))
        return self._enter(found, [([self._product(for_a)], a), ([self._product(for_b, factor)], b)])

    def _substitute(self, a: Equation, b: Equation, x: str) -> Equation:
        """With b = s (u x - v), each (u x)^n - v^n is a multiple of b."""
        found = super()._substitute(a, b, x)
        slope = {tuple(y for y in monomial if y != x): c for monomial, c in b.items() if x in monomial}
        scale = self._image(slope[()]) if slope.keys() == {()} else ONE
        u = [term.by(scale, -1) for term in self._terms(slope)]
        v = [term.by(scale, -1).by(MINUS) for term in self._terms({m: c for m, c in b.items() if x not in m})]
        degree, multiple = max(monomial.count(x) for monomial in a), list[Formula]()
        for monomial, c in a.items():
            rest, n = self._product((y for y in monomial if y != x), self._image(c)), monomial.count(x)
            for k in range(n):
                outer = self._product([x] * k, rest.by(MINUS).by(scale, -1))
                multiple += times(_expanded([u] * (degree - n + k) + [v] * (n - 1 - k)), [outer])
        return self._enter(found, [(_expanded([u] * degree), a), (_collected(multiple), b)])

    def _solve(self, lines: list[Equation], variables: list[str]) -> None:
        """Coq solves for one variable at a time, so the system is made triangular."""
        super()._solve(lines, variables)
        if len(lines) == 1 and variables[0].startswith("#"):
            self._solved[variables[0]] = lines[0]
        pivots, left = [], list(lines)
        for x in variables:
            pivot = min((line for line in left if (x,) in line and self._atoms.residue(line[x,])), key=len)
            left = [
                self._cancel(line, pivot, (x,), (x,)) if (x,) in line else line for line in left if line is not pivot
            ]
            pivots.append((x, pivot))
        for x, pivot in reversed(pivots):
            self.ledger.deduce(self.number(x), Deduction("Solve", self._fact(pivot)))

    def _root(self, line: Equation, x: str, cited: list[Json]) -> None:
        super()._root(line, x, cited)
        found: dict[tuple[int, str], list[int]] = {(1, x): []}
        for sign, y in (waiting := list(found)):
            for k in cited:
                other, z = self._symmetries[k].image(y)
                if (sign * other, z) not in found:
                    found[sign * other, z] = [*found[sign, y], k]
                    waiting.append((sign * other, z))
        words = {sign * self._unknowns.residue(y) % self.ledger.modulus: word for (sign, y), word in found.items()}
        self.ledger.deduce(self.number(x), Deduction("Root", self._fact(line), list(words.values())[: len(max(line))]))

    def _branch(self, line: Equation, x: str, cited: list[Json], number: int) -> None:
        super()._branch(line, x, cited, number)
        self.ledger.deduce(self.number(x), Deduction(BRANCH, self._fact(line)))

    def _positive(self, line: Equation, x: str) -> None:
        super()._positive(line, x)
        self.positive.append(x)
        self.ledger.deduce(self.number(x), Deduction("Positive", self._fact(line)))

    def _regress(self, k: int, h: int) -> None:
        """The weights of a hidden coordinate on the observed ones, with the facts that they solve their equations."""
        unknowns, seen = self._unknowns, self._unknowns.observations[k].seen
        rows = {j: {i: self._variable(x) for i in (*seen, h) for x in unknowns.moment(k, i, j).variables} for j in seen}
        weights, facts = solve_regression(self.ledger, rows, h)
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
