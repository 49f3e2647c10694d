"""Finding the twin that a second root gives: its map, and a point at which it is admissible.

A moving average with the coefficient b and the noise variance s has the autocovariances g0 = (1 + b²) s and g1 = b s.
Elimination ends in g1 b² - g0 b + g1 = 0. One root is b itself, and the two add up to g0 / g1, so the other is g0 / g1
- b = 1 / b. Evaluating the later formula s = g1 / b at that root gives b² s. So the twin is the map (b, s) -> (1 / b,
b² s).

In general we evaluate the derivation's formulas with the moments written as functions of the parameters, and with the
other root at the step that chose one. Elimination can add false roots, so the result is only a candidate until
`identities.py` has verified it.
"""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import cast

import mpmath
from flint import fmpq_mpoly

from gbn_sym._core.errors import listing
from gbn_sym._core.utilities.type_aliases import BackendMatrix as Scalar

from ..budget import AttemptFailed, Undecided, spend
from ..proof.certificate import Terms, TwinMap
from ..proof.points import ExactPoint, is_admissible
from ..rings.flint_context import as_fmpq
from ..rings.flint_ring import FlintRing
from ..rings.rational_function import FunctionField, RationalFunction
from ..rings.scalars import PointValues, ScalarRing
from ..rings.variables import symbol_of
from .coefficients import Interpreter, Ratio, Subexpression, dependencies
from .derivation import Derivation, Equation
from .formulas import long_floats
from .relations import Relations, Statistic

# The number of random points that are tried for one at which both the value and its twin are admissible.
_MAX_TRIAL_POINTS = 400
# The precision of the numerical trial of a root. Long formulas lose many digits to cancellation.
_DIGITS = 150
_MP = long_floats(_DIGITS)
# Moments that agree this closely count as equal. A false root misses by far more, and rounding by far less.
_SAME_MOMENT = 1e-30
# Equations of a higher degree are not examined for twins, as they are too slow to factor.
_MAX_DEGREE = 8


class _AtOtherRoot(Interpreter):
    """Evaluates the formulas as functions of the parameters, taking the other root at `branch_step`."""

    def __init__(self, derivation: Derivation, branch_step: Equation, field: FunctionField | _LongFloats) -> None:
        super().__init__()
        self._derivation, self._branch_step, self._field = derivation, branch_step, field
        self._relations = relations = derivation.relations
        self._equations = [observation.equations(field) for observation in relations.observations]

    def number(self, ratio: Ratio) -> Scalar:
        return self._field.scalar(Fraction(ratio))

    def _original_value(self, x: int) -> Scalar:
        """The value of the variable x at the original parameters."""
        variable = self._relations.variables[x]
        if isinstance(variable, str) and variable in self._field.names:
            return self._field.variable(variable)
        if isinstance(variable, Statistic) and variable.kind in ("covariance", "mean"):
            kind, k, i, j = variable
            return self._equations[k].moment(i, None if kind == "mean" else j) or self.number(0)
        raise AttemptFailed("the fork is not in a parameter or a moment")

    def leaf(self, number: int, subexpression: Subexpression) -> Scalar | None:
        if subexpression.variable is None:
            return None
        is_before = (
            subexpression.kind in ("given", "free")
            or self._derivation.fixed_by[subexpression.variable].serial < self._branch_step.serial
        )
        is_start = str(self._relations.variables[subexpression.variable])[0] == "#"
        return self._original_value(subexpression.variable) if is_before and not is_start else None

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        x = self._derivation.table.subexpressions[number].variable
        assert x is not None
        is_even = not any(coefficients[1::2])
        c = coefficients[::2] if is_even else coefficients
        if self._derivation.fixed_by[x] is self._branch_step:
            is_even &= len(coefficients) > 3  # or else the other root is -x
            c = c if is_even else coefficients
            own = self._original_value(x) ** (2 if is_even else 1)
            if len(c) == 3:
                sum_of_roots = -(c[1] * c[2] ** -1)
                other = sum_of_roots - own
            else:
                other = cast(FunctionField, self._field).other_root(c, own)
        elif is_even and len(c) == 2:
            other = -(c[0] * c[1] ** -1)
        else:
            raise AttemptFailed("a twin needs the root of a further equation")
        return self._field.sqrt(other) if is_even else other


def may_give_twin(equation: Equation) -> bool:
    """Whether this equation in one variable is small enough to examine, and has nonzero first and last terms."""
    return (
        equation.degree <= _MAX_DEGREE
        and () in equation.terms
        and all(equation.terms[m].residue for m in (min(equation.terms), max(equation.terms)))
    )


def is_quadratic(equation: Equation) -> bool:
    """Whether the equation is a quadratic in its variable, or in the square of its variable."""
    return sorted(map(len, equation.terms)) in ([0, 2], [0, 1, 2], [0, 2, 4])


class _LongFloats(ScalarRing):
    """Arithmetic at the certificate's point, in floats of many digits."""

    def __init__(self, relations: Relations, names: list[str]) -> None:
        self.names, self._exact = names, relations.point.exact

    def scalar(self, value: Fraction) -> mpmath.mpf:
        return _MP.mpf(value.numerator) / value.denominator

    def variable(self, name: str) -> mpmath.mpf:
        return self.scalar(self._exact[name]) if name in self._exact else _MP.mpf(symbol_of(name, ()).evalf(_DIGITS))

    def sqrt(self, x: mpmath.mpf) -> mpmath.mpf:
        return _MP.sqrt(x)


def _parameter_variables(relations: Relations) -> list[str]:
    return sorted({name for each in relations.observations for name in each.model.all_variables if name[0] != "#"})


def _images(
    derivation: Derivation, branch_step: Equation, labels: Sequence[str], field: FunctionField | _LongFloats
) -> dict[str, Scalar]:
    """The value of each solved variable at the other root. A parameter inside a function appears as `exp(t)`, say."""
    relations = derivation.relations
    solved = (x for label in labels for x in relations.of_label(label) if x in derivation.fixed_by)
    values = {str(relations.variables[x]): derivation.known[x] for x in solved}
    products = {label: value[:2] for label, value in values.items() if value}
    at_other_root = _AtOtherRoot(derivation, branch_step, field)
    at_other_root.run(dependencies(derivation.table.subexpressions, products.values()))
    return {label: at_other_root.product(product) for label, product in products.items()}


def is_twin_at_point(derivation: Derivation, branch_step: Equation, labels: Sequence[str]) -> bool:
    """Whether a quadratic's other root gives the same moments at the point. This rejects false roots cheaply."""
    relations = derivation.relations
    field = _LongFloats(relations, _parameter_variables(relations))
    with suppress(AttemptFailed, ZeroDivisionError):
        images = _images(derivation, branch_step, labels, field)
        at_twin = PointValues(field.scalar, lambda name: images[name] if name in images else field.variable(name))
        differences = []
        for observation in relations.observations:
            before, after = observation.equations(field), observation.equations(at_twin)
            differences += [
                (before.moment(*moment) or 0) - (after.moment(*moment) or 0) for moment in observation.moments()
            ]
        return bool(max(map(abs, differences)) < _SAME_MOMENT)
    return False


def second_root(derivation: Derivation, branch_step: Equation, labels: Sequence[str]) -> TwinMap:
    """The twin's map in the certificate's format, from a derivation that went on after `branch_step`.

    A coordinate that the derivation did not solve for keeps its value. In the map, `#dk` is the reciprocal of
    denominator k, and `#sk` is the square root of radicand k.
    """
    relations = derivation.relations
    readings, field = (
        [observation.model for observation in relations.observations],
        FunctionField(_parameter_variables(relations)),
    )
    images = _images(derivation, branch_step, labels, field)
    images = {label: x for label, x in images.items() if x.roots or x - field.variable(label)}
    if not images:
        raise AttemptFailed("the other root changes no parameter")
    if inside := [name for name in images if name not in labels]:
        raise Undecided(_why_unproved(derivation, branch_step, labels, inside))
    factors: list[fmpq_mpoly] = []
    written: dict[str, Terms] = {}
    for label, x in images.items():
        constant, powers = x.bottom.factor()
        factors += [factor for factor, _ in powers if factor not in factors]
        more = [f"#d{factors.index(factor) + 1}" for factor, n in powers for _ in range(n)]
        written[label] = field.write(x.top / constant, [*more, *(f"#s{k + 1}" for k in sorted(x.roots))])
    point = _admissible_point(relations, field, images, factors)
    twin = TwinMap(
        point=point,
        map=written,
        denominators=[*map(field.write, factors)],
        radicands=[*map(field.write, field.radicands)],
    )
    if any(reading.starts for reading in readings):
        ring = FlintRing({name for reading in readings for name in reading.all_variables}, readings, solves=True)
        for reading in readings:
            reading.equations(ring, reading.order, means=True)
        twin["solutions"] = [[ring.solutions[r.auxiliary_names[step.key]] for step in r.starts] for r in readings]
    return twin


def _why_unproved(derivation: Derivation, branch_step: Equation, labels: Sequence[str], inside: list[str]) -> str:
    """Explain why no twin is proved for a root that changes the variables `inside`, such as `exp(t)`."""
    if is_quadratic(branch_step.step[1]):
        at_twin = _images(
            derivation,
            branch_step,
            labels,
            _LongFloats(derivation.relations, _parameter_variables(derivation.relations)),
        )
        for name in inside:
            if name.startswith(("exp(", "sqrt(")) and _MP.re(at_twin[name]) < 0:
                return f"it makes {name} negative there, and is not proved to be inadmissible everywhere"
    return (
        f"it changes {listing(inside, 4)}, and proofs do not cover twins that move a parameter inside exp, log, "
        "sqrt or phase"
    )


def _admissible_point(
    relations: Relations, field: FunctionField, images: Mapping[str, RationalFunction], factors: list[fmpq_mpoly]
) -> dict[str, str]:
    """Find a point that is admissible and has an admissible twin, by rescaling the certificate's point at random."""
    readings, rng = [observation.model for observation in relations.observations], random.Random(0)
    start = {label: Fraction(text) for label, text in relations.point.written.items()}
    signed = {a for r in readings for p in r.params if p.kind == "free" for a in p.labels if a not in r.substitutions}
    for attempt in range(_MAX_TRIAL_POINTS):
        spend(100 * len(start))
        values = dict(start)
        if attempt > 0:
            for label in sorted(signed):
                values[label] *= Fraction(rng.randrange(-1000, 1000) or 1, 1000 // (1 + attempt % 4))
        if attempt % 2 == 1:
            for label in sorted(start.keys() - signed):
                values[label] *= Fraction(rng.randrange(1, 1000), 1000)
        at = [as_fmpq(values.get(name, Fraction(1))) for name in field.names]
        if all(factor(*at) for factor in factors) and all(radicand(*at) > 0 for radicand in field.radicands):
            moved = {label: Fraction(str(x.top(*at) / x.bottom(*at))) for label, x in images.items() if not x.roots}
            if all(
                is_admissible(readings, ExactPoint(readings, x, relations.point.prime))
                for x in (values, values | moved)
            ):
                return {label: str(x) for label, x in values.items()}
    raise Undecided("no values were found at which it is admissible")
