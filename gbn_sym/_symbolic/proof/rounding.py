"""The test whether a verdict depends on the rounding of floats.

A proof takes each float as the exact decimal that it prints as. That can mislead. For example, a projection that was
computed in floats is meant to be singular, but as decimals it has a determinant near 1e-16, and so full rank. Changing
its entries by 1e-12 of themselves changes that determinant many times over, whereas a determinant that is truly nonzero
hardly changes. So every quantity that a verdict needs to be nonzero is computed twice in long decimals, with the floats
as they are and perturbed, and the two results are compared.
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
from .observation import labels_in_question, observed_moments
from .points import ExactPoint
from .scalar_model import ScalarModel
from .targets import quotients
from .verdicts import NO

DIGITS = 80  # so many that the rounding of this computation is negligible beside the perturbation
_MARGIN = 100  # a quantity is safely nonzero if it is this many times its change under the perturbation
_TYPED_DIGITS = 13  # a float with no more digits than this was probably typed, and is meant exactly

# The relative size of the perturbation. For a double it is some thousands of roundings, and for a single some hundred.
_DOUBLE_CHANGE, _SINGLE_CHANGE = 1e-12, 1e-5
# A number this small is probably the error in a zero, such as cos(pi / 2). It is changed by up to half of itself.
_NEARLY_ZERO, _NEARLY_ZERO_CHANGE = 1e-14, 0.5

_FUNCTIONS = {"exp": Decimal.exp, "log": Decimal.ln, "sqrt": Decimal.sqrt}
_ADVICE = (
    "the verdict is about the model's floats as exact decimals; write a number that was computed, such as a "
    "projection or an inverse, with fractions or as a product of gs.matrix expressions"
)
TURNS = f"this turns on float rounding: {_ADVICE}"


def caveat(models: Sequence[ScalarModel], certificate: Certificate) -> str:
    """The warning that goes with this certificate's verdict, or the empty string."""
    evidence = certificate["evidence"]
    needs_nothing_nonzero = "partition" in evidence or "cancelling" in evidence
    if needs_nothing_nonzero or not _has_floats(models, certificate):
        return ""
    quantities = _jacobian_quantities if "observed" in certificate["claim"] else _covariance_minors
    try:
        with localcontext(prec=DIGITS):
            both = fields(models, certificate)
            # The minors in the evidence decide most cases. If they are sensitive, another minor may still not be.
            for all_minors in (False, True):
                before, after = (quantities(models, certificate, field, all_minors) for field in both)
                if len(before) == len(after) and all(_MARGIN * abs(x - y) <= abs(x) for x, y in zip(before, after)):
                    return ""
    except Exhausted:
        return f"this may turn on float rounding, which there was no time to test: {_ADVICE}"
    return TURNS


def fields(models: Sequence[ScalarModel], certificate: Certificate) -> list[PointValues]:
    """Two rings of decimals at the certificate's point: with the floats as they are, and with them perturbed.

    The list is empty if the model holds no float that looks computed.
    """
    if not _has_floats(models, certificate):
        return []
    return [_decimal_field(models, certificate, perturb) for perturb in (Fraction, _perturbed)]


def _has_floats(models: Sequence[ScalarModel], certificate: Certificate) -> bool:
    """Whether the models or the claim's point hold a number that looks like a computed float."""
    constants = [step for model in models for step in model.steps if isinstance(step, Constant)]
    numbers = {x for constant in constants if constant.irrational is None for part in constant.exact for x in part.flat}
    numbers.update(map(Fraction, certificate["claim"].get("at", {}).values()))
    return any(_perturbed(x) != x for x in numbers)


def _perturbed(number: Fraction) -> Fraction:
    """The number, slightly changed if it looks like a computed float.

    The change depends only on the mantissa. So numbers that are equal, opposite or a power of two apart remain so.
    """
    nearest = float(number)
    if float(f"{nearest:.{_TYPED_DIGITS}g}") == nearest or Fraction(repr(nearest)) != number:
        return number
    is_single = abs(nearest) < 1e38 and struct.unpack("f", struct.pack("f", nearest))[0] == nearest
    relative_change = _SINGLE_CHANGE if is_single else _DOUBLE_CHANGE
    if abs(nearest) < _NEARLY_ZERO:
        relative_change = _NEARLY_ZERO_CHANGE
    direction = random.Random(abs(math.frexp(nearest)[0])).uniform(0.2, 1)
    return number * (1 + Fraction(relative_change * direction))


def _decimal_field(
    models: Sequence[ScalarModel], certificate: Certificate, perturb: Callable[[Fraction], Fraction]
) -> PointValues:
    """The ring of long decimals at the certificate's point, with `perturb` applied to the user's numbers."""
    claim, evidence = certificate["claim"], certificate["evidence"]
    values = {label: Fraction(text) for label, text in evidence.get("point", {}).items()}
    values |= {label: perturb(Fraction(text)) for label, text in claim.get("at", {}).items()}
    point = ExactPoint(models, values, evidence["modulus"])

    def decimal(x: Fraction) -> Decimal:
        return Decimal(x.numerator) / x.denominator

    changes = {label: name for model in models for label, name in model.substitutions.items()}
    constants = {name for model in models for name in model.constants}

    @cache
    def variable(name: str) -> Decimal:
        function, _, argument = name[:-1].partition("(")
        if name in changes.values() and "at" in claim:
            return _FUNCTIONS[function](decimal(values[argument]))
        if name in point.roots:
            return Decimal(point.roots[name]).sqrt()
        if name in constants:
            return Decimal(str(symbol_of(f"{function}({perturb(Fraction(argument))})", []).evalf(DIGITS)))
        return decimal(point.exact[name]) if name in point.exact else Decimal(random.Random(name).random())

    return PointValues(lambda x: decimal(perturb(x)), variable)


def _exact_matrix(rows: Sequence[Sequence[Decimal]], columns: int) -> flint.fmpq_mat:
    """A matrix of decimals as one of fractions, so that its determinant adds no rounding."""
    spend(len(rows) * columns)
    return flint.fmpq_mat(len(rows), columns, [flint.fmpq(*x.as_integer_ratio()) for row in rows for x in row])


def _random_matrix(rows: int, columns: int) -> flint.fmpq_mat:
    """A fixed random matrix R. The determinant of R M is a random combination of all the minors of M of its size."""
    rng = random.Random(f"{rows} {columns}")
    return flint.fmpq_mat(rows, columns, [rng.randrange(-(10**6), 10**6) for _ in range(rows * columns)])


def _covariance_minors(
    models: Sequence[ScalarModel], certificate: Certificate, field: PointValues, all_minors: bool
) -> list[flint.fmpq]:
    """The determinants that a claim of dependence, rank or independence needs to be nonzero.

    They are taken within the minors of the evidence or, with `all_minors`, within the whole blocks of K.
    """
    (model,), claim, evidence = models, certificate["claim"], certificate["evidence"]
    a, b, given = (model.select(claim[side]) for side in ("a", "b", "given"))
    equations = model.equations(field, model.ancestors(a + b + given))
    known, joint = evidence["given"]["minor"], evidence["joint"]["minor"]
    # Dependence needs only that the joint block has a greater rank than K_CC. A claim of rank needs its whole minor.
    joint_size = len(known["rows"]) + 1 if claim.get("verdict") == "dependent" else len(joint["rows"])
    sizes = len(known["rows"]), joint_size
    quantities = []
    for size, minor, sides in zip(sizes, (known, joint), ((given, given), (a + given, b + given))):
        rows, columns = map(equations.places, sides)
        if not all_minors:
            rows, columns = list(map(equations.read, minor["rows"])), list(map(equations.read, minor["columns"]))
        spend(equations.size * len(rows))
        K = [equations.recursion.times({i: Decimal(1)}) for i in rows]
        block = _exact_matrix([[row.get(j, Decimal(0)) for j in columns] for row in K], len(columns))
        quantities.append(
            (_random_matrix(size, len(rows)) * block * _random_matrix(size, len(columns)).transpose()).det()
        )
    return quantities


def _jacobian_quantities(
    models: Sequence[ScalarModel], certificate: Certificate, field: PointValues, all_minors: bool
) -> list[flint.fmpq | Decimal]:
    """What a claim of identifiability needs to be nonzero.

    That is a minor of the Jacobian, and the derivative along a random gauge of everything that is said not to be
    identifiable. The minor uses the rows in the evidence or, with `all_minors`, all the rows.
    """
    claim = certificate["claim"]
    observations = observed_moments(models, claim["observed"], claim["means"])
    if not all(observation.is_rational for observation in observations):
        return []
    labels, rank = labels_in_question(models, claim["means"]), claim["rank"][0]
    jacobians = [Jacobian(observation, field) for observation in observations]
    if all_minors:
        rows = [jacobian.row(moment) for jacobian in jacobians for moment in jacobian.observation.moments()]
    else:
        rows = [_moment_row(jacobians[k], *places) for k, *places in certificate["evidence"]["minor"]["rows"]]
    J = _exact_matrix([[row.get(label, Decimal(0)) for label in labels] for row in rows], len(labels))
    J = _random_matrix(rank, len(rows)) * J if all_minors else J
    # Random rows complete J to a square matrix. A vector that it maps to the last unit vector is a random gauge.
    square = flint.fmpq_mat(
        len(labels), len(labels), J.entries() + _random_matrix(len(labels) - rank, len(labels)).entries()
    )
    quantities = [square.det()]
    if rank == len(labels) or "at" in claim or not quantities[0]:
        return quantities
    last = flint.fmpq_mat(len(labels), 1, [0] * (len(labels) - 1) + [1])
    gauge = {label: Decimal(int(x.p)) / int(x.q) for label, x in zip(labels, square.solve(last).entries())}
    quantities += [gauge[label] for label, verdict in claim["parameters"].items() if verdict == NO]
    if claim["target"] is not None and claim["verdict"] == NO:

        def along_gauge(x: DualNumber) -> Decimal:
            return sum((derivative * gauge[label] for label, derivative in x.derivatives.items()), Decimal(0))

        ratios = quotients(models[0], _WithInverses(field, labels, models), claim["target"])
        quantities.append(
            sum(abs(along_gauge(top) * bottom.value - along_gauge(bottom) * top.value) for top, bottom in ratios)
        )
    return quantities


class _WithInverses(GradientRing):
    """Dual numbers that also give t itself where the point holds exp(t), log(t) or sqrt(t). A target may need it."""

    def __init__(self, field: PointValues, labels: list[str], models: Sequence[ScalarModel]) -> None:
        super().__init__(field, set(labels))
        self._functions = {label: name[:3] for model in models for label, name in model.substitutions.items()}

    def variable(self, name: str) -> DualNumber:
        x, function = super().variable(name), self._functions.get(name)
        if function == "exp":
            return DualNumber(x.value.ln(), {name: 1 / x.value})
        if function == "log":
            return DualNumber(x.value.exp(), {name: x.value.exp()})
        return x * x if function else x


def _moment_row(jacobian: Jacobian, first: Json, second: Json = None) -> dict[str, Decimal]:
    """The gradient of the mean or the covariance that a certificate names by one or two coordinates."""
    return jacobian.row((jacobian.values.read(first), None if second is None else jacobian.values.read(second)))
