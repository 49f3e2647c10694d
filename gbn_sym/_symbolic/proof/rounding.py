"""Whether a verdict turns on the rounding of floats.

A proof is about the decimals as written. A projection computed in floats has full rank as decimals, and a
zero-forcing inverse leaves a trace of interference. What such a verdict needs to be nonzero is then no larger than
the change that a small move of those decimals makes in it. So it is computed twice, to many digits, and compared.
"""

from __future__ import annotations

import math
import random
import struct
from collections.abc import Callable, Sequence
from decimal import Decimal, localcontext
from fractions import Fraction
from functools import cache

import flint

from gbn_sym._checker import Exhausted
from gbn_sym._core.expressions.expr import Constant
from gbn_sym._core.utilities.type_aliases import Json

from ..budget import spend
from ..rings.scalars import DualNumber, GradientRing, PointValues
from ..rings.variables import symbol_of
from .certificate import Certificate
from .jacobian import Jacobian
from .observation import labels_in_question, observations_of
from .reading import Reading
from .targets import quotients
from .verdicts import NO
from .witness import Witness

DIGITS = 80
_FUNCTIONS = {"exp": Decimal.exp, "log": Decimal.ln, "sqrt": Decimal.sqrt}
_ADVICE = (
    "the verdict is about the model's floats as exact decimals; write a number that was computed, such as a "
    "projection or an inverse, with fractions or as a product of gs.matrix expressions"
)
TURNS = f"this turns on float rounding: {_ADVICE}"


def caveat(readings: Sequence[Reading], certificate: Certificate) -> str:
    """The warning that goes with this certificate's verdict, or nothing."""
    if not certificate["evidence"].keys().isdisjoint({"partition", "cancelling"}) or not _has_floats(
        readings, certificate
    ):
        return ""
    needs = _jacobian_needs if "observed" in certificate["claim"] else _covariance_needs
    try:
        with localcontext(prec=DIGITS):
            both = fields(readings, certificate)
            # The minors in the evidence settle most cases. Where they do not, another minor still may.
            for every in (False, True):
                before, after = (needs(readings, certificate, field, every) for field in both)
                if len(before) == len(after) and all(100 * abs(x - y) <= abs(x) for x, y in zip(before, after)):
                    return ""
    except Exhausted:
        return f"this may turn on float rounding, which there was no time to test: {_ADVICE}"
    return TURNS


def fields(readings: Sequence[Reading], certificate: Certificate) -> list[PointValues]:
    """The numbers at the certificate's point with the floats as they are, and moved; or nothing, if there are none."""
    moves = (Fraction, _moved) if _has_floats(readings, certificate) else ()
    return [_decimals(readings, certificate, move) for move in moves]


def _has_floats(readings: Sequence[Reading], certificate: Certificate) -> bool:
    constants = [step for reading in readings for step in reading.steps if isinstance(step, Constant)]
    numbers = {x for constant in constants if constant.irrational is None for part in constant.exact for x in part.flat}
    numbers.update(map(Fraction, certificate["claim"].get("at", {}).values()))
    return any(_moved(x) != x for x in numbers)


def _moved(number: Fraction) -> Fraction:
    """A number that looks like a computed float, moved by some thousand roundings. Equal numbers stay equal."""
    nearest = float(number)
    if float(f"{nearest:.13g}") == nearest or Fraction(repr(nearest)) != number:
        return number
    is_single = abs(nearest) < 1e38 and struct.unpack("f", struct.pack("f", nearest))[0] == nearest
    share = 1e-5 if is_single else 1e-12
    if abs(nearest) < 1e-14:  # most likely what is left of a zero, as of cos(pi / 2)
        share = 0.5
    direction = random.Random(abs(math.frexp(nearest)[0])).uniform(0.2, 1)
    return number * (1 + Fraction(share * direction))


def _decimals(
    readings: Sequence[Reading], certificate: Certificate, move: Callable[[Fraction], Fraction]
) -> PointValues:
    """Long decimals at the certificate's point, with the numbers that the user gave moved."""
    claim, evidence = certificate["claim"], certificate["evidence"]
    values = {label: Fraction(text) for label, text in evidence.get("point", {}).items()}
    values |= {label: move(Fraction(text)) for label, text in claim.get("at", {}).items()}
    point = Witness(readings, values, evidence["modulus"])

    def decimal(x: Fraction) -> Decimal:
        return Decimal(x.numerator) / x.denominator

    changes = {label: name for reading in readings for label, name in reading.changes.items()}
    constants = {name for reading in readings for name in reading.constants}

    @cache
    def variable(name: str) -> Decimal:
        function, _, argument = name[:-1].partition("(")
        if name in changes.values() and "at" in claim:
            return _FUNCTIONS[function](decimal(values[argument]))
        if name in point.roots:
            return Decimal(point.roots[name]).sqrt()
        if name in constants:
            return Decimal(str(symbol_of(f"{function}({move(Fraction(argument))})", []).evalf(DIGITS)))
        return decimal(point.exact[name]) if name in point.exact else Decimal(random.Random(name).random())

    return PointValues(lambda x: decimal(move(x)), variable)


def _exact(rows: Sequence[Sequence[Decimal]], columns: int) -> flint.fmpq_mat:
    spend(len(rows) * columns)
    return flint.fmpq_mat(len(rows), columns, [flint.fmpq(*x.as_integer_ratio()) for row in rows for x in row])


def _mixer(rows: int, columns: int) -> flint.fmpq_mat:
    """A fixed random matrix. A determinant taken through it is a random sum of all the minors of its size."""
    rng = random.Random(f"{rows} {columns}")
    return flint.fmpq_mat(rows, columns, [rng.randrange(-(10**6), 10**6) for _ in range(rows * columns)])


def _covariance_needs(
    readings: Sequence[Reading], certificate: Certificate, field: PointValues, every: bool
) -> list[flint.fmpq]:
    """The determinants that a claim of dependence, rank or independence needs to be nonzero."""
    (reading,), claim, evidence = readings, certificate["claim"], certificate["evidence"]
    a, b, given = (reading.select(claim[side]) for side in ("a", "b", "given"))
    equations = reading.equations(field, reading.ancestors(a + b + given))
    known, joint = evidence["given"]["minor"], evidence["joint"]["minor"]
    sizes = len(known["rows"]), len(known["rows"]) + 1 if claim.get("verdict") == "dependent" else len(joint["rows"])
    needs = []
    for size, minor, sides in zip(sizes, (known, joint), ((given, given), (a + given, b + given))):
        rows, columns = map(equations.places, sides)
        if not every:
            rows, columns = list(map(equations.read, minor["rows"])), list(map(equations.read, minor["columns"]))
        spend(equations.size * len(rows))
        K = [equations.recursion.times({i: Decimal(1)}) for i in rows]
        block = _exact([[row.get(j, Decimal(0)) for j in columns] for row in K], len(columns))
        needs.append((_mixer(size, len(rows)) * block * _mixer(size, len(columns)).transpose()).det())
    return needs


def _jacobian_needs(
    readings: Sequence[Reading], certificate: Certificate, field: PointValues, every: bool
) -> list[flint.fmpq | Decimal]:
    """A minor of the Jacobian, and the change along a random gauge in whatever is said not to be identifiable."""
    claim = certificate["claim"]
    observations = observations_of(readings, claim["observed"], claim["means"])
    if not all(observation.is_rational for observation in observations):
        return []
    labels, rank = labels_in_question(readings, claim["means"]), claim["rank"][0]
    jacobians = [Jacobian(observation, field) for observation in observations]
    if every:
        rows = [jacobian.row(moment) for jacobian in jacobians for moment in jacobian.observation.moments()]
    else:
        rows = [_row(jacobians[k], *places) for k, *places in certificate["evidence"]["minor"]["rows"]]
    J = _exact([[row.get(label, Decimal(0)) for label in labels] for row in rows], len(labels))
    J = _mixer(rank, len(rows)) * J if every else J
    square = flint.fmpq_mat(len(labels), len(labels), J.entries() + _mixer(len(labels) - rank, len(labels)).entries())
    needs = [square.det()]
    if rank == len(labels) or "at" in claim or not needs[0]:
        return needs
    last = flint.fmpq_mat(len(labels), 1, [0] * (len(labels) - 1) + [1])
    gauge = {label: Decimal(int(x.p)) / int(x.q) for label, x in zip(labels, square.solve(last).entries())}
    needs += [gauge[label] for label, verdict in claim["parameters"].items() if verdict == NO]
    if claim["target"] is not None and claim["verdict"] == NO:

        def change(x: DualNumber) -> Decimal:
            return sum((derivative * gauge[label] for label, derivative in x.derivatives.items()), Decimal(0))

        ratios = quotients(readings[0], _WithInverses(field, labels, readings), claim["target"])
        needs.append(sum(abs(change(top) * bottom.value - change(bottom) * top.value) for top, bottom in ratios))
    return needs


class _WithInverses(GradientRing):
    """A function that is asked about may hold a coordinate that exp, log or sqrt has replaced in the model."""

    def __init__(self, field: PointValues, labels: list[str], readings: Sequence[Reading]) -> None:
        super().__init__(field, set(labels))
        self._changes = {label: name[:3] for reading in readings for label, name in reading.changes.items()}

    def variable(self, name: str) -> DualNumber:
        x, function = super().variable(name), self._changes.get(name)
        if function == "exp":
            return DualNumber(x.value.ln(), {name: 1 / x.value})
        if function == "log":
            return DualNumber(x.value.exp(), {name: x.value.exp()})
        return x * x if function else x


def _row(jacobian: Jacobian, first: Json, second: Json = None) -> dict[str, Decimal]:
    return jacobian.row((jacobian.values.read(first), None if second is None else jacobian.values.read(second)))
