"""How often a default fit reaches the highest known maximum: python benchmarks/hard.py [FAMILY ...]

The truth for a problem is the best of a peer, 30 of our starts, and the default fit itself. A fit reaches it if it is
at most 0.01 below. It is wrongly converged if it says "converged" and does not reach it.
"""

import argparse
import json
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import hard_sem
import numpy as np
import series_families

import gbn_sym as gs

SEEDS = range(200, 212)
SHARE = 0.99
SECONDS = 10


class Family(NamedTuple):
    draw: Callable  # from a generator to a problem: a model or its text, the data, options for gs.fit, and any more
    peer: Callable  # from a list of problems to their log-likelihoods, NaN where it fails; called once for all


class Result(NamedTuple):
    shortfall: float
    converged: bool
    seconds: float
    over_peer: float

    @property
    def reached(self):
        return self.shortfall <= 0.01


FAMILIES = {draw.__name__: Family(draw, hard_sem.lavaan) for draw in hard_sem.FAMILIES} | {
    draw.__name__: Family(partial(series_families.problem, draw), series_families.statsmodels)
    for draw in series_families.FAMILIES
}


def problem(name, seed):
    return FAMILIES[name].draw(np.random.default_rng([zlib.crc32(name.encode()), seed]))


def fitted(name, seed, /, **more):
    model, data, options, *_ = problem(name, seed)
    return gs.fit(gs.parse_model(model) if isinstance(model, str) else model, data, **options, **more)


def rivals(names, seeds, cache=None):
    """For each problem, the peer's log-likelihood and that of 30 starts. A limit turns off the automatic ones."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    wanted = [(name, seed) for name in names for seed in seeds if f"{name}/{seed}" not in known]
    for peer in dict.fromkeys(FAMILIES[name].peer for name, _ in wanted):
        own = [(name, seed) for name, seed in wanted if FAMILIES[name].peer is peer]
        for (name, seed), theirs in zip(own, peer([problem(*key) for key in own]), strict=True):
            known[f"{name}/{seed}"] = theirs, fitted(name, seed, starts=30, seed=1, max_iterations=200).loglik
            if cache:
                cache.write_text(json.dumps(known))
    return known


def result(name, seed, theirs, many):
    start = time.process_time()
    fit = fitted(name, seed)
    seconds = time.process_time() - start
    return Result(np.nanmax([theirs, many, fit.loglik]) - fit.loglik, fit.converged, seconds, fit.loglik - theirs)


def row(name, results):
    reached = sum(r.reached for r in results)
    wrong = sum(r.converged and not r.reached for r in results)
    failed = sum(not r.converged for r in results)
    matched = sum(r.over_peer <= 0.01 for r in results)
    note = f"{reached} of {len(results)} reached; {wrong} wrongly converged; {failed} not converged"
    note += f"; the peer as high in {matched}"
    return {"case": f"{name}, slowest", "ours": max(r.seconds for r in results), "note": note}


def run(names, seeds=SEEDS, cache=None):
    """A row for each family and one for all, whose note says whether the targets are met."""
    known = rivals(names, seeds, cache)
    results = {name: [result(name, seed, *known[f"{name}/{seed}"]) for seed in seeds] for name in names}
    every = [r for own in results.values() for r in own]
    total = row("all", every)
    is_met = np.mean([r.reached for r in every]) >= SHARE and total["ours"] <= SECONDS
    total["note"] += "; targets met" if is_met else "; TARGETS MISSED"
    return [*(row(name, own) for name, own in results.items()), total]


CASES = {"hard": partial(run, list(FAMILIES))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="FAMILY", help=", ".join(FAMILIES))
    parser.add_argument("--seeds", nargs=2, type=int, default=(SEEDS.start, SEEDS.stop), metavar=("FIRST", "END"))
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the truths between runs")
    options = parser.parse_args()
    if unknown := [name for name in options.families if name not in FAMILIES]:
        parser.error(f"unknown family {unknown[0]!r}")
    rows = run(options.families or list(FAMILIES), range(*options.seeds), options.cache)
    for each in rows:
        print(f"{each['case']:32} {each['ours']:5.2f} s  {each['note']}")
    return int("MISSED" in rows[-1]["note"])


if __name__ == "__main__":
    raise SystemExit(main())
