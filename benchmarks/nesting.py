"""Proofs of nesting between the classes of graphs on four nodes. Each time includes the checker's pass."""

import json
import random
import statistics
import sys
from functools import partial
from pathlib import Path

from measure import timed

import gbn_sym as gs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import zoo


def row(case, pairs):
    times, decided = [], 0
    for inner, outer in pairs:
        seconds, proof = timed(partial(gs.prove_nesting, zoo.class_graph(inner), zoo.class_graph(outer), timeout=10))
        times.append(seconds)
        if proof.verdict != "unknown":
            is_nested = gs.check(proof.certificate)["verdict"] == "algebraically nested"
            assert is_nested == (outer["id"] in inner["inside"])
            decided += 1
    note = f"{decided} of {len(pairs)} decided; the slowest took {max(times):.2g} s"
    return {"case": f"{case}, the median", "ours": statistics.median(times), "note": note}


def pairs_of_classes():
    if not zoo.DATA.exists():
        return [{"note": "skipped: the reference data are absent"}]
    classes, rng = json.loads((zoo.DATA / "equivalence" / "classes4.json").read_text()), random.Random(1)
    by_id = {case["id"]: case for case in classes}
    inclusions = [(case, by_id[other]) for case in classes for other in case["inside"]]
    pairs = [rng.sample(classes, 2) for _ in range(5000)]
    return [row("random ordered pairs", pairs), row("true inclusions", rng.sample(inclusions, 500))]


CASES = {"nesting": pairs_of_classes}
