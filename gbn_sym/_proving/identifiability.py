"""Deciding local identifiability: of all parameters, of a function of them, or at one point."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

from .._checker.identifiability import NO, UNKNOWN, YES
from .._checker.jacobian import Jacobian, Observation, labels_of
from .._checker.model import Model
from .._checker.strict import Exhausted, Inadmissible, InvalidCertificate
from .._checker.system import Point
from .._errors import ModelError, at, listing
from .._model.spec import to_spec
from .._model.structure import Structure, shared_params
from .functions import invariant_monomials, to_sympy
from .gauges import Gauges, Rank
from .independence import OPAQUE
from .kernel import null_vectors
from .points import Undecided, points, primes
from .proof import Budget, Certified, Proof, certify, rounding_caveat, write_nodes

_CHECKABLE = 2e7  # products of terms, which keeps a certificate well inside the checker's own limits
_PRODUCTS_A_SECOND = 2e5  # of the whole budget, most of which the search needs


class Verdicts(dict[str, str]):
    """A verdict for each real coordinate. A whole parameter's name gives the verdict on all its entries."""

    def __init__(self, verdicts: Mapping[str, str] = {}, members: Mapping[str, list[str]] = {}) -> None:
        super().__init__(verdicts)
        self._members = members

    def __missing__(self, name: str) -> str:
        verdicts = {self[label] for label in self._members[name] if label in self}
        return NO if NO in verdicts else YES if verdicts == {YES} else UNKNOWN


class IdentifiabilityProof(Proof):
    """`rank` and `nullity` are None unless the bounds in `rank_bounds` meet.

    Holding the coordinates in `repair` at known generic values removes every gauge, and no fewer would.
    """

    def __init__(self, certified: Certified | None, unknown: str, caveat: str, members: dict[str, list[str]]) -> None:
        super().__init__(certified, unknown, caveat)
        claim: dict[str, Any] = self.claim or {}
        labels = [label for group in members.values() for label in group]
        if self.claim is None:
            verdicts = dict.fromkeys(labels, UNKNOWN)
        elif "at" in claim:
            verdicts = dict.fromkeys(self.claim._context.labels, self.verdict)
        else:
            verdicts = claim["parameters"]
        self.parameters = Verdicts({label: verdicts[label] for label in labels if label in verdicts}, members)
        size = claim.get("coordinates", len(self.parameters))
        self.rank_bounds: tuple[int, int] = tuple(claim.get("rank", (0, size)))
        self.rank = self.rank_bounds[0] if claim and len(set(self.rank_bounds)) == 1 else None
        self.nullity = None if self.rank is None else size - self.rank
        self.repair: list[str] | None = claim.get("repair")

    @cached_property
    def gauges(self) -> list[dict[str, Any]]:
        """Independent directions that no observed moment sees, each as {coordinate: SymPy expression}."""
        evidence = self.certificate["evidence"] if self.certificate else {}
        vectors = [gauge["vector"] for gauge in evidence.get("gauges", [])]
        vectors += [{label: [[x]] for label, x in vector.items()} for vector in evidence.get("kernel", [])]
        return [{label: to_sympy(x, self.parameters) for label, x in vector.items()} for vector in vectors]

    @cached_property
    def combinations(self) -> list[Any]:
        """Products and ratios of unidentifiable coordinates that are locally identifiable, as SymPy expressions."""
        ratios = self.claim.get("combinations", []) if self.claim else []
        return [to_sympy(r["numerator"], self.parameters) / to_sympy(r["denominator"], self.parameters) for r in ratios]

    def summary(self, most: int = 4) -> str:
        lines = [super().summary()]
        vectors = self.certificate["evidence"].get("gauges", []) if self.certificate else []
        for k, gauge in enumerate(vectors[:most]):
            terms = (
                f"d({label}) = {to_sympy(x, self.parameters) if len(x) < 5 else f'({len(x)} terms)'}"
                for label, x in gauge["vector"].items()
            )
            lines.append(f"Gauge {k + 1}: {listing(terms, 6)}")
        lines += [f"... and {len(vectors) - most} more gauges"] * (len(vectors) > most)
        sound = [label for label, verdict in self.parameters.items() if verdict == YES]
        if vectors and sound:
            lines.append(f"Still locally identifiable: {listing(sound)}")
        if self.claim and self.claim.get("combinations"):
            lines.append(f"Locally identifiable combinations: {listing(self.combinations)}")
        if self.repair:
            lines.append(f"Repair: fix {listing(self.repair, 12)} at generic values")
        return "\n".join(lines)


class Setting:
    """The experiments of one question, as the certificate states them."""

    def __init__(self, structures: Sequence[Structure], patterns: Sequence[Sequence[Any]], means: bool | None) -> None:
        """`patterns` lists, for each experiment, the sets of nodes that are observed together."""
        self.structures, self.params = structures, shared_params(structures)
        observed: list[Any] = []
        for structure, sets in zip(structures, patterns):
            seen = [structure.informative(nodes) for nodes in sets]
            if not any(seen):
                raise ModelError("no node is observed")
            observed.append([write_nodes(structure, coordinates) for coordinates in seen if coordinates])
        self.means = any(structure.has_offsets for structure in self.structures) if means is None else bool(means)
        self._observed = observed
        self.question = {"observed": observed, "means": self.means}
        self.specs = [to_spec(structure, certificate=True) for structure in self.structures]
        self.spec = self.specs[0] if len(self.specs) == 1 else self.specs
        self.members = {name: param.labels for name, param in self.params.items()}

    def read(self) -> tuple[list[Model], list[Observation], list[str]]:
        models = [Model(spec) for spec in self.specs]
        observations = [Observation(*pair, self.means) for pair in zip(models, self._observed)]
        return models, observations, labels_of(models, self.means)

    def by_role(self, labels: list[str]) -> list[str]:
        """Coordinates in the order in which people like to fix them: edges as declared, then the rest."""
        edges = [p for s in self.structures for n in s.nodes.values() for e in n.parents.values() for p in e.params]
        ordered = dict.fromkeys(
            label for param in (*dict.fromkeys(edges), *self.params.values()) for label in param.labels
        )
        return list(filter(set(labels).__contains__, ordered))


def prove(
    setting: Setting, target: dict[str, Any] | None, timeout: float, explain: bool = True
) -> IdentifiabilityProof:
    """Without `explain`, no gauges are sought where counting the moments already gives the verdict."""
    budget, best, reason = Budget(timeout), None, ""
    question = {"kind": "identifiability", **setting.question, "target": target, "combinations": []}
    try:
        with budget.share():
            models, observations, labels = setting.read()
            for point, start in points(setting.structures, models):
                evidence, reason = _evidence(setting, observations, labels, point, budget, explain)
                combinations = [] if reason else invariant_monomials(evidence["gauges"], point)
                try:
                    best = certify(
                        setting.spec, question | {"combinations": combinations}, start | evidence, budget, 0.8
                    )
                    break
                except Exhausted as error:  # keep what is cheap to check
                    cheap = [g for g in evidence["gauges"] if sum(map(len, g["vector"].values())) < 100][:20]
                    reason = str(error)
                    best = certify(setting.spec, question, start | evidence | {"gauges": cheap}, budget)
                    break
                except InvalidCertificate as error:  # an unlucky point; the next one will do
                    reason = str(error)
    except (InvalidCertificate, Undecided) as error:
        reason = str(error)
    if best and UNKNOWN not in (best.claim["verdict"], *best.claim["parameters"].values()):
        reason = ""
    elif "not polynomial" in reason or not reason:
        reason = OPAQUE
    elif best:
        reason = f"not every gauge was found, as {reason}"
    return IdentifiabilityProof(best, reason, rounding_caveat(best, budget), setting.members)


def _evidence(
    setting: Setting, observations: list[Observation], labels: list[str], point: Point, budget: Budget, explain: bool
) -> tuple[dict[str, Any], str]:
    """The minor and as many gauges as time allows, and the reason if those are not all."""
    evidence: dict[str, Any] = {"minor": {"rows": [], "columns": []}, "gauges": [], "cover": None}
    order, opaque = setting.by_role(labels), set().union(*(o.opaque for o in observations))
    if opaque:  # there is no lower bound then, and only gauges that avoid the function can be shown
        moments = [(k, (i, j)) for k, o in enumerate(observations) for j, rows in o.columns() for i in rows]
        wanted, reason = len(labels), OPAQUE
    else:
        rank = Rank(observations, labels, point)
        evidence["minor"], moments, wanted, reason = rank.minor(order), rank.moments, rank.nullity, ""
    if not wanted:
        return evidence, reason
    if not explain and sum(observation.count() for observation in observations) < len(labels):
        return evidence, "none was asked for"
    gauges = Gauges(observations, [label for label in labels if label not in opaque], point, wanted)
    allowance = min(_CHECKABLE, _PRODUCTS_A_SECOND * budget.left)
    for search in (gauges.search_locally, partial(gauges.search_directly, moments, allowance)):
        try:
            with budget.share(0.5):
                if len(gauges.found) < wanted:
                    search()
        except Exhausted as error:
            reason = reason or str(error)
    evidence["gauges"] = gauges.found
    if len(gauges.found) == wanted:
        return evidence, ""
    if evidence["minor"]["rows"] and sum(observation.count() for observation in observations) < 500:
        with suppress(Exhausted), budget.share(0.2):
            evidence["cover"] = rank.cover()
    return evidence, reason or OPAQUE


def prove_at(setting: Setting, values: Mapping[Any, Any], timeout: float) -> IdentifiabilityProof:
    budget, reason = Budget(timeout), ""
    question: dict[str, Any] = {"kind": "rank at a point", **setting.question, "at": _exact_point(setting, values)}
    for attempt in range(3):
        try:
            with budget.share():
                models, observations, labels = setting.read()
                point = Point(models, question["at"], primes(models)[attempt])
                for observation in observations:
                    point.require_admissible(observation.model, observation.system)
                rank, kernel = Rank(observations, labels, point), []
                if rank.nullity:
                    exact = [Jacobian(observation, point, exact=True) for observation in observations]
                    rows = [exact[k].row(moment) for k, moment in rank.moments]
                    kernel = [{a: str(Fraction(x)) for a, x in v.items()} for v in null_vectors(rows, labels, 0)]
                evidence = {"modulus": point.modulus, "minor": rank.minor(labels), "kernel": kernel}
            certified = certify(setting.spec, question, evidence, budget)
            reason = "a rank that is short at one point does not decide identifiability there" if kernel else ""
            return IdentifiabilityProof(certified, reason, rounding_caveat(certified, budget), setting.members)
        except Inadmissible as error:
            raise ModelError(f"no Gaussian law exists at these exact values: {error}") from None
        except InvalidCertificate as error:
            reason = str(error)
    return IdentifiabilityProof(None, OPAQUE if "not polynomial" in reason else reason, "", setting.members)


def _exact_point(setting: Setting, values: Mapping[Any, Any]) -> dict[str, str]:
    """Each coordinate's value as a certificate writes it."""
    if not hasattr(values, "keys"):
        raise ModelError(f"at must be a dict of values by parameter, not {type(values).__name__}")
    named = {getattr(key, "name", key): values[key] for key in values}
    given, point = dict[str, Any](), dict[str, str]()
    for structure in setting.structures:
        bound, own = structure.bind(
            {k: v for k, v in named.items() if k in structure.params or k not in setting.params}
        )
        if setting.means and bound is not structure:
            extra = listing(name for name in own if name not in structure.params)
            raise ModelError(f"the model has no intercept {extra}; leave it out of at, or pass means=False")
        given |= own
    for name, param in setting.params.items():
        constant = param.constant(given[name]) if name in given else param.carried
        if constant is None:
            raise ModelError(f"parameter {name!r} has no value")
        with at(f"the value of parameter {name!r}"):
            point |= {a: str(constant.exact[part][i, j]) for a, (i, j, part) in zip(param.labels, param.slots.tolist())}
    return point
