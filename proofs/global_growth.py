"""Linear growth over four occasions, with two predictors of its level and slope, is determined."""

from pathlib import Path

import gbn_sym as gs

lines = [line for k in range(4) for line in (f"i =~ 1*t{k + 1}", f"s =~ {k}*t{k + 1}", f"t{k + 1} ~ 0*1")]
net = gs.parse_model("\n".join([*lines, "i ~ 1 + x1 + x2", "s ~ 1 + x1 + x2"]))

proof = gs.prove_identifiability(net, scope="global")
assert proof.verdict == "globally identifiable" and proof.claim["means"]

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
