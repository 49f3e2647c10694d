"""Global identifiability: why parameter values with the same observed moments must be equal.

Write θ for the parameters and k(θ) for the observed moments. The evidence is that of a local claim, with three more
lists: `steps`, `symmetries` and `twins`. The argument is as follows.

1. The local evidence is checked in full (`identifiability.py`). It shows that the certificate's `point` is interior:
   all values near it are admissible. So a function that is nonzero there is nonzero for almost all values.
2. The first steps name equations of the model, which the checker writes down itself (`unknowns.py`). Each holds for
   every θ. In the instrument model z -> x -> y with x <-> y, one of them is K_zy - b K_zx = 0.
3. Later steps combine earlier equations, and solve them (`derivation.py`). A step may divide only by a quantity whose
   residue at the point is not zero, and may drop only a coefficient that cancels exactly (`coefficients.py`). So each
   equation holds for almost all θ. Once its denominators are cleared it is a polynomial identity, and so holds for
   every θ. A variable x is *known* once there is such an identity Q(k) x = P(k), where Q is not zero at the point. In
   the example, K_zx b = K_zy. Points 3 and 4 are the whole argument until a step makes a choice, as in points 5 to 7.
4. Take any θ at which none of the finitely many Q is zero, which is almost any θ, and any θ' with k(θ') = k(θ). The
   identity holds at both, and P and Q depend only on the moments. So x is P / Q at both, and is the same at θ' as at θ.
   That is "globally identifiable". A `positive` step makes x known once x² is, if x cannot be negative.
5. A `root` step chooses one root of an equation in one variable. It must cite symmetries, which keep the moments
   (`symmetry.py`), keep the earlier choices, and give as many distinct roots as the degree allows. So some symmetry
   takes θ' to a value with the same root as θ, and point 4 applies to that value. A known quantity is then
   "identifiable up to symmetry", or "globally identifiable" if no symmetry changes it.
6. A `branch` step is the same, but a *twin map* gives the other root. That is a map of the parameters that keeps the
   moments, such as b -> 1 / b in a moving average, and need not be a change of signs or a swap (`twin.py`). What is
   solved afterwards is identified only if the twin map and the symmetries all keep it. Whatever a twin map changes is
   "not globally identifiable".
7. A `free` step takes as known a coordinate t that a gauge moves. A later formula may then depend on t, so it counts
   only for a quantity that is locally identifiable. Such a quantity has finitely many values at given moments, whereas
   a rational function that depends on t has infinitely many. For example, if only the product a b is determined, a
   `free` step takes a as known and then b = K / a. That formula says nothing of b, but in a b = K the a has cancelled.

A quantity to which none of this applies keeps its local verdict.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from . import identifiability
from .derivation import DerivationChecker
from .echelon import independent
from .identifiability import NO, YES
from .model import Model, without_solutions
from .moments import ObservedMoments
from .point import Point
from .poly import Poly
from .strict import Json, fields, require, typed
from .symmetry import Symmetry
from .twin import Twin
from .unknowns import Unknowns, variables_of

KIND = "global identifiability"
GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"
_GLOBAL_FIELDS = "steps", "symmetries", "twins"  # the rest of the evidence is that of the local claim
# The overall verdict is the weakest of those on the coordinates, or on the entries of the target.
_WEAKEST_FIRST = NO, AMBIGUOUS, identifiability.UNKNOWN, YES, SYMMETRIC, GLOBAL


def conclude(read: Callable[[], list[Model]], question: dict[str, Json], evidence: Json) -> dict[str, Json]:
    """The claim that global evidence proves: the local claim with stronger verdicts, and the symmetries.

    `read` gives the models afresh, since each kind of evidence writes out their stationary starts in its own way.
    """
    has_fields = typed(evidence, dict, "the evidence").keys() >= set(_GLOBAL_FIELDS)
    require(has_fields, f"the evidence must have {', '.join(_GLOBAL_FIELDS)}")
    local_evidence = {key: x for key, x in evidence.items() if key not in _GLOBAL_FIELDS}
    local = identifiability.conclude(read(), question, local_evidence)

    labels, models = list(local["parameters"]), read()
    unknowns = unknowns_of(models, question, labels, evidence["point"], evidence["modulus"])
    symmetries = [Symmetry(each, unknowns) for each in typed(evidence["symmetries"], list, "the symmetries")]
    for symmetry in symmetries:
        symmetry.require_admissible(evidence["point"], evidence["noise_kernel"])
    twins = [twin_of(read(), question, labels, evidence, each) for each in typed(evidence["twins"], list, "the twins")]

    derivation = DerivationChecker(unknowns, symmetries, twins, labels)
    for step in typed(evidence["steps"], list, "the steps"):
        derivation.follow(step)
    _require_free(derivation.freed, evidence["gauges"], unknowns.point)

    checked = _CheckedEvidence(models, unknowns, symmetries, twins, derivation)
    parameters = {label: checked.coordinate_verdict(label, verdict) for label, verdict in local["parameters"].items()}
    if question["target"] is None:
        verdicts = list(parameters.values())
    else:
        verdicts = [checked.target_verdict(n, local["verdict"], parameters) for n in range(len(unknowns.targets))]
    overall = NO if local["verdict"] == NO else min(verdicts, key=_WEAKEST_FIRST.index, default=GLOBAL)
    maps = [{x: list(image) for x, image in g.variables.items() if not x.startswith("#")} for g in symmetries]
    return local | {"verdict": overall, "parameters": parameters, "local": local["verdict"], "symmetries": maps}


class _CheckedEvidence(NamedTuple):
    """The global evidence once all of it has passed, from which the verdicts follow."""

    models: list[Model]
    unknowns: Unknowns
    symmetries: list[Symmetry]
    twins: list[Twin]
    derivation: DerivationChecker

    def coordinate_verdict(self, label: str, local: str) -> str:
        """The verdict on one coordinate, whose local verdict is `local`."""
        names = variables_of(self.models, label)
        return self._verdict(names, [[Poly.of(name), Poly.of(1)] for name in names], local)

    def target_verdict(self, n: int, local: str, parameters: dict[str, str]) -> str:
        """The verdict on entry n of the function or the effect. `parameters` has those on the coordinates."""
        top, bottom = self.unknowns.targets[n]
        variables = top.variables | bottom.variables
        if variables.isdisjoint(self.unknowns.point.changes):
            return self._verdict([self.unknowns.name("target", 0, n)], [[top, bottom]], local)
        # The target holds a t that the model uses only as exp(t) or the like. No step can solve for such a target,
        # but it is identified if all its arguments are.
        return GLOBAL if all(parameters.get(x) == GLOBAL for x in variables) else local

    def _verdict(self, names: list[str], ratios: list[list[Poly]], local: str) -> str:
        """The verdict on a quantity, by points 4 to 7 of the module's argument.

        The quantity is given twice: as variables of the derivation, and as ratios of polynomials in the parameters.
        """
        is_known = all(x in self.derivation.known for x in names)
        may_depend_on_gauge = local != YES and not self.derivation.after_free.isdisjoint(names)
        if is_known and not may_depend_on_gauge:
            is_changed = self._is_changed_by_symmetry(ratios)
            if self.derivation.after_branch.isdisjoint(names):
                return SYMMETRIC if is_changed else GLOBAL
            if not is_changed and all(twin.keeps(*ratio) for twin in self.twins for ratio in ratios):
                return GLOBAL
        is_moved = any(twin.moves(*ratio) for twin in self.twins for ratio in ratios)
        return AMBIGUOUS if is_moved and local != NO else local

    def _is_changed_by_symmetry(self, ratios: list[list[Poly]]) -> bool:
        for symmetry in self.symmetries:
            for top, bottom in ratios:
                difference = symmetry.applied(top) * bottom - symmetry.applied(bottom) * top
                if self.unknowns.point.is_nonzero(difference, self.models[0]):
                    return True
        return False


def unknowns_of(models: list[Model], question: Json, labels: list[str], values: Json, modulus: Json) -> Unknowns:
    """The variables and equations of the question, with their residues at the point `values`."""
    observations = [ObservedMoments(*pair, question["means"]) for pair in zip(models, question["observed"])]
    # A symmetry or a twin would move the arguments of such a function, and leave its value as it was.
    require(not any(each.opaque for each in observations), "a global claim cannot rest on an unknown function")
    point = Point(models, values, modulus)
    variables = {*labels, *point.plain}
    targets = [] if question["target"] is None else identifiability.targets(models[0], question["target"], variables)
    return Unknowns(observations, point, targets)


def _require_free(freed: list[str], gauges: list[Json], point: Point) -> None:
    """Require that the gauges move the coordinates of the `free` steps independently of each other.

    The moments do not change along a gauge, so no polynomial equation then ties those coordinates to the moments.
    """
    vectors = [gauge["vector"] for gauge in gauges]
    rows = [{k: point.residue(Poly.read(v[a], point.plain)) for k, v in enumerate(vectors) if a in v} for a in freed]
    require(independent(rows, point.modulus), "no gauge moves a coordinate that is set freely")


def twin_of(models: list[Model], question: Json, labels: list[str], evidence: Json, twin: Json) -> Twin:
    """Read one entry of `twins`, and check that it keeps the moments, is admissible and is not the identity."""
    values, *parts = fields(without_solutions(models, twin), "a twin", "point", "map", "denominators", "radicands")
    found = Twin(
        parts, unknowns_of(models, question, labels, values, evidence["modulus"]), labels, evidence["noise_kernel"]
    )
    found.require_admissible(values)
    require(any(found.moves(Poly.of(label), Poly.of(1)) for label in twin["map"]), "a twin is the point itself")
    return found
