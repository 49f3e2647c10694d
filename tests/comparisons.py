"""Certificates of constraints, nesting and equivalence, written by hand so that each takes a known route."""

import copy
import functools
import json

from zoo import network

import gbn_sym as gs
from gbn_sym._checker import certify

P = gs.Param


def scalars(**parents):
    """A network whose nodes have the given parents and weights, and the variances va, vb and so on."""
    return network(*((name, 1, own, P(f"v{name}"), name == "h") for name, own in parents.items()))


EMPTY, ARROW, REVERSED = scalars(a={}, b={}), scalars(a={}, b={"a": P("p")}), scalars(b={}, a={"b": P("q")})
UNIT = scalars(a={}, b={"a": 1})
CHAIN = scalars(a={}, b={"a": P("p")}, c={"b": P("q")})
FORK = scalars(b={}, a={"b": P("p")}, c={"b": P("q")})
COLLIDER = scalars(a={}, c={}, b={"a": P("p"), "c": P("q")})


def with_input(weight):
    net = gs.Network()
    net.add_input("a")
    net.add_node("b", parents={"a": weight})
    return net


def cov(a, b, experiment=0):
    return [experiment, [a, 0], [b, 0]]


def minor(rows, columns):
    return {"experiment": 0, "rows": [[x, 0] for x in rows], "columns": [[x, 0] for x in columns]}


def cut(left="", right=""):
    return {"left": [[x, 0] for x in left], "right": [[x, 0] for x in right]}


def terms(*each):
    return {"terms": list(each)}


def poly(*texts):
    """A polynomial from terms such as "-1 p va"."""
    return [text.split() for text in texts]


@functools.cache
def _local(net):
    return json.dumps(dict(gs.prove_identifiability(net).certificate))


def local(net):
    """The certificate of local identifiability, which has the model, an interior point and a largest minor."""
    return json.loads(_local(net))


def spec(net):
    return local(net)["model"]


def at(net, **values):
    evidence = local(net)["evidence"]
    found = {key: evidence[key] for key in ("point", "modulus", "noise_kernel", "solutions") if key in evidence}
    return found | {"point": found["point"] | values}


def jacobian(net):
    return local(net)["evidence"]["minor"]


def certified(model, question, evidence):
    return json.loads(json.dumps(certify(model, question, evidence, 30)[1]))


def asked(kind, net):
    return {"kind": kind} | {key: local(net)["claim"][key] for key in ("observed", "means")}


def constraints(net, *pairs, counted=True):
    """The certificate of some constraints, each given with its cut."""
    question = asked("constraints", net) | {"constraints": [constraint for constraint, _ in pairs]}
    evidence = {"cuts": [own for _, own in pairs], "at": None, "minor": None}
    return certified(spec(net), question, evidence | ({"at": at(net), "minor": jacobian(net)} if counted else {}))


def nesting(inner, outer, evidence):
    return certified({"first": spec(inner), "second": spec(outer)}, asked("nesting", inner), evidence)


def equivalence(a, b, forward, backward):
    evidence = {"forward": forward, "backward": backward}
    return certified({"first": spec(a), "second": spec(b)}, asked("equivalence", a), evidence)


def sides(route, inner, outer, **own):
    return copy.deepcopy({"route": route, "inner": at(inner), "outer": at(outer), **own})


def violated(inner, outer, constraint, own_cut=None):
    return sides("violated", inner, outer, constraint=constraint, cut=own_cut)


def by_map(inner, outer, images, denominators=(), radicands=()):
    return sides("map", inner, outer, map=images, denominators=list(denominators), radicands=list(radicands))


def solved(inner, outer, *steps):
    steps = [dict(zip(("constraint", "moment", "inner_cut", "outer_cut"), step)) for step in steps]
    return sides("solved", inner, outer, steps=steps, minor=jacobian(outer))


def dimensions(large, small):
    return {"at": at(large), "minor": jacobian(large), "local": local(small)["evidence"]}


def kept(*names):
    return {name: [["1", name]] for name in names}


def reversal(old, new, source, target):
    """The map that turns the arrow source -> target round, by Bayes' rule, and its denominator."""
    s, t = f"v{source}", f"v{target}"
    total = poly(f"1 {t}", f"1 {old} {old} {s}")
    return {new: poly(f"1 {old} {s} #d1"), t: total, s: poly(f"1 {s} {t} #d1")}, [total]


def forward():
    return by_map(ARROW, REVERSED, *reversal("p", "q", "a", "b"))


def backward():
    return by_map(REVERSED, ARROW, *reversal("q", "p", "b", "a"))


def embedding():
    return by_map(EMPTY, ARROW, kept("va", "vb") | {"p": []})


SEPARATED = minor("ab", "cb")
TIED = terms(["1", cov("a", "b")], ["-1", cov("a", "a")])
SQUARE = network(("a", 1, None, 1), ("b", 1, None, P("s") ** 2))
PLAIN = network(("a", 1, None, 1), ("b", 1, None, P("vb")))
SHIFTED = gs.parse_model("a ~ m*1\nb ~ m*1\na ~~ 0*b")

CERTIFICATES = {
    "a minor with a cut": lambda: constraints(CHAIN, (SEPARATED, cut(right="b"))),
    "a minor without one": lambda: constraints(CHAIN, (SEPARATED, None), counted=False),
    "terms": lambda: constraints(UNIT, (TIED, None)),
    "means": lambda: constraints(SHIFTED, (terms(["1", [0, ["a", 0]]], ["-1", [0, ["b", 0]]]), None)),
    "a violated minor": lambda: nesting(ARROW, EMPTY, violated(ARROW, EMPTY, minor("a", "b"), cut())),
    "violated terms": lambda: equivalence(UNIT, ARROW, None, violated(ARROW, UNIT, TIED)),
    "larger": lambda: nesting(ARROW, UNIT, {"route": "larger", "dimensions": dimensions(ARROW, UNIT)}),
    "the same equations": lambda: nesting(EMPTY, ARROW, embedding()),
    "two maps": lambda: equivalence(ARROW, REVERSED, forward(), backward()),
    "a root": lambda: nesting(PLAIN, SQUARE, by_map(PLAIN, SQUARE, {"s": poly("1 #s1")}, [], [poly("1 vb")])),
    "solved": lambda: nesting(
        CHAIN, FORK, solved(CHAIN, FORK, (SEPARATED, cov("a", "c"), cut(right="b"), cut(right="b")))
    ),
    "converse": lambda: nesting(
        REVERSED, ARROW, {"route": "converse", "converse": forward(), "dimensions": dimensions(ARROW, REVERSED)}
    ),
    "through": lambda: nesting(
        EMPTY, REVERSED, {"route": "through", "model": spec(ARROW), "lower": embedding(), "upper": forward()}
    ),
}
