"""Proof sizes. Each time includes the checker's pass over the certificate."""

import sys
import time
from functools import partial
from pathlib import Path

from measure import best, timed

import gbn_sym as gs

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import zoo


def gauges():
    cases = [
        ("9 x 3 factor model", zoo.factor_model(9, 3), 3),
        ("30 x 5 factor model", zoo.factor_model(30, 5), 10),
        ("100 x 5 factor model", zoo.factor_model(100, 5), 10),
        ("300 variables, 50 factors with paths, one unscaled", zoo.unscaled_sem(50, 6), 1),
        ("300 variables, 30 correlated factors, one unscaled", zoo.unscaled_sem(30, 10, paths=False), 1),
        ("4 x 2 factor model", zoo.factor_model(4, 2), 2),
        ("5 x 3 factor model", zoo.factor_model(5, 3), 5),
        ("state space, 50 steps, 3 outputs", zoo.state_space(50, 3, 3), 9),
        ("state space, 50 steps, 2 outputs", zoo.state_space(50, 3, 2), 10),
    ]
    rows = []
    for case, net, nullity in cases:
        seconds, proof = best(partial(gs.prove_identifiability, net), 1.0)
        assert proof.nullity == len(proof.gauges) == nullity
        rows.append({"case": case, "ours": seconds, "note": f"nullity {nullity}, with every gauge"})
    return rows


def relays():
    cases = [
        ("unit noises", {}, 48),
        ("free noises", {"noise": "full"}, 48),
        ("diagonal noises", {"noise": "diagonal"}, 48),
        ("a free relay gain", {"gain": True}, 48),
        ("a direct link", {"direct": True}, 48),
        ("the source hidden", {"hidden": True}, 16),
    ]
    rows = []
    for case, options, rank in cases:
        seconds, proof = timed(partial(gs.prove_identifiability, zoo.complex_relay(4, **options)))
        assert proof.rank == rank
        note = f"rank {rank}, with {len(proof.gauges)} of {proof.nullity} gauges"
        rows.append({"case": f"complex 4 x 4 relay, {case}", "ours": seconds, "note": note})
    return rows


def mixed_graphs():
    if not zoo.DATA.exists():
        return [{"note": "skipped: the reference data are absent"}]
    start, graphs = time.perf_counter(), zoo.mixed_graphs()
    for net, nullity in graphs:
        proof = gs.prove_identifiability(net)
        assert gs.check(proof, net) and proof.nullity == nullity
    return [
        {"case": f"{len(graphs)} mixed graphs, checked again", "ours": time.perf_counter() - start, "note": "all exact"}
    ]


def random_models():
    start = time.perf_counter()
    nets = map(zoo.random_scalar_model, range(1000))
    times, proofs = zip(*(timed(partial(gs.prove_identifiability, net, timeout=10)) for net in nets))
    note = f"{sum(p.rank is not None for p in proofs)} exact ranks, {sum(not p.reason for p in proofs)} full bases"
    note += f"; the slowest took {max(times):.1f} s"
    return [
        {"case": "1,000 random 8-node models, 10 s each at most", "ours": time.perf_counter() - start, "note": note}
    ]


CASES = {"gauges": gauges, "relays": relays, "mixed4": mixed_graphs, "random": random_models}
