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
from types import SimpleNamespace
from typing import Any

import flint

from .._checker.algebra import Poly
from .._checker.identifiability import NO, targets_of
from .._checker.jacobian import Jacobian, Observation, gradient, labels_of
from .._checker.model import Model
from .._checker.strict import Exhausted, spend
from .._checker.system import Point, System

_DIGITS = 80
_ADVICE = (
    "the verdict is about the model's floats as exact decimals; write a number that was computed, such as a "
    "projection or an inverse, with fractions or as a product of gs.matrix expressions"
)
Matrix = list[list[Any]]


def caveat(certificate: dict[str, Any]) -> str:
    """The warning that goes with this certificate's verdict, or nothing."""
    moved = _moved_certificate(certificate)
    if moved == certificate or "partition" in certificate["evidence"]:
        return ""
    needs = _jacobian_needs if "observed" in certificate["claim"] else _covariance_needs
    try:
        with localcontext(prec=_DIGITS):
            # The minors in the evidence settle most cases. Where they do not, another minor still may.
            if all(_differ(needs(certificate, every), needs(moved, every)) for every in (False, True)):
                return f"this turns on float rounding: {_ADVICE}"
    except Exhausted:
        return f"this may turn on float rounding, which there was no time to test: {_ADVICE}"
    return ""


def _differ(before: Sequence[Any], after: Sequence[Any]) -> bool:
    return len(before) != len(after) or any(100 * abs(x - y) > abs(x) for x, y in zip(before, after))


def _moved_certificate(certificate: dict[str, Any]) -> dict[str, Any]:
    def moved_step(step: dict[str, Any]) -> dict[str, Any]:
        parts = [part for part in ("real", "imag") if part in step]
        return step | {part: [list(map(_moved, row)) for row in step[part]] for part in parts}

    def moved_spec(spec: dict[str, Any]) -> dict[str, Any]:
        return spec | {"expressions": list(map(moved_step, spec["expressions"]))}

    spec, claim = certificate["model"], certificate["claim"]
    if "at" in claim:
        claim = claim | {"at": {label: _moved(text) for label, text in claim["at"].items()}}
    model = list(map(moved_spec, spec)) if isinstance(spec, list) else moved_spec(spec)
    return certificate | {"model": model, "claim": claim}


def _moved(text: str) -> str:
    """A number that looks like a computed float, moved by some thousand roundings. Equal numbers stay equal."""
    if len(text) < 12:
        return text
    number = Fraction(text)
    nearest = float(number)
    if Fraction(repr(nearest)) != number or float(f"{nearest:.13g}") == nearest:
        return text
    is_single = abs(nearest) < 1e38 and struct.unpack("f", struct.pack("f", nearest))[0] == nearest
    share = 1e-5 if is_single else 1e-12
    if abs(nearest) < 1e-14:  # most likely what is left of a zero, as of cos(pi / 2)
        share = 0.5
    direction = random.Random(abs(math.frexp(nearest)[0])).uniform(0.2, 1)
    return str(number * (1 + Fraction(f"{share * direction:.3g}")))


def _evaluator(models: list[Model], values: Any, modulus: int) -> Callable[[Any], Decimal]:
    point = Point(models, values, modulus)
    at = {name: Decimal(x.numerator) / x.denominator for name, x in point.exact.items()}
    at |= {name: Decimal(prime).sqrt() for name, prime in point.roots.items()}

    def value(x: Any) -> Decimal:
        terms = Poly.of(x).terms.items()
        return sum(
            (
                math.prod((at.get(a, Decimal(1)) for a in m), start=Decimal(c.numerator) / c.denominator)
                for m, c in terms
            ),
            Decimal(0),
        )

    return value


def _exact(matrix: Matrix, columns: int) -> Any:
    spend(len(matrix) * columns)
    return flint.fmpq_mat(len(matrix), columns, [flint.fmpq(*x.as_integer_ratio()) for row in matrix for x in row])


def _mixer(rows: int, columns: int) -> Any:
    """A fixed random matrix. A determinant taken through it is a random sum of all the minors of its size."""
    rng = random.Random(f"{rows} {columns}")
    return flint.fmpq_mat(rows, columns, [rng.randrange(-(10**6), 10**6) for _ in range(rows * columns)])


def _covariance_needs(certificate: dict[str, Any], every: bool) -> list[Any]:
    """The determinants that a claim of dependence, rank or independence needs to be nonzero."""
    claim, evidence, model = certificate["claim"], certificate["evidence"], Model(certificate["model"])
    a, b, given = (model.select(claim[side]) for side in ("a", "b", "given"))
    system = System(model, (name for name, _ in a + b + given))
    at = system.map(_evaluator([model], evidence["point"], evidence["modulus"]))
    known, joint = (len(evidence[block]["minor"]["rows"]) for block in ("given", "joint"))
    if claim.get("verdict") == "dependent":
        joint = known + 1
    needs = []
    for size, block, sides in ((known, "given", (given, given)), (joint, "joint", (a + given, b + given))):
        rows, columns = map(system.places, sides)
        if not every:
            rows, columns = (list(map(system.read, evidence[block]["minor"][side])) for side in ("rows", "columns"))
        K = _exact([[at.column(j)[1].get(i, 0) for j in columns] for i in rows], len(columns))
        needs.append((_mixer(size, len(rows)) * K * _mixer(size, len(columns)).transpose()).det())
    return needs


def _jacobian_needs(certificate: dict[str, Any], every: bool) -> list[Any]:
    """A minor of the Jacobian, and the change along a random gauge in whatever is said not to be identifiable."""
    claim, evidence, spec = certificate["claim"], certificate["evidence"], certificate["model"]
    models = [Model(item) for item in (spec if isinstance(spec, list) else [spec])]
    observations = [Observation(*pair, claim["means"]) for pair in zip(models, claim["observed"])]
    if any(observation.opaque for observation in observations):
        return []
    value = _evaluator(models, claim.get("at") or evidence.get("point", {}), evidence["modulus"])
    point: Any = SimpleNamespace(modulus=0, residue=value, angles={a for model in models for a in model.angles})
    labels, rank = labels_of(models, claim["means"]), claim["rank"][0]
    jacobians = [Jacobian(observation, point) for observation in observations]
    moments = [(k, observations[k].read(coordinates)) for k, *coordinates in evidence["minor"]["rows"]]
    if every:
        moments = [(k, (i, j)) for k, each in enumerate(observations) for j, rows in each.columns() for i in rows]
    rows = [jacobians[k].row(moment) for k, moment in moments]
    J = _exact([[row.get(label, 0) for label in labels] for row in rows], len(labels))
    J = _mixer(rank, len(rows)) * J if every else J
    square = flint.fmpq_mat(len(labels), len(labels), J.entries() + _mixer(len(labels) - rank, len(labels)).entries())
    needs = [square.det()]
    if rank == len(labels) or "at" in claim or not needs[0]:
        return needs
    last = flint.fmpq_mat(len(labels), 1, [0] * (len(labels) - 1) + [1])
    gauge = {label: Decimal(int(x.p)) / int(x.q) for label, x in zip(labels, square.solve(last).entries())}
    needs += [gauge[label] for label, verdict in claim["parameters"].items() if verdict == NO]
    if claim["target"] is not None and claim["verdict"] == NO:

        def change(x: Any) -> Decimal:
            return sum((value(d) * gauge.get(a, 0) for a, d in gradient(x, point.angles).items()), Decimal(0))

        ratios = [[*ratio, 1][:2] for ratio in targets_of(models[0], claim["target"], set(labels))]
        needs.append(sum(abs(change(top) * value(bottom) - change(bottom) * value(top)) for top, bottom in ratios))
    return needs
