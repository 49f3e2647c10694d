"""The twin that another root of an equation gives: its map, and a point where it is admissible."""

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

from ..budget import Undecided, Unlucky, spend
from ..proof.certificate import Terms, TwinMap
from ..proof.functions import symbol_of
from ..proof.witness import Witness, as_fmpq, is_admissible
from ..rings.flint_ring import FlintRing
from ..rings.rational_function import FunctionField, RationalFunction
from ..rings.scalars import Scalars, Values
from .derivation import Derivation, Line
from .interpreter import Interpreter, cone
from .knowns import Atom, Ratio
from .precision import long_floats
from .relations import Relations, Statistic

_POINTS = 400
_DIGITS = 150
_MP = long_floats(_DIGITS)


class _Conjugate(Interpreter):
    """The formulas as functions of the parameters, with the other root at the fork."""

    def __init__(self, derivation: Derivation, fork: Line, field: FunctionField | _LongFloats) -> None:
        super().__init__()
        self._derivation, self._fork, self._field = derivation, fork, field
        self._relations = relations = derivation.relations
        self._equations = [observation.equations(field) for observation in relations.observations]

    def number(self, ratio: Ratio) -> Scalar:
        return self._field.scalar(Fraction(ratio))

    def _own(self, x: int) -> Scalar:
        variable = self._relations.variables[x]
        if isinstance(variable, str) and variable in self._field.names:
            return self._field.variable(variable)
        if isinstance(variable, Statistic) and variable.kind in ("covariance", "mean"):
            kind, k, i, j = variable
            return self._equations[k].moment(i, None if kind == "mean" else j) or self.number(0)
        raise Unlucky("the fork is not in a parameter or a moment")

    def leaf(self, number: int, atom: Atom) -> Scalar | None:
        if atom.variable is None:
            return None
        is_before = (
            atom.kind in ("given", "free") or self._derivation.fixed_by[atom.variable].serial < self._fork.serial
        )
        is_start = str(self._relations.variables[atom.variable])[0] == "#"
        return self._own(atom.variable) if is_before and not is_start else None

    def root(self, number: int, coefficients: list[Scalar]) -> Scalar:
        x = self._derivation.knowns.atoms[number].variable
        assert x is not None
        is_even = not any(coefficients[1::2])
        c = coefficients[::2] if is_even else coefficients
        if self._derivation.fixed_by[x] is self._fork:
            is_even &= len(coefficients) > 3  # or else the other root is -x
            c, own = c if is_even else coefficients, self._own(x) ** (1 + is_even)
            other = -(c[1] * c[2] ** -1) - own if len(c) == 3 else cast(FunctionField, self._field).other_root(c, own)
        elif is_even and len(c) == 2:
            other = -(c[0] * c[1] ** -1)
        else:
            raise Unlucky("a twin needs the root of a further equation")
        return self._field.sqrt(other) if is_even else other


def is_fork(line: Line) -> bool:
    """Whether it is a small equation in one variable, whose other roots are worth a look."""
    return (
        line.degree <= 8 and () in line.terms and all(line.terms[m].residue for m in (min(line.terms), max(line.terms)))
    )


def is_quadratic(line: Line) -> bool:
    """In its variable, or in the square of that."""
    return sorted(map(len, line.terms)) in ([0, 2], [0, 1, 2], [0, 2, 4])


class _LongFloats(Scalars):
    """The numbers at the point, to many digits."""

    def __init__(self, relations: Relations, names: list[str]) -> None:
        self.names, self._exact = names, relations.point.exact

    def scalar(self, value: Fraction) -> mpmath.mpf:
        return _MP.mpf(value.numerator) / value.denominator

    def variable(self, name: str) -> mpmath.mpf:
        return self.scalar(self._exact[name]) if name in self._exact else _MP.mpf(symbol_of(name, ()).evalf(_DIGITS))

    def sqrt(self, x: mpmath.mpf) -> mpmath.mpf:
        return _MP.sqrt(x)


def _names(relations: Relations) -> list[str]:
    return sorted({name for each in relations.observations for name in each.reading.all_variables if name[0] != "#"})


def _images(
    derivation: Derivation, fork: Line, labels: Sequence[str], field: FunctionField | _LongFloats
) -> dict[str, Scalar]:
    """At the other root, by variable. A parameter inside a function has a variable such as `exp(t)`."""
    relations = derivation.relations
    solved = (x for label in labels for x in relations.of_label(label) if x in derivation.fixed_by)
    values = {str(relations.variables[x]): derivation.known[x] for x in solved}
    products = {label: value[:2] for label, value in values.items() if value}
    conjugate = _Conjugate(derivation, fork, field)
    conjugate.run(cone(derivation.knowns.atoms, products.values()))
    return {label: conjugate.product(product) for label, product in products.items()}


def is_twin_at_point(derivation: Derivation, fork: Line, labels: Sequence[str]) -> bool:
    """Whether a quadratic's other root keeps the moments there. Elimination also makes roots that solve nothing."""
    relations = derivation.relations
    field = _LongFloats(relations, _names(relations))
    with suppress(Unlucky, ZeroDivisionError):
        images = _images(derivation, fork, labels, field)
        there = Values(field.scalar, lambda name: images[name] if name in images else field.variable(name))
        gaps = []
        for observation in relations.observations:
            before, after = observation.equations(field), observation.equations(there)
            gaps += [(before.moment(*moment) or 0) - (after.moment(*moment) or 0) for moment in observation.moments()]
        return bool(max(map(abs, gaps)) < 1e-30)
    return False


def second_root(derivation: Derivation, fork: Line, labels: Sequence[str]) -> TwinMap:
    """`derivation` went on from the step `fork`, which chose a root. A coordinate that it did not reach stays."""
    relations = derivation.relations
    readings, field = [observation.reading for observation in relations.observations], FunctionField(_names(relations))
    images = _images(derivation, fork, labels, field)
    images = {label: x for label, x in images.items() if x.roots or x - field.variable(label)}
    if not images:
        raise Unlucky("the other root changes no parameter")
    if inside := [name for name in images if name not in labels]:
        raise Undecided(_why_unproved(derivation, fork, labels, inside))
    factors: list[fmpq_mpoly] = []
    written: dict[str, Terms] = {}
    for label, x in images.items():
        constant, powers = x.bottom.factor()
        factors += [factor for factor, _ in powers if factor not in factors]
        more = [f"#d{factors.index(factor) + 1}" for factor, n in powers for _ in range(n)]
        written[label] = field.write(x.top / constant, [*more, *(f"#s{k + 1}" for k in sorted(x.roots))])
    point = _point(relations, field, images, factors)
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
        twin["solutions"] = [[ring.solutions[r.defined[step.key]] for step in r.starts] for r in readings]
    return twin


def _why_unproved(derivation: Derivation, fork: Line, labels: Sequence[str], inside: list[str]) -> str:
    """For a root that changes the variables `inside`, such as `exp(t)`, which a twin's map cannot hold."""
    if is_quadratic(fork.step[1]):
        there = _images(derivation, fork, labels, _LongFloats(derivation.relations, _names(derivation.relations)))
        for name in inside:
            if name.startswith(("exp(", "sqrt(")) and _MP.re(there[name]) < 0:
                return f"it makes {name} negative there, and is not proved to be inadmissible everywhere"
    return (
        f"it changes {listing(inside, 4)}, and proofs do not cover twins that move a parameter inside exp, log, "
        "sqrt or phase"
    )


def _point(
    relations: Relations, field: FunctionField, images: Mapping[str, RationalFunction], factors: list[fmpq_mpoly]
) -> dict[str, str]:
    """One that is admissible, and whose image is."""
    readings, rng = [observation.reading for observation in relations.observations], random.Random(0)
    start = {label: Fraction(text) for label, text in relations.point.written.items()}
    signed = {a for r in readings for p in r.params if p.kind == "free" for a in p.labels if a not in r.changes}
    for attempt in range(_POINTS):
        spend(100 * len(start))
        values = dict(start)
        for label in sorted(signed) if attempt else ():
            values[label] *= Fraction(rng.randrange(-1000, 1000) or 1, 1000 // (1 + attempt % 4))
        for label in sorted(start.keys() - signed) if attempt % 2 else ():
            values[label] *= Fraction(rng.randrange(1, 1000), 1000)
        at = [as_fmpq(values.get(name, Fraction(1))) for name in field.names]
        if all(factor(*at) for factor in factors) and all(radicand(*at) > 0 for radicand in field.radicands):
            moved = {label: Fraction(str(x.top(*at) / x.bottom(*at))) for label, x in images.items() if not x.roots}
            if all(
                is_admissible(readings, Witness(readings, x, relations.point.prime)) for x in (values, values | moved)
            ):
                return {label: str(x) for label, x in values.items()}
    raise Undecided("no values were found at which it is admissible")
