"""Three correlated abilities with three tests each (Holzinger and Swineford, 1939) are determined."""

from pathlib import Path

import gbn_sym as gs

tests = {"visual": (1, 2, 3), "textual": (4, 5, 6), "speed": (7, 8, 9)}
net = gs.parse_model("\n".join(f"{ability} =~ x{k}" for ability, own in tests.items() for k in own))

proof = gs.prove_identifiability(net, scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
