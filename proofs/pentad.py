"""Two factors with five indicators imply one constraint, Kelley's pentad, which has twelve terms of degree five."""

from pathlib import Path

import gbn_sym as gs

(pentad,) = found = gs.implied_constraints(gs.parse_model("f =~ a + b + c + d + e\ng =~ b + c + d + e\nf ~~ 0*g"))
assert found.complete and pentad.degree == 5

proof = found.proof

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
