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
