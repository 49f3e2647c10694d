"""Two correlated factors are not nested in one factor, since they violate one of its tetrads."""

from pathlib import Path

import gbn_sym as gs

one, two = gs.parse_model("f =~ a + b + c + d"), gs.parse_model("f =~ a + b\ng =~ c + d")

proof = gs.prove_nesting(two, one)
assert proof.verdict == "not nested" and proof.separating.kind == "tetrad"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
