"""A mediator that the confounder does not reach determines the effect of x on y."""

from pathlib import Path

import gbn_sym as gs

proof = gs.prove_effect(gs.parse_model("dag { x -> m -> y; x <-> y }"), "x", "y", scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
