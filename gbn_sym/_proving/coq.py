"""Choosing the identities of a certificate that Coq is to prove."""

from __future__ import annotations

from collections.abc import Sequence

from .._checker import Exhausted
from .._coq.coq_file import CoqFile, Definitions
from .._errors import LimitError, ModelError
from .._limits import COQ_COORDINATES
from .._model.expr import postorder
from .._model.structure import Structure
from .._types import Json
from .budget import Budget
from .certificate import Certificate
from .covariance_block import CovarianceBlock
from .equations import Equations
from .flint_ring import FlintRing
from .observation import observations_of
from .reading import Reading, readings_of
from .witness import any_point


def export(structures: Sequence[Structure], certificate: Certificate, statement: str) -> str:
    try:
        with Budget(60).share():
            readings = readings_of(structures)
            angles = sorted({angle for reading in readings for angle in reading.angles | reading.fixed_angles})
            file = CoqFile(statement, angles, {name: p for reading in readings for name, p in reading.roots.items()})
            if "observed" in certificate["claim"]:
                _gauges(file, readings, certificate)
            elif certificate["claim"].get("verdict") != "dependent":
                _null_vectors(file, readings[0], certificate)
    except Exhausted as error:
        raise LimitError(f"the identities cannot be exported: {error}") from None
    if not file.theorems:
        raise ModelError("this proof rests on a nonzero minor alone, so it has no identity to export")
    return file.text()


def _define(file: CoqFile, reading: Reading, names: list[str], means: bool, tag: str) -> tuple[Equations, Definitions]:
    if sum(reading.copies * reading.structure.nodes[name].dim for name in names) > COQ_COORDINATES:
        raise LimitError(f"Coq expands K in full, so the export is limited to {COQ_COORDINATES} real coordinates")
    expressions = reading.expressions(names, means)
    if any(step.key in reading.defined for step in postorder(expressions)):
        raise ModelError("the Coq export is of polynomials, and this model has a division or a stationary start")
    ring = FlintRing(reading.variables(expressions), [reading])
    equations = reading.equations(ring, names, means).map(ring.write, ring)
    labels = [f"{name}[{k}]" for name, k in equations.coordinates]
    return equations, Definitions(file, tag, labels, equations.edges, equations.noise, equations.offsets)


def _null_vectors(file: CoqFile, reading: Reading, certificate: Certificate) -> None:
    """Of K on (A, C) x (B, C). Where the evidence is a cut or a partition, they are computed here."""
    a, b, given = (reading.select(certificate["claim"][side]) for side in ("a", "b", "given"))
    equations, K = _define(file, reading, reading.ancestors(a + b + given), False, "")
    block = CovarianceBlock(reading, any_point([reading]), a + given, b + given)
    evidence = certificate["evidence"]
    kernel = ("joint" in evidence and evidence["joint"]["kernel"]) or block.kernel()
    vectors: Json = kernel["vectors"]
    for vector in vectors:
        others = block.columns if kernel["side"] == "rows" else block.rows
        file.add_sums([[(K.covariance(i, equations.read(place)), terms) for place, terms in vector] for i in others])


def _gauges(file: CoqFile, readings: list[Reading], certificate: Certificate) -> None:
    """Along each gauge, the derivative of every observed moment is zero."""
    claim, gauges, moments = certificate["claim"], certificate["evidence"].get("gauges", []), []
    for k, observation in enumerate(observations_of(readings, claim["observed"], claim["means"]) if gauges else ()):
        _, K = _define(file, observation.reading, observation.names, observation.means, str(k or ""))
        moments += [K.means.get(i) if j is None else K.covariance(i, j) for i, j in observation.moments()]
    changes = {label: name for reading in readings for label, name in reading.changes.items()}
    for gauge in gauges:
        vector = {changes.get(label, label): terms for label, terms in gauge["vector"].items()}
        file.add_gauge(vector, [name for name in moments if name])
