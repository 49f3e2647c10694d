"""A relay of rank one passes one direction of the source, however many antennas the nodes have."""

from pathlib import Path

import gbn_sym as gs

gain = gs.Param("u", 3) @ gs.Param("v", 3).T
net = gs.Network()
net.add_node("source", dim=3, noise=1)
net.add_node("relay", dim=3, parents={"source": 1}, noise=1)
net.add_node("sink", dim=3, parents={"relay": gain}, noise=1)

proof = gs.prove_rank(net, "source", "sink")
assert proof.rank == 1

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
