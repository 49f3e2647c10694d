"""Global verdicts on published sets of graphs. Each time includes the checker's pass."""

import json
import statistics
import sys
from collections import Counter
from functools import partial
from pathlib import Path

from measure import best, timed

import gbn_sym as gs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import zoo

GLOBAL, SYMMETRIC, AMBIGUOUS = "globally identifiable", "identifiable up to symmetry", "not globally identifiable"
LOCAL, NO = "locally identifiable", "not identifiable"


def truth(name, graph):
    """The graph's class, and the verdicts that are true of it."""
    if name == "mixed4":
        is_unique = graph["rationally_identifiable"]
        return (
            ("gauge", {NO}) if graph["nullity"] else ("one solution", {GLOBAL}) if is_unique else ("twins", {AMBIGUOUS})
        )
    if name == "mixed10":
        return ("one solution", {GLOBAL}) if graph["identifiable"] else ("gauge", {NO})
    if name == "factors7":
        return ("up to sign", {SYMMETRIC}) if graph["identifiable_up_to_sign"] else ("other", {NO, AMBIGUOUS})
    kinds = {1: ("one solution", {GLOBAL}), 2: ("two solutions", {AMBIGUOUS}), None: ("gauge", {NO})}
    return kinds.get(graph["solutions"], ("more solutions", {AMBIGUOUS}))


def verdict(name, graph, proof):
    """In `latent6`, that on the edges among the observed nodes."""
    if name != "latent6":
        return proof.verdict
    found = {proof.parameters[f"y{b}~y{a}"] for a, b in graph["directed"]}
    return next((weakest for weakest in (NO, AMBIGUOUS, "unknown", LOCAL, SYMMETRIC) if weakest in found), GLOBAL)


def published(name):
    if not zoo.DATA.exists():
        return [{"note": "skipped: the reference data are absent"}]
    results = {}
    for graph in json.loads((zoo.DATA / "identifiability" / f"{name}.json").read_text()):
        seconds, proof = timed(
            partial(gs.prove_identifiability, zoo.published(name, graph), scope="global", timeout=20)
        )
        kind, true = truth(name, graph)
        found = verdict(name, graph, proof)
        assert gs.check(proof.certificate) == proof.claim
        assert found in true | {"unknown"} or (found == LOCAL and true != {NO}), (graph, found)
        results.setdefault(kind, []).append((seconds, found))
    rows = []
    for kind, pairs in results.items():
        times, verdicts = zip(*pairs)
        note = "; ".join(f"{n} {each}" for each, n in Counter(verdicts).most_common())
        case = f"{name}, {kind}: the median of {len(times)}"
        rows.append(
            {"case": case, "ours": statistics.median(times), "note": f"{note}; the slowest took {max(times):.1f} s"}
        )
    return rows


def models():
    odd = ["y1", "y3", "y5", "y7"]
    cases = {"chain": (gs.models.chain(), None), "chain, odd sensors": (gs.models.chain(), odd)}
    cases |= {"skip": (gs.models.skip(), None), "skip, odd sensors": (gs.models.skip(), odd)}
    cases |= {path.stem: (gs.read_model(path), None) for path in sorted(zoo.DATA.glob("sem/*.lav"))}
    rows = []
    for case, (net, observed) in cases.items():
        seconds, proof = best(partial(gs.prove_identifiability, net, observed, scope="global"), 0.5)
        assert proof.verdict == (SYMMETRIC if observed else GLOBAL)
        rows.append({"case": case, "ours": seconds, "note": proof.verdict})
    return rows


CASES = {"global": models} | {
    f"global-{name}": partial(published, name) for name in ("mixed4", "mixed10", "factors7", "latent6")
}
