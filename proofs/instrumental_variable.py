"""An instrument identifies the effect of x on y locally, although their confounder is not identifiable."""

from pathlib import Path

import gbn_sym as gs

net = gs.parse_model("dag { z -> x -> y; u [latent]; u -> {x y} }")

proof = gs.prove_effect(net, "x", "y")
assert proof.verdict == "locally identifiable" and proof.nullity == 2

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
