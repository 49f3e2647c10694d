"""The formulas that a derivation found, as plain data: to show in SymPy, or to evaluate at given moments."""

from __future__ import annotations

import random
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import mpmath
import sympy

from gbn_sym._core.errors import DataError, GbnError, SingularError
from gbn_sym._core.model.structure import Coordinate
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..proof.functions import symbol_of
from .interpreter import Interpreter
from .knowns import Atom, Product, Ratio
from .precision import DIGITS, MP
from .relations import Variable

_INLINE = 40  # symbols, up to which a quantity is written out wherever it stands
_ROUNDING_MARGIN = 100  # times the effect of one random perturbation, which may by chance be small
_INVERSES = {"exp": sympy.log, "log": sympy.exp, "sqrt": lambda x: x**2}
largest_root = sympy.Function("largest_root")


class NamedMoment(NamedTuple):
    name: str
    experiment: int
    first: Coordinate
    second: Coordinate | None  # None for a mean


Lookup = Callable[[int, Coordinate, Coordinate | None], tuple[mpmath.mpf, mpmath.mpf]]


@dataclass(frozen=True)
class FormulaSheet:
    """`results` has what each reported name is made of: one variable, or an angle's cosine and sine."""

    atoms: dict[int, Atom]
    variables: dict[int, Variable]
    moments: dict[int, NamedMoment]
    results: dict[str, dict[Variable, Product]]
    arbitrary: dict[int, Fraction]  # the value of each variable that a gauge leaves free
    branch: int | None = None  # the variable whose two roots no symmetry relates, so that only one may be admissible

    @cached_property
    def shown(self) -> tuple[dict[str, sympy.Expr], dict[str, sympy.Basic]]:
        """Each name's formula, and the condition under which it holds."""
        writer = _Writer(self)
        writer.run(self.atoms)
        for name in self.results:
            writer.report(name)
        return writer.formulas, writer.conditions

    def solutions(self, moment: Lookup) -> list[dict[str, float]]:
        """The real values at each root of `branch`, admissible or not. `moment` gives a value and its rounding error.

        If there are targets, other names that fail are left out. Values that are zero but for rounding are also
        offered as exact zeros, since a variance of -1e-17 is not admissible.
        """
        found, errors = list[dict[str, float]](), list[GbnError]()
        given, rng = {x: moment(*named[1:]) for x, named in self.moments.items()}, random.Random(0)
        perturbed = {x: value + rng.uniform(-1, 1) * error for x, (value, error) in given.items()}
        for sign in (1,) if self.branch is None else (1, -1):
            moved = _AtMoments(self, perturbed, sign)
            exact = _AtMoments(self, {x: value for x, (value, _) in given.items()}, sign, moved)
            try:
                values = self._real_values(exact)
            except (DataError, SingularError) as error:
                errors.append(error)
                continue
            zeros = [a for a, x in values.items() if abs(x) < _ROUNDING_MARGIN * abs(x - moved.result(a))]
            found += [values, values | dict.fromkeys(zeros, 0.0)] if zeros else [values]
        if not found:
            raise errors[0]
        return sorted(found, key=len, reverse=True)

    def _real_values(self, at: _AtMoments) -> dict[str, float]:
        values = {name: at.result(name) for name in self.results}
        found = {name: float(x.real) for name, x in values.items() if abs(x.imag) <= 1e-20 * (1 + abs(x))}
        if failed := [name for name in self.targets or self.results if name not in found]:
            name = min(failed, key=lambda name: [powers for _, powers in self.results[name].values()])
            if MP.isnan(values[name]):
                raise SingularError(f"a denominator in the formula for {name} is zero at these moments; see conditions")
            raise DataError(f"the formula for {name} is not real at these moments, so the model cannot give them")
        for name in found:
            if (root := self.results[name].get(f"sqrt({name})")) and at.product(root).real < 0:
                raise DataError(
                    f"the formula for sqrt({name}) is negative at these moments, so the model cannot give them"
                )
        return found

    @property
    def targets(self) -> list[str]:
        """The names of the function, or of the entries of the effect."""
        return [name for name, parts in self.results.items() if not all(isinstance(x, str) for x in parts)]


def coordinate_from(label: str, parts: Mapping[Variable, sympy.Expr]) -> sympy.Expr:
    """A coordinate in terms of the variables that stand for it."""
    if len(parts) == 2:
        return sympy.atan2(parts[f"sin({label})"], parts[f"cos({label})"])
    ((variable, value),) = parts.items()
    return value if variable == label or not isinstance(variable, str) else _INVERSES[variable.partition("(")[0]](value)


class _OnSheet(Interpreter):
    def __init__(self, sheet: FormulaSheet) -> None:
        super().__init__()
        self._sheet = sheet

    def constant(self, value: sympy.Expr) -> Scalar:
        raise NotImplementedError

    def moment(self, x: int) -> Scalar:
        raise NotImplementedError

    def leaf(self, number: int, atom: Atom) -> Scalar | None:
        if atom.variable is None or atom.kind not in ("given", "free"):
            return None
        if atom.kind == "free":
            return self.number(self._sheet.arbitrary[atom.variable])
        variable = self._sheet.variables[atom.variable]
        return self.constant(symbol_of(variable, ())) if isinstance(variable, str) else self.moment(atom.variable)


class _AtMoments(_OnSheet):
    """A division gives NaN if it is by zero, or by what is quite another number at the `moved` moments."""

    def __init__(
        self, sheet: FormulaSheet, moments: Mapping[int, mpmath.mpf], sign: int, moved: _AtMoments | None = None
    ) -> None:
        """`sign` is that of the square root in the quadratic formula for the sheet's `branch`."""
        super().__init__(sheet)
        self._moments, self._sign, self._moved = moments, sign, moved
        self._pivots: dict[int, Scalar] = {}
        self.run(sheet.atoms)

    def _is_regular(self, number: int, pivot: Scalar) -> bool:
        self._pivots[number] = pivot
        other = self._moved._pivots.get(number, pivot) if self._moved else pivot
        return bool(abs(pivot - other) < abs(pivot) / 10)

    def number(self, ratio: Ratio) -> mpmath.mpf:
        return MP.mpf(ratio.numerator) / ratio.denominator

    def constant(self, value: sympy.Expr) -> mpmath.mpf:
        return MP.mpf(value.evalf(DIGITS))

    def moment(self, x: int) -> mpmath.mpf:
        return self._moments[x]

    def product(self, product: Product) -> Scalar:
        for atom in (atom for atom, n in product[1] if n < 0):
            other = self._moved.values[atom] if self._moved else self.values[atom]
            if not abs(self.values[atom] - other) < abs(self.values[atom]) / 10:
                return MP.nan
        return super().product(product)

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        if not self._is_regular(number, coefficients[-1]) or any(map(MP.isnan, coefficients)):
            return MP.nan
        if len(coefficients) == 3:
            half = coefficients[1] / coefficients[2] / 2
            sign = self._sign if self._sheet.atoms[number].variable == self._sheet.branch else 1
            return sign * MP.sqrt(half**2 - coefficients[0] / coefficients[2]) - half
        if not any(coefficients[1::2]):
            return MP.sqrt(self.root(number, coefficients[::2]))
        with suppress(mpmath.libmp.NoConvergence):  # as at a repeated root
            roots = MP.polyroots(coefficients[::-1], maxsteps=500, extraprec=600)
            return max(roots, key=lambda x: (abs(MP.im(x)) < 1e-30 * abs(x), MP.re(x)))
        return MP.nan

    def solve(self, number: int, rows: list[list[Scalar]]) -> Sequence[Scalar]:
        matrix = MP.matrix([row[:-1] for row in rows])
        if not any(MP.isnan(x) for row in rows for x in row) and self._is_regular(number, MP.det(matrix)):
            return MP.lu_solve(matrix, [-row[-1] for row in rows])
        return [MP.nan] * len(rows)

    def result(self, name: str) -> Scalar:
        parts = {variable: self.product(product) for variable, product in self._sheet.results[name].items()}
        if any(map(MP.isnan, parts.values())):
            return MP.nan
        if len(parts) == 1 and not (isinstance(variable := next(iter(parts)), str) and variable != name):
            return parts[variable]
        return MP.mpmathify(coordinate_from(name, {key: sympy.N(x, DIGITS) for key, x in parts.items()}).evalf(DIGITS))


class _Writer(_OnSheet):
    """A parameter stands in later formulas by its name. So does a long quantity, as `_1`, `_2`, ..."""

    def __init__(self, sheet: FormulaSheet) -> None:
        super().__init__(sheet)
        self.formulas: dict[str, sympy.Expr] = {}
        self.conditions: dict[str, sympy.Basic] = {}
        self._lengths: dict[int, int] = {}
        self._divisors: dict[int, list[sympy.Expr]] = {}
        self._determinants: dict[tuple[Product, ...], sympy.Expr] = {}
        self._helpers = 0

    def number(self, ratio: Ratio) -> sympy.Expr:
        return sympy.Rational(ratio.numerator, ratio.denominator)

    def product(self, product: Product) -> sympy.Expr:
        return sympy.Mul(self.number(product[0]), *(self.values[atom] ** n for atom, n in product[1]))

    def constant(self, value: sympy.Expr) -> sympy.Expr:
        return value

    def moment(self, x: int) -> sympy.Expr:
        return sympy.Symbol(self._sheet.moments[x].name)

    def root(self, number: int, coefficients: list[sympy.Expr]) -> sympy.Expr:
        self._divisors[number] = [coefficients[-1]]
        if len(coefficients) == 3:
            half = coefficients[1] / coefficients[2] / 2
            return sympy.sqrt(half**2 - coefficients[0] / coefficients[2]) - half
        if not any(coefficients[1::2]):
            return sympy.sqrt(self.root(number, coefficients[::2]))
        return largest_root(*coefficients[::-1])

    def solve(self, number: int, rows: list[list[sympy.Expr]]) -> list[sympy.Expr]:
        """Cramer's rule."""
        columns = list(zip(*rows))
        *left, right = columns
        self._determinants[self._sheet.atoms[number].parts] = bottom = _determinant(left)
        return [_determinant([*left[:k], [-x for x in right], *left[k + 1 :]]) / bottom for k in range(len(left))]

    def kept(self, number: int, atom: Atom, value: sympy.Expr) -> sympy.Expr:
        factors = [pair for _, powers in atom.parts for pair in powers]
        self._lengths[number] = max(sum(self._lengths[inner] for inner, _ in factors), 1)
        divisors = self._divisors.get(number, []) + self._needs(factors)
        self._divisors[number] = divisors + ([self._determinants[atom.parts]] if atom.kind == "solution" else [])
        name = None if atom.variable is None or atom.kind == "given" else self._sheet.variables[atom.variable]
        if name not in self._sheet.results:
            if self._lengths[number] <= _INLINE:
                return value
            self._helpers += 1
            name = f"_{self._helpers}"
        self._record(str(name), value, self._divisors[number])
        self._lengths[number], self._divisors[number] = 1, []
        return sympy.Symbol(str(name))

    def _needs(self, factors: Sequence[tuple[int, int]]) -> list[sympy.Expr]:
        own = [self.values[atom] for atom, n in factors if n < 0]
        return list(dict.fromkeys([*(x for atom, _ in factors for x in self._divisors[atom]), *own]))

    def report(self, name: str) -> None:
        """Whatever is not itself a variable that has been written: a target, an angle or an exponent."""
        if name not in self.formulas:
            parts = self._sheet.results[name]
            value = coordinate_from(name, {variable: self.product(product) for variable, product in parts.items()})
            self._record(name, value, self._needs([pair for _, powers in parts.values() for pair in powers]))

    def _record(self, name: str, value: sympy.Expr, divisors: Sequence[sympy.Expr]) -> None:
        self.formulas[name] = value
        factors = {x.as_base_exp()[0] for divisor in divisors for x in sympy.Mul.make_args(divisor) if not x.is_number}
        self.conditions[name] = sympy.And(*(sympy.Ne(x, 0, evaluate=False) for x in factors))


def _determinant(columns: Sequence[Sequence[sympy.Expr]]) -> sympy.Expr:
    return sympy.Determinant(sympy.ImmutableMatrix(columns).T)
