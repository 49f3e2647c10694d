"""The formulas that a derivation found, as plain data that can be shown in SymPy or evaluated at given moments.

Evaluation has to notice a denominator that is zero but for rounding. So each formula is evaluated twice, at the given
moments and at moments that are perturbed by their rounding error. A denominator that differs much between the two
counts as zero.
"""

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

from ..rings.variables import symbol_of
from .coefficients import Interpreter, Product, Ratio, Subexpression
from .relations import Variable


def long_floats(digits: int) -> mpmath.MPContext:
    """A context for floats of this many digits. `mpmath.mp` is shared with the user and all threads, so we avoid it."""
    context = mpmath.MPContext()
    context.dps = digits
    return context


DIGITS = 60  # so that the rounding of the given moments, and not that of the formulas, limits a solution
MP = long_floats(DIGITS)


# A quantity of up to this many symbols is written out wherever it stands. A longer one gets a name.
_MAX_INLINE_SYMBOLS = 40
# A value counts as zero if it is within this many times the effect of the perturbation. The margin is wide because one
# random perturbation may by chance have little effect.
_ROUNDING_MARGIN = 100
# An imaginary part below this relative size is put down to the rounding of the formulas.
_NEGLIGIBLE_IMAGINARY = 1e-20
_INVERSES = {"exp": sympy.log, "log": sympy.exp, "sqrt": lambda x: x**2}
largest_root = sympy.Function("largest_root")
SAMPLE_ADVICE = (
    "the formulas are exact only at the model's own moments, so they can fail on a sample even if the model is true; "
    "gs.fit finds the admissible values that fit best"
)


class NamedMoment(NamedTuple):
    """An observed moment, with the name under which formulas show it."""

    name: str
    experiment: int
    first: Coordinate
    second: Coordinate | None  # None for a mean


# From an experiment and two coordinates (the second is None for a mean) to that moment and its rounding error.
MomentLookup = Callable[[int, Coordinate, Coordinate | None], tuple[mpmath.mpf, mpmath.mpf]]


@dataclass(frozen=True)
class FormulaSet:
    """The formulas of one proof.

    `results` maps each reported name to the formulas for its variables: one variable, or an angle's cosine and sine.
    They refer by number to `subexpressions`, which in turn refer to `variables` and `moments`.
    """

    subexpressions: dict[int, Subexpression]
    variables: dict[int, Variable]
    moments: dict[int, NamedMoment]
    results: dict[str, dict[Variable, Product]]
    arbitrary: dict[int, Fraction]  # the value of each variable that a gauge leaves free
    branch: int | None = None  # the variable whose two roots no symmetry relates, so that only one may be admissible

    @cached_property
    def shown(self) -> tuple[dict[str, sympy.Expr], dict[str, sympy.Basic]]:
        """Each name's formula, and the condition under which it holds."""
        writer = _SympyWriter(self)
        writer.run(self.subexpressions)
        for name in self.results:
            writer.report(name)
        return writer.formulas, writer.conditions

    def solutions(self, moment: MomentLookup) -> list[list[dict[str, float]]]:
        """The real values at each root of `branch`, admissible or not. `moment` gives a value and its rounding error.

        If there are targets, other names that fail are left out. Each root has a list of one or two versions. In the
        second, values that are zero but for rounding are exact zeros, since a variance of -1e-17 is not admissible.
        """
        found, errors = list[list[dict[str, float]]](), list[GbnError]()
        given, rng = {x: moment(*named[1:]) for x, named in self.moments.items()}, random.Random(0)
        perturbed = {x: value + rng.uniform(-1, 1) * error for x, (value, error) in given.items()}
        for sign in (1,) if self.branch is None else (1, -1):
            perturbed_run = _AtMoments(self, perturbed, sign)
            exact = _AtMoments(self, {x: value for x, (value, _) in given.items()}, sign, perturbed_run)
            try:
                values = self._real_values(exact)
            except (DataError, SingularError) as error:
                errors.append(error)
                continue
            zeros = [a for a, x in values.items() if abs(x) < _ROUNDING_MARGIN * abs(x - perturbed_run.result(a))]
            found.append([values, values | dict.fromkeys(zeros, 0.0)] if zeros else [values])
        if not found:
            raise errors[0]
        return sorted(found, key=lambda versions: len(versions[0]), reverse=True)

    def _real_values(self, at: _AtMoments) -> dict[str, float]:
        """The results that are real numbers. Raises if one that is needed is not."""
        values = {name: at.result(name) for name in self.results}
        found = {
            name: float(x.real) for name, x in values.items() if abs(x.imag) <= _NEGLIGIBLE_IMAGINARY * (1 + abs(x))
        }
        if failed := [name for name in self.targets or self.results if name not in found]:
            name = min(failed, key=lambda name: [powers for _, powers in self.results[name].values()])
            if MP.isnan(values[name]):
                raise SingularError(f"a denominator in the formula for {name} is zero at these moments; see conditions")
            raise DataError(f"the formula for {name} is not real at these moments; {SAMPLE_ADVICE}")
        for name in found:
            if (root := self.results[name].get(f"sqrt({name})")) and at.product(root).real < 0:
                raise DataError(f"the formula for sqrt({name}) is negative at these moments; {SAMPLE_ADVICE}")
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


class FormulaInterpreter(Interpreter):
    """An interpreter that takes its leaves from a `FormulaSet`. A subclass supplies constants and moments."""

    def __init__(self, formula_set: FormulaSet) -> None:
        super().__init__()
        self._formula_set = formula_set

    def constant(self, value: sympy.Expr) -> Scalar:
        raise NotImplementedError

    def moment(self, x: int) -> Scalar:
        raise NotImplementedError

    def leaf(self, number: int, subexpression: Subexpression) -> Scalar | None:
        if subexpression.variable is None or subexpression.kind not in ("given", "free"):
            return None
        if subexpression.kind == "free":
            return self.number(self._formula_set.arbitrary[subexpression.variable])
        variable = self._formula_set.variables[subexpression.variable]
        return (
            self.constant(symbol_of(variable, ())) if isinstance(variable, str) else self.moment(subexpression.variable)
        )


class _AtMoments(FormulaInterpreter):
    """Evaluates the formulas numerically. A division gives NaN if its divisor is zero to within rounding."""

    def __init__(
        self,
        formula_set: FormulaSet,
        moments: Mapping[int, mpmath.mpf],
        sign: int,
        perturbed_run: _AtMoments | None = None,
    ) -> None:
        """`sign` is that of the square root in the quadratic formula for the variable `formula_set.branch`."""
        super().__init__(formula_set)
        self._moments, self._sign, self._perturbed_run = moments, sign, perturbed_run
        self._pivots: dict[int, Scalar] = {}
        self.run(formula_set.subexpressions)

    def _is_regular(self, number: int, pivot: Scalar) -> bool:
        """Whether the perturbation changes this divisor by less than a tenth, so that its first digit is sure."""
        self._pivots[number] = pivot
        other = self._perturbed_run._pivots.get(number, pivot) if self._perturbed_run else pivot
        return bool(abs(pivot - other) < abs(pivot) / 10)

    def number(self, ratio: Ratio) -> mpmath.mpf:
        return MP.mpf(ratio.numerator) / ratio.denominator

    def constant(self, value: sympy.Expr) -> mpmath.mpf:
        return MP.mpf(value.evalf(DIGITS))

    def moment(self, x: int) -> mpmath.mpf:
        return self._moments[x]

    def product(self, product: Product) -> Scalar:
        for subexpression in (subexpression for subexpression, n in product[1] if n < 0):
            other = self._perturbed_run.values[subexpression] if self._perturbed_run else self.values[subexpression]
            if not abs(self.values[subexpression] - other) < abs(self.values[subexpression]) / 10:
                return MP.nan
        return super().product(product)

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        if not self._is_regular(number, coefficients[-1]) or any(map(MP.isnan, coefficients)):
            return MP.nan
        if len(coefficients) == 3:
            half = coefficients[1] / coefficients[2] / 2
            sign = self._sign if self._formula_set.subexpressions[number].variable == self._formula_set.branch else 1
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
        parts = {variable: self.product(product) for variable, product in self._formula_set.results[name].items()}
        if any(map(MP.isnan, parts.values())):
            return MP.nan
        if len(parts) == 1 and not (isinstance(variable := next(iter(parts)), str) and variable != name):
            return parts[variable]
        return MP.mpmathify(coordinate_from(name, {key: sympy.N(x, DIGITS) for key, x in parts.items()}).evalf(DIGITS))


class _SympyWriter(FormulaInterpreter):
    """Writes the formulas in SymPy. Later formulas refer to a parameter by name, and to a long quantity as `_1`, ..."""

    def __init__(self, formula_set: FormulaSet) -> None:
        super().__init__(formula_set)
        self.formulas: dict[str, sympy.Expr] = {}
        self.conditions: dict[str, sympy.Basic] = {}
        self._lengths: dict[int, int] = {}
        self._divisors: dict[int, list[sympy.Expr]] = {}
        self._determinants: dict[tuple[Product, ...], sympy.Expr] = {}
        self._named_count = 0

    def number(self, ratio: Ratio) -> sympy.Expr:
        return sympy.Rational(ratio.numerator, ratio.denominator)

    def product(self, product: Product) -> sympy.Expr:
        return sympy.Mul(self.number(product[0]), *(self.values[subexpression] ** n for subexpression, n in product[1]))

    def constant(self, value: sympy.Expr) -> sympy.Expr:
        return value

    def moment(self, x: int) -> sympy.Expr:
        return sympy.Symbol(self._formula_set.moments[x].name)

    def root(self, number: int, coefficients: list[sympy.Expr]) -> sympy.Expr:
        self._divisors[number] = [coefficients[-1]]
        if len(coefficients) == 3:
            half = coefficients[1] / coefficients[2] / 2
            return sympy.sqrt(half**2 - coefficients[0] / coefficients[2]) - half
        if not any(coefficients[1::2]):
            return sympy.sqrt(self.root(number, coefficients[::2]))
        return largest_root(*coefficients[::-1])

    def solve(self, number: int, rows: list[list[sympy.Expr]]) -> list[sympy.Expr]:
        """Solve the linear system by Cramer's rule."""
        columns = list(zip(*rows))
        *left, right = columns
        self._determinants[self._formula_set.subexpressions[number].parts] = bottom = _determinant(left)
        return [_determinant([*left[:k], [-x for x in right], *left[k + 1 :]]) / bottom for k in range(len(left))]

    def kept(self, number: int, subexpression: Subexpression, value: sympy.Expr) -> sympy.Expr:
        factors = [pair for _, powers in subexpression.parts for pair in powers]
        self._lengths[number] = max(sum(self._lengths[inner] for inner, _ in factors), 1)
        divisors = self._divisors.get(number, []) + self._divisors_of(factors)
        self._divisors[number] = divisors + (
            [self._determinants[subexpression.parts]] if subexpression.kind == "solution" else []
        )
        name = (
            None
            if subexpression.variable is None or subexpression.kind == "given"
            else self._formula_set.variables[subexpression.variable]
        )
        if name not in self._formula_set.results:
            if self._lengths[number] <= _MAX_INLINE_SYMBOLS:
                return value
            self._named_count += 1
            name = f"_{self._named_count}"
        self._record(str(name), value, self._divisors[number])
        self._lengths[number], self._divisors[number] = 1, []
        return sympy.Symbol(str(name))

    def _divisors_of(self, factors: Sequence[tuple[int, int]]) -> list[sympy.Expr]:
        """All that must be nonzero for a product of these factors to be defined."""
        own = [self.values[subexpression] for subexpression, n in factors if n < 0]
        return list(dict.fromkeys([*(x for subexpression, _ in factors for x in self._divisors[subexpression]), *own]))

    def report(self, name: str) -> None:
        """Write the formula for a result that is not itself a variable: a target, an angle or an exponent."""
        if name not in self.formulas:
            parts = self._formula_set.results[name]
            value = coordinate_from(name, {variable: self.product(product) for variable, product in parts.items()})
            self._record(name, value, self._divisors_of([pair for _, powers in parts.values() for pair in powers]))

    def _record(self, name: str, value: sympy.Expr, divisors: Sequence[sympy.Expr]) -> None:
        self.formulas[name] = value
        factors = {x.as_base_exp()[0] for divisor in divisors for x in sympy.Mul.make_args(divisor) if not x.is_number}
        self.conditions[name] = sympy.And(*(sympy.Ne(x, 0, evaluate=False) for x in factors))


def _determinant(columns: Sequence[Sequence[sympy.Expr]]) -> sympy.Expr:
    return sympy.Determinant(sympy.ImmutableMatrix(columns).T)
