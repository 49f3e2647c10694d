"""An instrument gives the effect of x on y as a ratio of two covariances."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_effect(gs.parse_model("dag { z -> x -> y; x <-> y }"), "x", "y", scope="global")
assert proof.verdict == "globally identifiable"
assert str(proof.formulas["y~x"]) == "Cov(z, y)/Cov(z, x)"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
