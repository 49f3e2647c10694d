"""No false claim of a constraint, of nesting or of equivalence is accepted, however its certificate is changed."""

import functools
import json
import math
from fractions import Fraction
from itertools import combinations_with_replacement

import comparisons as by_hand
import flint
import numpy as np
import pytest
import sympy
import zoo
from alterations import mutants, rebuild
from comparisons import (
    ARROW,
    CERTIFICATES,
    CHAIN,
    COLLIDER,
    EMPTY,
    FORK,
    PLAIN,
    REVERSED,
    SEPARATED,
    SQUARE,
    TIED,
    UNIT,
    P,
    by_map,
    constraints,
    cov,
    cut,
    dimensions,
    kept,
    minor,
    nesting,
    poly,
    solved,
    spec,
    terms,
    violated,
)

import gbn_sym as gs
from gbn_sym import testing
from gbn_sym._checker import conclude
from gbn_sym._checker.strict import metered
from gbn_sym._core.expressions.param import Coordinates

PRIME, DEGREE = 2**61 - 1, 2


class Sampled:
    """A model's moments by the reference recursion. Whole parameters give whole moments, so rounding is exact."""

    def __init__(self, specs, observed, means):
        (self._net,) = map(rebuild, specs if isinstance(specs, list) else [specs])
        structure, ((pattern,),) = self._net._structure, observed
        seen = sorted({x if isinstance(x, str) else x[0] for x in pattern})
        self._place = {name: j for j, (name, _) in enumerate(structure.select(self._net.nodes))}
        self._coordinates = Coordinates(self._net.params.values())
        self.moments = [*combinations_with_replacement(seen, 2), *((name,) for name in seen if means)]
        self._thetas = np.random.default_rng(0).integers(1, 30, (40, len(self._coordinates.labels))).astype(float)
        self.points = [self._at(theta).round() for theta in self._thetas]

    def _at(self, theta):
        mean, K = testing.reference.moments_of(self._net._structure, self._coordinates.matrices(theta))
        return np.array([(K if len(m) == 2 else mean)[tuple(map(self._place.get, m))] for m in self.moments]).real

    def dimension(self):
        theta = self._thetas[0] / 15
        slopes = [(self._at(theta + e) - self._at(theta - e)) / 2e-6 for e in 1e-6 * np.eye(len(theta))]
        return np.linalg.matrix_rank(np.array(slopes), tol=1e-6) if slopes else 0

    def value(self, constraint, point):
        def moment(*coordinates):
            return Fraction(point[self.moments.index(tuple(sorted(name for name, _ in coordinates)))])

        if "terms" in constraint:
            return sum(Fraction(c) * math.prod(moment(*m[1:]) for m in ms) for c, *ms in constraint["terms"])
        return sympy.Matrix([[moment(a, b) for b in constraint["columns"]] for a in constraint["rows"]]).det()

    def implies(self, constraint):
        return not any(self.value(constraint, point) for point in self.points[:3])

    def codimension(self, listed):
        """The rank of the constraints' gradients. Central differences are exact for these, of degree 2 at most."""
        point, steps = self.points[0], np.eye(len(self.moments))
        return sympy.Matrix(
            [[self.value(c, point + e) - self.value(c, point - e) for e in steps] for c in listed]
        ).rank()


@functools.cache
def _sampled(text):
    return Sampled(*json.loads(text))


def sampled(model, claim):
    return _sampled(json.dumps([model, claim["observed"], claim["means"]]))


def monomial_rank(points):
    """The number of monomials up to `DEGREE`, less that of the independent polynomials that vanish at the points."""
    rows = [[math.prod(m) for m in combinations_with_replacement([1, *map(int, x)], DEGREE)] for x in points]
    return flint.nmod_mat(rows, PRIME).rank()


def lies_in(inner, outer):
    is_within = monomial_rank(outer.points + inner.points) == monomial_rank(outer.points)
    return inner.moments == outer.moments and is_within and inner.dimension() <= outer.dimension()


def is_true(certificate):
    claim, model = certificate["claim"], certificate["model"]
    if claim["kind"] == "constraints":
        own, listed = sampled(model, claim), claim["constraints"]
        left = len(own.moments) - own.dimension() - own.codimension(listed)
        return all(map(own.implies, listed)) and (claim["missing"] is None or left <= claim["missing"])
    first, second = sampled(model["first"], claim), sampled(model["second"], claim)
    if claim["verdict"] in ("algebraically nested", "algebraically equivalent"):
        return lies_in(first, second) and (claim["kind"] == "nesting" or lies_in(second, first))
    narrow, wide = (first, second) if claim["narrower"] == "first" else (second, first)
    if claim["separating"] is None:
        return narrow.dimension() < wide.dimension()
    return narrow.implies(claim["separating"]) and not wide.implies(claim["separating"])


def test_the_judge_tells_false_claims_from_true_ones():
    for kind in ("a violated minor", "larger", "the same equations"):
        certificate = CERTIFICATES[kind]()
        exchanged = dict(zip(("second", "first"), certificate["model"].values()))
        assert is_true(certificate) and not is_true(certificate | {"model": exchanged})
    certificate = CERTIFICATES["a minor with a cut"]()
    assert not is_true(certificate | {"model": spec(COLLIDER)})
    assert not is_true(certificate | {"claim": certificate["claim"] | {"constraints": []}})


@pytest.mark.parametrize("kind", CERTIFICATES)
def test_no_change_gets_a_false_claim_accepted(kind):
    certificate, refused = CERTIFICATES[kind](), set()
    assert gs.check(certificate) == certificate["claim"] and is_true(certificate)
    for path, mutant in mutants(certificate):
        try:  # a forger would state whatever the changed evidence seems to show
            with metered(10):
                shown = dict(conclude(mutant["model"], mutant["claim"], mutant["evidence"]))
        except (ValueError, TypeError, LookupError, AttributeError):
            refused.add(path[0])
            continue
        if shown != mutant["claim"] or path[0] == "format":
            with pytest.raises(gs.InvalidCertificate):
                gs.check(mutant)
            refused.add(path[0])
        try:
            assert (path[0], shown) == ("evidence", certificate["claim"]) or is_true(mutant | {"claim": shown}), path
        except gs.ModelError:  # the ordinary reader refuses the model, as for a negative variance
            assert path[0] == "model"
    assert refused == {"format", "model", "claim", "evidence"}


def in_groups(nets, constraint, observed=("a", "b")):
    """The certificate of a constraint on several experiments, without a point."""
    question = {"kind": "constraints", "observed": [[list(observed)]] * len(nets), "means": False}
    evidence = {"cuts": [None], "at": None, "minor": None}
    return by_hand.certified([spec(net) for net in nets], question | {"constraints": [constraint]}, evidence)


def edge(weight, complex=False):
    return zoo.network(("a", 1, None, 1), ("b", 1, {"a": weight}, 1), complex=complex)


def changed(certificate, part, **fields):
    return gs.check(certificate | {part: certificate[part] | fields})


def unknown(function):
    return edge(gs.Function(function, P("w")))


def equal_edges():
    return terms(["1", cov("a", "b")], ["-1", cov("a", "b", 1)])


def phase_off_the_circle():
    inner, outer = edge(P("p"), complex=True), edge(gs.phase(P("t")), complex=True)
    return nesting(inner, outer, by_map(inner, outer, {"cos(t)": poly("1 p"), "sin(t)": []}))


def root_as_a_parameter():
    inner, outer = edge(P("sqrt(2)")), edge(sympy.sqrt(2))
    return nesting(inner, outer, by_map(inner, outer, {}))


def division_by_zero():
    """With 0 / 0 read as anything, the edge p / q would seem to give any model at p = q = 0."""
    outer = zoo.network(("a", 1, None, 1), ("b", 1, {"a": P("p") / P("q")}, 1))
    return nesting(ARROW, outer, by_map(ARROW, outer, {"p": [], "q": []}))


def start_as_a_variable():
    series = gs.prove_identifiability(gs.models.arma(1), steps=2).certificate
    side = {key: series["evidence"][key] for key in ("point", "modulus", "noise_kernel")} | {"solutions": [[None]]}
    evidence = {"route": "map", "inner": side, "outer": side, "denominators": [], "radicands": []}
    question = {"kind": "nesting"} | {key: series["claim"][key] for key in ("observed", "means")}
    evidence["map"] = kept(*side["point"])
    return by_hand.certified({"first": series["model"], "second": series["model"]}, question, evidence)


def through(inner, middle, outer, lower, upper):
    return nesting(inner, outer, {"route": "through", "model": spec(middle), "lower": lower, "upper": upper})


def converse(inner, outer, evidence):
    return nesting(inner, outer, {"route": "converse", "converse": evidence, "dimensions": dimensions(outer, inner)})


def refutation():
    return violated(ARROW, EMPTY, minor("a", "b"), cut())


ZERO, ZERO_SQUARED = terms(["1", cov("a", "b")]), terms(["1", cov("a", "b"), cov("a", "b")])
ZERO_TIMES_C = terms(["1", cov("a", "b"), cov("a", "c")])
APART, WITH_AB, WITH_AC = (
    by_hand.scalars(a={}, b=b, c=c) for b, c in (({}, {}), ({"a": P("p")}, {}), ({}, {"a": P("p")}))
)
VECTOR = zoo.network(("a", 2), ("b", 1))
FORGERIES = {
    "inputs must be written as nodes": lambda: constraints(
        by_hand.with_input(P("p")), (terms(["1", cov("a", "a")], ["-1"]), None)
    ),
    "must have one pattern": lambda: changed(CERTIFICATES["terms"](), "claim", observed=[[["a", "b"], ["a"]]]),
    "is not observed": lambda: constraints(EMPTY, (terms(["1", [0, ["a", 0]]]), None)),
    "has no terms": lambda: constraints(ARROW, (terms(["1", cov("a", "b")], ["-1", cov("b", "a")]), None)),
    "only a minor has a cut": lambda: constraints(ARROW, (ZERO, cut())),
    "must be square": lambda: constraints(CHAIN, (minor("ab", "c"), cut(right="c"))),
    "no coordinate twice": lambda: constraints(CHAIN, (minor("aa", "bc"), cut(left="a"))),
    "a cut is too large": lambda: constraints(ARROW, (minor("a", "b"), cut(left="a"))),
    "a trek avoids the cut": lambda: constraints(COLLIDER, (SEPARATED, cut(right="b"))),
    "does not hold identically": lambda: constraints(COLLIDER, (SEPARATED, None)),
    "may not join experiments": lambda: in_groups([unknown(np.sin), unknown(np.cos)], equal_edges()),
    "differs between the experiments": lambda: in_groups([edge(P("sqrt(2)")), edge(sympy.sqrt(2))], equal_edges()),
    "a minor needs a point": lambda: changed(CERTIFICATES["terms"](), "evidence", at=None),
    "the claim's missing is 0": lambda: changed(constraints(EMPTY, (ZERO_SQUARED, None)), "claim", missing=0),
    "prove both directions": lambda: by_hand.equivalence(EMPTY, ARROW, by_hand.embedding(), None),
    "or refute just one": lambda: by_hand.equivalence(EMPTY, ARROW, None, None),
    "a step through a third model": lambda: through(
        ARROW, EMPTY, EMPTY, refutation(), by_map(EMPTY, EMPTY, kept("va", "vb"))
    ),
    "the converse is not proved": lambda: converse(UNIT, EMPTY, violated(EMPTY, UNIT, TIED)),
    "may be the smaller": lambda: converse(ARROW, EMPTY, by_hand.embedding()),
    "not shown to be larger": lambda: nesting(
        ARROW, REVERSED, {"route": "larger", "dimensions": dimensions(ARROW, REVERSED)}
    ),
    "no known route": lambda: nesting(ARROW, EMPTY, refutation() | {"route": "trust"}),
    "zero at the inner model's point": lambda: nesting(CHAIN, FORK, violated(CHAIN, FORK, SEPARATED)),
    "not positive semidefinite": lambda: nesting(ARROW, EMPTY, refutation() | {"inner": by_hand.at(ARROW, va="-1")}),
    "the same coordinates": lambda: nesting(VECTOR, ARROW, solved(VECTOR, ARROW)),
    "cannot be solved": lambda: nesting(EMPTY, EMPTY, solved(EMPTY, EMPTY, (ZERO_SQUARED, cov("a", "b"), None, None))),
    "solved for its moment": lambda: nesting(
        WITH_AC,
        APART,
        solved(WITH_AC, APART, *[(ZERO, cov("a", "b"), None, None)] * 3),
    ),
    "coefficient is zero": lambda: nesting(
        WITH_AB,
        WITH_AC,
        solved(
            WITH_AB, WITH_AC, (ZERO_TIMES_C, cov("a", "b"), None, None), (minor("b", "c"), cov("b", "c"), None, None)
        ),
    ),
    "leave more dimensions": lambda: nesting(ARROW, EMPTY, solved(ARROW, EMPTY)),
    "share a name": root_as_a_parameter,
    "must give each value": lambda: nesting(EMPTY, ARROW, by_map(EMPTY, ARROW, kept("va", "vb"))),
    "every outer start": start_as_a_variable,
    "off the unit circle": phase_off_the_circle,
    "denominator of the map is zero": division_by_zero,
    "a denominator of the map": lambda: nesting(
        ARROW, EMPTY, by_map(ARROW, EMPTY, {"va": poly("1 #d1"), "vb": poly("1 #d1")}, [[]])
    ),
    "holds a root": lambda: nesting(
        PLAIN, edge(1 / P("q")), by_map(PLAIN, edge(1 / P("q")), {"q": poly("1 #s1")}, [], [[]])
    ),
    "value of an unknown function": lambda: nesting(
        unknown(np.sin), unknown(np.cos), by_map(unknown(np.sin), unknown(np.cos), kept("w"))
    ),
    "changes a moment": lambda: nesting(PLAIN, SQUARE, by_map(PLAIN, SQUARE, {"s": poly("1 vb")})),
    "the map changes": lambda: nesting(ARROW, EMPTY, by_map(ARROW, EMPTY, kept("va", "vb"))),
}


@pytest.mark.parametrize("reason", FORGERIES)
def test_each_condition_refuses_a_forgery(reason):
    with pytest.raises(gs.InvalidCertificate, match=reason):
        FORGERIES[reason]()
