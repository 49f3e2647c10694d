"""Equations in the unknown variables with known coefficients, the rules that derive more, and what they have fixed."""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, reduce
from itertools import count, takewhile

from gbn_sym._core.utilities.type_aliases import Json

from ..budget import Unlucky, spend
from ..rings.polynomials import Monomial, product, without
from .knowns import Atom, Known, Knowns, Product
from .relations import Relation, Relations
from .zero_test import Ghosts

_TERM = 12  # small operations in one product of coefficients


class Line:
    """One step. Its `terms` add up to zero, and a step that fixes variables has none.

    `step` is as in a certificate, but with lines and the numbers of variables. `needs` has all that it rests on.
    """

    def __init__(self, serial: int, step: Sequence[Json], needs: Sequence[Line], terms: dict[Monomial, Known]) -> None:
        self.serial, self.step, self.needs, self.terms = serial, step, needs, terms

    @cached_property
    def variables(self) -> frozenset[int]:
        return frozenset(x for monomial in self.terms for x in monomial)

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @cached_property
    def is_void(self) -> bool:
        """Whether it says nothing: at the point, all its coefficients are zero."""
        return not any(c.residue for c in self.terms.values())

    def __hash__(self) -> int:
        return self.serial  # so that sets of lines have one order in every run


class Derivation:
    """`known` holds the fixed variables, with None for zero. `pins` are those that were chosen among several values."""

    def __init__(self, relations: Relations) -> None:
        self.relations = relations
        self.knowns = Knowns(relations.point.prime)
        self.ghosts = Ghosts(self.knowns, 500)
        self.known: dict[int, Known | None] = {}
        self.fixed_by: dict[int, Line] = {}
        self.pins: list[Line] = []
        self.work = 0
        self._serials = count(1)
        self._met: set[int] = set()

    @property
    def chosen(self) -> list[int]:
        """The variables that the `pins` fixed, in order."""
        return [x for x, line in self.fixed_by.items() if line in self.pins]

    def _line(self, step: Sequence[Json], needs: Sequence[Line], parts: Mapping[Monomial, Sequence[Known]]) -> Line:
        """Like terms are added, and a factor of them all is removed if it is not zero."""
        work = 1 + sum(map(len, parts.values()))
        spend(work * _TERM)
        self.work += work
        terms = {monomial: c for monomial, each in parts.items() if (c := self.knowns.total(each))}
        if terms and () not in terms:
            common = reduce(lambda a, b: without(a, without(a, b)), terms)
            if common := tuple(x for x in common if self.relations.residue(x)):
                terms = {without(monomial, common): c for monomial, c in terms.items()}
        return Line(next(self._serials), step, needs, terms)

    def without_ghosts(self, line: Line) -> Line:
        """Highest terms first, up to the first that cannot be proved zero."""
        ghosts = [] if line.is_void else [monomial for monomial, c in line.terms.items() if not c.residue]
        ghosts.sort(key=lambda monomial: (len(monomial), monomial), reverse=True)
        before = self.ghosts.work
        dropped = list(takewhile(lambda monomial: self.ghosts.is_zero(line.terms[monomial]), ghosts))
        self.work += (self.ghosts.work - before) // _TERM
        if dropped:
            return self._line(
                ["drop", line, dropped], [line], {m: [c] for m, c in line.terms.items() if m not in dropped}
            )
        return line

    def assume(self, relation: Relation) -> Line:
        parts = {monomial: [self.knowns.number(c)] for monomial, c in relation.polynomial.items()}
        line = self._line(relation.step, (), parts)
        for x in sorted(line.variables - self._met):
            if self.relations.is_given(x):
                self.known[x] = self.knowns.named(Atom("given", x), self.relations.residue(x))
        self._met |= line.variables
        return line

    def insert(self, line: Line) -> Line:
        """With the variables that are known by now in its coefficients."""
        known = self.known
        if not any(x in known for x in line.variables):
            return line
        parts = defaultdict(list)
        for monomial, c in line.terms.items():
            factors = [known[x] for x in monomial if x in known]
            if None not in factors:
                rest = tuple(x for x in monomial if x not in known)
                parts[rest].append(reduce(Known.times, filter(None, factors), c))
        needs = [self.fixed_by[x] for x in line.variables if x in self.fixed_by]
        return self._line(["insert", line], [line, *needs], parts)

    def cancel(self, a: Line, b: Line, in_a: Monomial, in_b: Monomial) -> Line:
        """The combination of a and b, each times a monomial, in which these two terms cancel."""
        left, right, factor = without(in_b, in_a), without(in_a, in_b), a.terms[in_a].over(b.terms[in_b]).negated()
        parts = defaultdict(list, {product(m, left): [c] for m, c in a.terms.items() if m != in_a})
        for monomial, c in b.terms.items():
            if monomial != in_b:
                parts[product(monomial, right)].append(c.times(factor))
        return self.without_ghosts(self._line(["cancel", a, b, in_a, in_b], [a, b], parts))

    def substitute(self, a: Line, b: Line, x: int) -> Line:
        """b is u x + v. This is a at x = -v / u, times a power of u."""
        u = {without(m, (x,)): c for m, c in b.terms.items() if x in m}
        v = {m: c.negated() for m, c in b.terms.items() if x not in m}
        if list(u) == [()]:
            u, v = {(): self.knowns.one}, {m: c.over(u[()]) for m, c in v.items()}
        degree = max(monomial.count(x) for monomial in a.terms)
        factors: dict[int, dict[Monomial, Known]] = {}
        parts = defaultdict(list)
        for monomial, c in a.terms.items():
            if (n := monomial.count(x)) not in factors:
                factors[n] = reduce(self._times, [v] * n + [u] * (degree - n))
            rest = without(monomial, (x,) * n)
            for other, factor in factors[n].items():
                parts[product(rest, other)].append(c.times(factor))
        return self.without_ghosts(self._line(["substitute", a, b, x], [a, b], parts))

    def _times(self, a: Mapping[Monomial, Known], b: Mapping[Monomial, Known]) -> dict[Monomial, Known]:
        spend(len(a) * len(b) * _TERM)
        self.work += len(a) * len(b)
        parts = defaultdict(list)
        for m, x in a.items():
            for n, y in b.items():
                parts[product(m, n)].append(x.times(y))
        return {monomial: c for monomial, each in parts.items() if (c := self.knowns.total(each))}

    def solve(self, lines: Sequence[Line], variables: Sequence[int]) -> None:
        """As many independent linear equations as variables."""
        step = self._fixing(["solve", lines, variables], lines, variables)
        if len(lines) > 1:
            columns = [*((x,) for x in variables), ()]
            parts = tuple(_product(line.terms.get(column)) for line in lines for column in columns)
            for column, x in enumerate(variables):
                self._name(Atom("solution", x, parts, column))
            return
        (x,), terms = variables, step.needs[0].terms
        value = terms[()].over(terms[x,]).negated() if () in terms else None
        if (value.residue if value else 0) != self.relations.residue(x):
            raise Unlucky("a formula does not hold at the point, which is a fault in the prover")
        self.known[x] = value
        name = self.relations.variables[x]
        if isinstance(name, str) and name[0] != "#":  # later formulas may refer to a parameter by its name
            self._name(Atom("value", x, (_product(value),)))

    def choose(self, step: Sequence[Json], line: Line, x: int) -> None:
        """Take x to be one root of a line in x alone. `step` says why the others do not matter."""
        self.pins.append(self._fixing(step, [line, *self.pins], [x]))
        self._name(Atom("root", x, tuple(_product(line.terms.get((x,) * n)) for n in range(line.degree + 1))))

    def release(self, label: str) -> None:
        """Treat as known a coordinate that a gauge can give any value."""
        variables = self.relations.of_label(label)
        self.pins.append(self._fixing(["free", label], [*self.pins], variables))
        for x in variables:
            self._name(Atom("free", x))

    def copy(self) -> Derivation:
        """One that goes on by itself from here."""
        other = copy.copy(self)
        other.known, other.fixed_by = dict(self.known), dict(self.fixed_by)
        other.pins, other._met = list(self.pins), set(self._met)
        return other

    def _fixing(self, step: Sequence[Json], needs: Sequence[Line], variables: Iterable[int]) -> Line:
        line = self._line(step, needs, {})
        self.fixed_by.update(dict.fromkeys(variables, line))
        return line

    def _name(self, atom: Atom) -> None:
        assert atom.variable is not None
        self.known[atom.variable] = self.knowns.named(atom, self.relations.residue(atom.variable))

    def behind(self, variables: Iterable[int]) -> list[Line]:
        """The steps that fixing these variables took, in order."""
        found, waiting = set(), [self.fixed_by[x] for x in variables]
        while waiting:
            if (line := waiting.pop()) not in found:
                found.add(line)
                waiting += line.needs
        return sorted(found, key=lambda line: line.serial)

    def written(self, lines: Sequence[Line]) -> list[Json]:
        """These steps as a certificate holds them."""
        place, name = {line: k for k, line in enumerate(lines)}, self.relations.written
        steps: list[Json] = []
        for line in lines:
            match line.step:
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


def _product(known: Known | None) -> Product:
    return (known.ratio, known.powers) if known else (0, ())
