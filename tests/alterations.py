"""Certificates with one field changed, and the models that they are then about."""

import copy
import functools
import json
import operator

import gbn_sym as gs

OPPOSITE = {"independent": "dependent", "locally identifiable": "not identifiable", "all parameters": "all dimensions"}
OPPOSITE |= {b: a for a, b in OPPOSITE.items()} | {
    "unknown": "locally identifiable",
    "almost all parameters": "all parameters",
    "globally identifiable": "identifiable up to symmetry",
    "identifiable up to symmetry": "globally identifiable",
    "not globally identifiable": "globally identifiable",
}


def leaves(value, path=()):
    yield path, value
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))


def mutants(certificate):
    """Every field, changed in each of a few ways."""
    names = sorted({x for _, x in leaves(certificate) if isinstance(x, str) and x[0].isalpha() and len(x) < 3})
    for path, value in list(leaves(certificate))[1:]:
        if isinstance(value, bool):
            others = [not value]
        elif isinstance(value, int | float):
            others = [value + 1, value - 1, 2]
        elif isinstance(value, str):
            others = ["0", "2", "-1"] if value[-1].isdigit() and not value[0].isalpha() else names[:4]
            others = [OPPOSITE[value]] if value in OPPOSITE else others
        elif isinstance(value, list):
            others = [value[1:], value + value[:1], value[::-1]]
        else:
            others = [dict(list(value.items())[1:])] if value else [[], 0]
        for other in [*others, None]:
            if other != value:
                mutant = copy.deepcopy(certificate)
                functools.reduce(operator.getitem, path[:-1], mutant)[path[-1]] = other
                yield path, mutant


def rebuild(spec):
    """The certificate's model through the ordinary reader, which shares no code with the checker."""
    spec = copy.deepcopy(spec)
    for step in spec["expressions"]:
        if step["op"] in ("const", "take"):
            step["shape"] = (
                [len(step["real"]), len(step["real"][0])]
                if "real" in step
                else [len(step["rows"]), len(step["columns"])]
            )
    for node in (node for node in spec["nodes"] if node.pop("input", False)):  # any law will do for an input
        node |= {"hidden": False, "parents": {}, "noise": len(spec["expressions"]), "offset": None}
        spec["expressions"].append({"op": "const", "real": [["3"]], "shape": []})
    return gs.parse_model(json.dumps({"format": "gbn_sym.model/1", **spec, "derived": {}, "retired": []}))


def raised(certificate):
    """The same model and question with a claim of a wider scope, a stronger verdict or another kind.

    Each comes with the evidence as it is, and with the least that the new claim's format asks for.
    """
    claim, evidence, found = certificate["claim"], certificate["evidence"], []
    if "scope" in claim:
        everywhere = {"scope": "all dimensions"}
        by_algebra = everywhere | {"forms": "as given"}
        nodes = sorted({x if isinstance(x, str) else x[0] for x in evidence.get("partition", claim["a"])})
        found += [({"scope": "all parameters"}, evidence), (everywhere, evidence), (by_algebra, evidence)]
        found += [(everywhere, {"level": "nodes", "partition": nodes})]
        for left in ([], claim["given"]):
            found += [(by_algebra, {"cancelling": left}), (by_algebra, evidence | {"cancelling": left})]
    else:
        kind, underived = "global identifiability", {"steps": [], "symmetries": [], "twins": []}
        labels = claim.get("parameters", claim.get("at"))
        question = {"target": claim.get("target"), "combinations": [], "repair": []}
        for verdict in ("locally identifiable", "identifiable up to symmetry", "globally identifiable"):
            stronger = question | {"verdict": verdict, "parameters": dict.fromkeys(labels, verdict)}
            globally = stronger | {"kind": kind, "local": "locally identifiable", "symmetries": []}
            found += [(stronger | {"kind": "identifiability"}, evidence), (stronger | {"target": None}, evidence)]
            found += [(globally, underived | evidence), (globally, evidence | underived)]
            found += [(globally, evidence | {part: []}) for part in underived if part in evidence]
            if "at" in claim:
                generic = {"point": claim["at"], "noise_kernel": [[]], "gauges": [], "cover": None}
                generic |= {key: evidence[key] for key in ("modulus", "minor")}
                found.append((stronger | {"kind": "identifiability"}, generic))
    for changes, new_evidence in found:
        new = claim | changes
        if new["kind"] != "rank at a point":
            new = {key: x for key, x in new.items() if key not in ("at", "coordinates")}
        for version in (1, 2, 3):
            parts = {"format": f"gbn_sym.certificate/{version}", "claim": new, "evidence": new_evidence}
            if new != claim:
                yield copy.deepcopy(certificate | parts)
