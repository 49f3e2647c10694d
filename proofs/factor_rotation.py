"""Three factors can be rotated in three ways, and the unique variances are untouched by that."""

from pathlib import Path

import gbn_sym as gs

net = gs.Network()
net.add_node("f", dim=3, noise=1, hidden=True)
net.add_node("y", dim=9, parents={"f": gs.Param("L", (9, 3))}, noise=gs.Covariance("Psi", 9, diagonal=True))

proof = gs.prove_identifiability(net)
assert proof.nullity == 3 and proof.parameters["Psi"] == "locally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
