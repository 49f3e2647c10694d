"""Checking the `steps` of a global certificate, to see which variables are functions of the observed moments.

A step is a list: the name of a rule, and then its arguments. It refers to an earlier step by its place. The checker
computes the result of each step itself, and maintains two facts. Every equation holds for almost all parameter values.
And every coefficient is *known*: a function of the observed moments and of the choices so far.

In the instrument model, these steps show that the effect `y~x` is known:

    0  ["covariance", 0, ["z", 0], ["y", 0]]      K_zy - b K_zx = 0, an equation of the model
    1  ["insert", 0]                              the same, with K_zy and K_zx as coefficients
    2  ["solve", [1], ["y~x"]]                    b is known, as its coefficient is not zero at the point

The rules `root`, `branch`, `positive` and `free` make a *choice* among several values. `uniqueness.py` explains what
each choice means for the verdicts.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from .coefficients import Formula, Subexpressions
from .echelon import independent
from .poly import Monomial, Poly
from .strict import MAX_DEGREE, InvalidCertificate, Json, require, spend, typed, whole
from .symmetry import Symmetry, orbit
from .twin import Twin
from .unknowns import Unknowns, never_negative, variables_of

Equation = dict[Monomial, Formula]  # the coefficient of each monomial; the terms add up to zero


class DerivationChecker:
    """Follows the steps one at a time, and raises at the first that is not valid.

    `known` has the formula of each known variable. `freed` lists the coordinates of the `free` steps. `after_free`
    holds the variables that became known at or after such a step, and `after_branch` those at or after a `branch`.
    """

    def __init__(
        self, unknowns: Unknowns, symmetries: Sequence[Symmetry], twins: Sequence[Twin], labels: Sequence[str]
    ) -> None:
        self._unknowns, self._symmetries, self._twins, self._labels = unknowns, symmetries, twins, labels
        self._models = [observation.model for observation in unknowns.observations]
        self._subexpressions = Subexpressions(unknowns.point.modulus)
        self._equations: list[Equation | None] = []
        self._chosen: list[str] = []
        self.known: dict[str, Formula | None] = {}  # None is zero
        self.freed: list[str] = []
        self.after_free: set[str] = set()
        self.after_branch: set[str] = set()

    def follow(self, step: Json) -> None:
        """Check one step, and keep its equation if it gives one."""
        rule, *arguments = typed(step, list, "a step")
        found = None
        match rule, arguments:
            case "insert", [a]:
                found = self._insert(self._earlier_equation(a))
            case "cancel", [a, b, in_a, in_b]:
                found = self._cancel(
                    self._earlier_equation(a), self._earlier_equation(b), self._monomial(in_a), self._monomial(in_b)
                )
            case "substitute", [a, b, x]:
                found = self._substitute(self._earlier_equation(a), self._earlier_equation(b), self._unknowns.read(x))
            case "drop", [a, list(monomials)]:
                equation = dict(self._earlier_equation(a))
                for monomial in monomials:
                    self._subexpressions.require_zero(equation.pop(self._monomial(monomial)))
                found = self._normalised(equation.items())
            case "solve", [list(equations), list(variables)]:
                self._solve(list(map(self._earlier_equation, equations)), list(map(self._unknowns.read, variables)))
            case "root", [a, x, list(cited)]:
                self._root(self._earlier_equation(a), self._unknowns.read(x), cited)
            case "branch", [a, x, list(cited), twin]:
                self._branch(
                    self._earlier_equation(a),
                    self._unknowns.read(x),
                    cited,
                    whole(twin, 0, len(self._twins) - 1, "a twin"),
                )
            case "positive", [a, x]:
                self._positive(self._earlier_equation(a), self._unknowns.read(x))
            case "free", [str(label)] if label in self._labels:
                self.freed.append(label)
                self._choose(*variables_of(self._models, label))
            case _:
                found = self._assume(rule, arguments)
        self._equations.append(found)

    def _earlier_equation(self, number: Json) -> Equation:
        """The equation of the earlier step with this number."""
        found = self._equations[whole(number, 0, len(self._equations) - 1, "an earlier step")]
        if not found:
            raise InvalidCertificate("a step uses one that gives no equation")
        return found

    def _monomial(self, variables: Json) -> Monomial:
        return tuple(sorted(map(self._unknowns.read, typed(variables, list, "a monomial"))))

    def _normalised(self, terms: Iterable[tuple[Iterable[str], Formula]]) -> Equation:
        """Make an equation of these terms. Like terms are added, and a variable that divides them all is divided out.

        That division needs the variable to be nonzero at the point, and so for almost all values.
        """
        like: dict[Monomial, list[Formula]] = {}
        for variables, formula in terms:
            monomial = tuple(sorted(variables))
            spend(1 + len(monomial))
            require(len(monomial) <= MAX_DEGREE, "an equation's degree is past the limit of size")
            like.setdefault(monomial, []).append(formula)
        equation = {monomial: total for monomial, each in like.items() if (total := self._subexpressions.added(each))}
        first = next(iter(equation), ())
        common = Counter({x: min(monomial.count(x) for monomial in equation) for x in first})
        common = Counter({x: n for x, n in common.items() if n and self._unknowns.residue(x)})
        return (
            {tuple((Counter(monomial) - common).elements()): c for monomial, c in equation.items()}
            if common
            else equation
        )

    def _assume(self, rule: Json, arguments: list[Json]) -> Equation:
        """Take an equation of the model. Each observed moment in it becomes known."""
        polynomial = self._unknowns.equation(rule, arguments)
        for name in sorted(polynomial.variables - self.known.keys()):
            if self._unknowns.is_observed(name):
                self.known[name] = self._subexpressions.new(self._unknowns.residue(name))
        return self._normalised((monomial, Formula(c)) for monomial, c in polynomial.terms.items())

    def _insert(self, equation: Equation) -> Equation:
        """The rule `insert`: move the known variables into the coefficients."""
        terms = []
        for monomial, c in equation.items():
            values = [self.known[x] for x in monomial if x in self.known]
            if None not in values:
                for value in filter(None, values):
                    c = c.by(value)
                terms.append(([x for x in monomial if x not in self.known], c))
        return self._normalised(terms)

    def _negated_quotient(self, top: Formula, bottom: Formula) -> Formula:
        """Return -top / bottom. The divisor must be nonzero at the point."""
        require(self._subexpressions.residue(bottom), "a step divides by what is zero at the point")
        return Formula(-top.factor, top.exponents).by(bottom, -1)

    def _cancel(self, a: Equation, b: Equation, in_a: Monomial, in_b: Monomial) -> Equation:
        """The rule `cancel`: add a multiple of a to a multiple of b, so that their terms `in_a` and `in_b` cancel."""
        factor = self._negated_quotient(a[in_a], b[in_b])
        for_a, for_b = (tuple((Counter(m) - Counter(n)).elements()) for m, n in ((in_b, in_a), (in_a, in_b)))
        terms = [(monomial + for_a, c) for monomial, c in a.items()]
        return self._normalised(terms + [(monomial + for_b, c.by(factor)) for monomial, c in b.items()])

    def _substitute(self, a: Equation, b: Equation, x: str) -> Equation:
        """The rule `substitute`: with b = u x + v, put x = -v / u into a, and multiply by a power of u to clear it."""
        require(max(monomial.count(x) for monomial in b) == 1, "a substitution is not linear")
        u = {tuple(y for y in monomial if y != x): c for monomial, c in b.items() if x in monomial}
        scale = u[()] if u.keys() == {()} else Formula(1)
        v = {monomial: self._negated_quotient(c, scale) for monomial, c in b.items() if x not in monomial}
        u = {monomial: c.by(scale, -1) for monomial, c in u.items()}
        degree, powers = max(monomial.count(x) for monomial in a), dict[int, Equation]()
        for n in sorted({monomial.count(x) for monomial in a}):
            powers[n] = {(): Formula(1)}
            for factor in [v] * n + [u] * (degree - n):
                like: dict[Monomial, list[Formula]] = {}
                for m, c in powers[n].items():
                    for other, d in factor.items():
                        like.setdefault(tuple(sorted(m + other)), []).append(c.by(d))
                powers[n] = {m: total for m, each in like.items() if (total := self._subexpressions.added(each))}
        return self._normalised(
            ([*(y for y in monomial if y != x), *other], c.by(d))
            for monomial, c in a.items()
            for other, d in powers[monomial.count(x)].items()
        )

    def _solve(self, equations: list[Equation], variables: list[str]) -> None:
        """The rule `solve`: a square linear system that is regular at the point makes its unknowns known.

        Its determinant is a function of what is known and is not zero, so Cramer's rule gives a formula for each
        unknown.
        """
        columns = {(x,) for x in variables}
        is_square = 0 < len(equations) == len(variables) == len(columns)
        require(
            is_square and all(equation.keys() - {()} <= columns for equation in equations),
            "a system is not linear and square",
        )
        rows = [
            {monomial: self._subexpressions.residue(c) for monomial, c in equation.items() if monomial}
            for equation in equations
        ]
        require(independent(rows, self._unknowns.point.modulus), "a system is singular at the point")
        self._fix(*variables)
        if len(equations) == 1 and variables[0].startswith("#"):  # only a parameter gets its own subexpression
            (equation,), (x,) = equations, variables
            self.known[x] = self._negated_quotient(equation[()], equation[x,]) if () in equation else None

    def _orbit(self, equation: Equation, x: str, cited: list[Json]) -> set[tuple[int, str]]:
        """The signed variables that the cited symmetries take x to. Each is a root of the equation, which is in x
        alone.

        That is so because the symmetries keep the moments and the earlier choices, and hence the coefficients.
        """
        require({y for monomial in equation for y in monomial} == {x}, "a root needs an equation in one variable")
        require(self._subexpressions.residue(equation[max(equation)]), "the leading coefficient is zero at the point")
        generators = [self._symmetries[whole(k, 0, len(self._symmetries) - 1, "a symmetry")] for k in cited]
        require(all(g.image(y) == (1, y) for g in generators for y in self._chosen), "a symmetry undoes a choice")
        return orbit(x, generators)

    def _root(self, equation: Equation, x: str, cited: list[Json]) -> None:
        """The rule `root`: x is known up to symmetry, if its orbit has as many distinct values as the equation's
        degree.
        """
        residue, p = self._unknowns.residue, self._unknowns.point.modulus
        values = {sign * residue(y) % p for sign, y in self._orbit(equation, x, cited)}
        require(len(values) >= len(max(equation)) > 1, "the symmetries do not give every root")
        self._choose(x)

    def _branch(self, equation: Equation, x: str, cited: list[Json], number: int) -> None:
        """The rule `branch`: the roots are x and its value at a twin, or those two and their negatives."""
        roots, twin = self._orbit(equation, x, cited), self._twins[number]
        require(
            roots <= {(1, x), (-1, x)} and len(max(equation)) == 2 * len(roots), "the twin does not give every root"
        )
        require(self._unknowns.residue(x) and twin.moves(Poly.of(x), Poly.of(1)), "the twin gives the same root")
        require(len(roots) == 1 or twin.moves(Poly.of(x) * x, Poly.of(1)), "the twin gives the same roots")
        require(
            not self.after_branch and all(twin.keeps(Poly.of(y), Poly.of(1)) for y in self._chosen),
            "a twin undoes a choice",
        )
        self.after_branch.add(x)
        self._choose(x)

    def _positive(self, equation: Equation, x: str) -> None:
        """The rule `positive`: if x² is known and x is never negative, then x is known.

        It is refused after `free` or `branch`, since those may compare θ with values that are not admissible.
        """
        require(
            equation.keys() == {(), (x, x)} and self._subexpressions.residue(equation[x, x]),
            "a square is not determined",
        )
        require(x in never_negative(self._models) and not (self.freed or self.after_branch), f"{x!r} may be negative")
        self._choose(x)

    def _choose(self, *variables: str) -> None:
        """Make these variables known by a choice, which later symmetries and twins must keep."""
        self._fix(*variables)
        self._chosen += variables

    def _fix(self, *variables: str) -> None:
        """Make these variables known. Only their residues are needed later, so no formula is stored."""
        for x in variables:
            require(x not in self.known, f"{x!r:.60} is fixed twice")
            self.known[x] = self._subexpressions.new(self._unknowns.residue(x))
        self.after_free.update(variables if self.freed else ())
        self.after_branch.update(variables if self.after_branch else ())
