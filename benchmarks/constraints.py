"""Lists of equality constraints. Each time includes the checker's pass, and each certificate is then checked again."""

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

ABSENT = [{"note": "skipped: the reference data are absent"}]


def row(case, net):
    seconds, found = best(partial(gs.implied_constraints, net), 1.0)
    assert gs.check(found.certificate)["missing"] == found.missing
    kinds = ", ".join(f"{count} {kind}" for kind, count in Counter(each.kind for each in found).items())
    return {"case": case, "ours": seconds, "note": f"{kinds}; {found.missing} missing"}


def many(case, nets, timeout):
    times, lists = zip(*(timed(partial(gs.implied_constraints, net, timeout=timeout)) for net in nets))
    complete = sum(gs.check(found.certificate)["missing"] == 0 for found in lists)
    note = f"{complete} of {len(lists)} complete; the slowest took {max(times):.2g} s"
    return {"case": f"{case}, the median", "ours": statistics.median(times), "note": note}


def classes():
    if not zoo.DATA.exists():
        return ABSENT
    nets = list(map(zoo.class_graph, json.loads((zoo.DATA / "equivalence" / "classes4.json").read_text())))
    return [many("the classes of graphs on four nodes", nets, 60)]


def random_graphs():
    return [
        many(f"random graphs on {size} nodes, some hidden", [zoo.random_scalar_model(k, size) for k in range(200)], 10)
        for size in (5, 6, 7, 8)
    ]


def named_models():
    if not zoo.DATA.exists():
        return ABSENT
    nets = {name: gs.read_model(zoo.DATA / "sem" / f"{name}.lav") for name in ("holzinger", "democracy", "growth")}
    nets |= {"two factors on five indicators": zoo.factor_model(5, 2), "the chain": gs.models.chain()}
    for name, equal in (("metric", ["loadings"]), ("scalar", ["loadings", "intercepts"])):
        nets[f"holzinger, {name} invariance in two groups"] = gs.groups(nets["holzinger"], ["a", "b"], equal=equal)
    nets["100 indicators of one factor"] = zoo.factor_model(100, 1)
    return [row(case, net) for case, net in nets.items()]


CASES = {"constraints4": classes, "constraints_random": random_graphs, "constraints": named_models}
