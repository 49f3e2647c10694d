"""A state-space model with everything free is determined only up to a change of basis of its state."""

from pathlib import Path

import gbn_sym as gs

step = gs.Network()
step.add_node("x", dim=2, noise=gs.Covariance("Q", 2), hidden=True)
step.add_node("y", dim=2, parents={"x": gs.Param("C", (2, 2))}, noise=gs.Covariance("R", 2))
net = gs.unroll(step, 6, lags={("x", "x", 1): gs.Param("A", (2, 2))}, initial={"x": gs.Covariance("P0", 2)})
assert gs.prove_identifiability(net, function="A[0,0] + A[1,1]").verdict == "locally identifiable"

proof = gs.prove_identifiability(net)
assert proof.nullity == 4

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
