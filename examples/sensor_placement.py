"""Which of the skip model's eight sensors tell most about its transition?"""

import gbn_sym as gs

net = gs.models.skip()
print(gs.minimal_sensors(net, net.observed), end="\n\n")

for criterion in "DAE":
    for budget in (2, 3, 4):
        best, greedy = (
            gs.select_sensors(net, None, net.observed, budget, criterion, method=method)
            for method in ("exhaustive", "greedy")
        )
        assert best.value <= greedy.value + 1e-12
        results = (f"{found.method} {' '.join(found.nodes):<12}{found.value:8.3f}" for found in (best, greedy))
        print(f"{criterion}, {budget} sensors:", "    ".join(results))

chosen = gs.select_sensors(net, None, net.observed, budget=3)
print(f"\nWith {', '.join(chosen.nodes)}, errors of 0.01 take {chosen.fisher.sample_size(0.01):,} trajectories.")
