"""Three abilities with three tests each are determined even if no pupil takes both x2 and x5, or both x3 and x9."""

from pathlib import Path

import gbn_sym as gs

tests = {"visual": (1, 2, 3), "textual": (4, 5, 6), "speed": (7, 8, 9)}
net = gs.parse_model("\n".join(f"{ability} =~ x{k}" for ability, own in tests.items() for k in own))
patterns = [[x for x in net.observed if x not in (a, b)] for a in ("x2", "x5") for b in ("x3", "x9")]

proof = gs.prove_identifiability(net, patterns=patterns, scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
