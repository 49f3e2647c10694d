"""Following a derivation step by step, to see which variables it shows to be functions of the observed moments."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from .atoms import Atoms, Formula
from .echelon import independent
from .poly import Monomial, Poly
from .relabelling import Relabelling, orbit
from .strict import MAX_DEGREE, InvalidCertificate, Json, require, spend, typed, whole
from .twin import Twin
from .unknowns import Unknowns, never_negative, variables_of

Equation = dict[Monomial, Formula]  # its terms add up to zero


class Replay:
    """`gauged` has the variables that were fixed after a `free` step, and `branched` those after a `branch`."""

    def __init__(
        self, unknowns: Unknowns, symmetries: Sequence[Relabelling], twins: Sequence[Twin], labels: Sequence[str]
    ) -> None:
        self._unknowns, self._symmetries, self._twins, self._labels = unknowns, symmetries, twins, labels
        self._models = [observation.model for observation in unknowns.observations]
        self._atoms = Atoms(unknowns.point.modulus)
        self._equations: list[Equation | None] = []
        self._chosen: list[str] = []
        self.known: dict[str, Formula | None] = {}  # None is zero
        self.freed: list[str] = []
        self.gauged: set[str] = set()
        self.branched: set[str] = set()

    def follow(self, step: Json) -> None:
        rule, *arguments = typed(step, list, "a step")
        found = None
        match rule, arguments:
            case "insert", [a]:
                found = self._insert(self._line(a))
            case "cancel", [a, b, in_a, in_b]:
                found = self._cancel(self._line(a), self._line(b), self._monomial(in_a), self._monomial(in_b))
            case "substitute", [a, b, x]:
                found = self._substitute(self._line(a), self._line(b), self._unknowns.read(x))
            case "drop", [a, list(monomials)]:
                line = dict(self._line(a))
                for monomial in monomials:
                    self._atoms.require_zero(line.pop(self._monomial(monomial)))
                found = self._tidied(line.items())
            case "solve", [list(lines), list(variables)]:
                self._solve(list(map(self._line, lines)), list(map(self._unknowns.read, variables)))
            case "root", [a, x, list(cited)]:
                self._root(self._line(a), self._unknowns.read(x), cited)
            case "branch", [a, x, list(cited), twin]:
                self._branch(
                    self._line(a), self._unknowns.read(x), cited, whole(twin, 0, len(self._twins) - 1, "a twin")
                )
            case "positive", [a, x]:
                self._positive(self._line(a), self._unknowns.read(x))
            case "free", [str(label)] if label in self._labels:
                self.freed.append(label)
                self._choose(*variables_of(self._models, label))
            case _:
                found = self._assume(rule, arguments)
        self._equations.append(found)

    def _line(self, number: Json) -> Equation:
        found = self._equations[whole(number, 0, len(self._equations) - 1, "an earlier step")]
        if not found:
            raise InvalidCertificate("a step uses one that gives no equation")
        return found

    def _monomial(self, variables: Json) -> Monomial:
        return tuple(sorted(map(self._unknowns.read, typed(variables, list, "a monomial"))))

    def _tidied(self, terms: Iterable[tuple[Iterable[str], Formula]]) -> Equation:
        """Like terms are added. A variable that divides them all is removed, if it is not zero at the point."""
        like: dict[Monomial, list[Formula]] = {}
        for variables, formula in terms:
            monomial = tuple(sorted(variables))
            spend(1 + len(monomial))
            require(len(monomial) <= MAX_DEGREE, "an equation's degree is past the limit of size")
            like.setdefault(monomial, []).append(formula)
        line = {monomial: total for monomial, each in like.items() if (total := self._atoms.added(each))}
        first = next(iter(line), ())
        common = Counter({x: min(monomial.count(x) for monomial in line) for x in first})
        common = Counter({x: n for x, n in common.items() if n and self._unknowns.residue(x)})
        return {tuple((Counter(monomial) - common).elements()): c for monomial, c in line.items()} if common else line

    def _assume(self, rule: Json, arguments: list[Json]) -> Equation:
        polynomial = self._unknowns.equation(rule, arguments)
        for name in sorted(polynomial.variables - self.known.keys()):
            if self._unknowns.is_seen(name):
                self.known[name] = self._atoms.new(self._unknowns.residue(name))
        return self._tidied((monomial, Formula(c)) for monomial, c in polynomial.terms.items())

    def _insert(self, line: Equation) -> Equation:
        terms = []
        for monomial, c in line.items():
            values = [self.known[x] for x in monomial if x in self.known]
            if None not in values:
                for value in filter(None, values):
                    c = c.by(value)
                terms.append(([x for x in monomial if x not in self.known], c))
        return self._tidied(terms)

    def _over(self, top: Formula, bottom: Formula) -> Formula:
        """-top / bottom."""
        require(self._atoms.residue(bottom), "a step divides by what is zero at the point")
        return Formula(-top.factor, top.exponents).by(bottom, -1)

    def _cancel(self, a: Equation, b: Equation, in_a: Monomial, in_b: Monomial) -> Equation:
        factor = self._over(a[in_a], b[in_b])
        for_a, for_b = (tuple((Counter(m) - Counter(n)).elements()) for m, n in ((in_b, in_a), (in_a, in_b)))
        terms = [(monomial + for_a, c) for monomial, c in a.items()]
        return self._tidied(terms + [(monomial + for_b, c.by(factor)) for monomial, c in b.items()])

    def _substitute(self, a: Equation, b: Equation, x: str) -> Equation:
        """With b = u x + v, the power of u that clears a at x = -v / u, times that."""
        require(max(monomial.count(x) for monomial in b) == 1, "a substitution is not linear")
        u = {tuple(y for y in monomial if y != x): c for monomial, c in b.items() if x in monomial}
        scale = u[()] if u.keys() == {()} else Formula(1)
        v = {monomial: self._over(c, scale) for monomial, c in b.items() if x not in monomial}
        u = {monomial: c.by(scale, -1) for monomial, c in u.items()}
        degree, powers = max(monomial.count(x) for monomial in a), dict[int, Equation]()
        for n in sorted({monomial.count(x) for monomial in a}):
            powers[n] = {(): Formula(1)}
            for factor in [v] * n + [u] * (degree - n):
                like: dict[Monomial, list[Formula]] = {}
                for m, c in powers[n].items():
                    for other, d in factor.items():
                        like.setdefault(tuple(sorted(m + other)), []).append(c.by(d))
                powers[n] = {m: total for m, each in like.items() if (total := self._atoms.added(each))}
        return self._tidied(
            ([*(y for y in monomial if y != x), *other], c.by(d))
            for monomial, c in a.items()
            for other, d in powers[monomial.count(x)].items()
        )

    def _solve(self, lines: list[Equation], variables: list[str]) -> None:
        columns = {(x,) for x in variables}
        is_square = 0 < len(lines) == len(variables) == len(columns)
        require(is_square and all(line.keys() - {()} <= columns for line in lines), "a system is not linear and square")
        rows = [{monomial: self._atoms.residue(c) for monomial, c in line.items() if monomial} for line in lines]
        require(independent(rows, self._unknowns.point.modulus), "a system is singular at the point")
        self._fix(*variables)
        if len(lines) == 1 and variables[0].startswith("#"):  # only a parameter becomes an atom of its own
            (line,), (x,) = lines, variables
            self.known[x] = self._over(line[()], line[x,]) if () in line else None

    def _orbit(self, line: Equation, x: str, cited: list[Json]) -> set[tuple[int, str]]:
        """The roots of a line in x alone that symmetries give. Those must keep the earlier choices."""
        require({y for monomial in line for y in monomial} == {x}, "a root needs an equation in one variable")
        require(self._atoms.residue(line[max(line)]), "the leading coefficient is zero at the point")
        generators = [self._symmetries[whole(k, 0, len(self._symmetries) - 1, "a symmetry")] for k in cited]
        require(all(g.image(y) == (1, y) for g in generators for y in self._chosen), "a symmetry undoes a choice")
        return orbit(x, generators)

    def _root(self, line: Equation, x: str, cited: list[Json]) -> None:
        residue, p = self._unknowns.residue, self._unknowns.point.modulus
        values = {sign * residue(y) % p for sign, y in self._orbit(line, x, cited)}
        require(len(values) >= len(max(line)) > 1, "the symmetries do not give every root")
        self._choose(x)

    def _branch(self, line: Equation, x: str, cited: list[Json], number: int) -> None:
        """The roots are x and its value at a twin, or those and their negatives."""
        roots, twin = self._orbit(line, x, cited), self._twins[number]
        require(roots <= {(1, x), (-1, x)} and len(max(line)) == 2 * len(roots), "the twin does not give every root")
        require(self._unknowns.residue(x) and twin.moves(Poly.of(x), Poly.of(1)), "the twin gives the same root")
        require(len(roots) == 1 or twin.moves(Poly.of(x) * x, Poly.of(1)), "the twin gives the same roots")
        require(
            not self.branched and all(twin.keeps(Poly.of(y), Poly.of(1)) for y in self._chosen),
            "a twin undoes a choice",
        )
        self.branched.add(x)
        self._choose(x)

    def _positive(self, line: Equation, x: str) -> None:
        require(line.keys() == {(), (x, x)} and self._atoms.residue(line[x, x]), "a square is not determined")
        require(x in never_negative(self._models) and not (self.freed or self.branched), f"{x!r} may be negative")
        self._choose(x)

    def _choose(self, *variables: str) -> None:
        self._fix(*variables)
        self._chosen += variables

    def _fix(self, *variables: str) -> None:
        for x in variables:
            require(x not in self.known, f"{x!r:.60} is fixed twice")
            self.known[x] = self._atoms.new(self._unknowns.residue(x))
        self.gauged.update(variables if self.freed else ())
        self.branched.update(variables if self.branched else ())
