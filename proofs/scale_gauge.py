"""If Y1 = a H and Y2 = b H, the scale of the hidden H trades against a and b."""

from pathlib import Path

import gbn_sym as gs

net = gs.Network()
net.add_node("H", noise=gs.Covariance("s"), hidden=True)
net.add_node("Y1", parents={"H": gs.Param("a")}, noise=0)
net.add_node("Y2", parents={"H": gs.Param("b")}, noise=0)

proof = gs.prove_identifiability(net)
assert proof.nullity == 1 and len(proof.combinations) == 2

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
