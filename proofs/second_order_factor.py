"""Three correlated factors are nested in one second-order factor, by a map that divides by their covariances."""

from pathlib import Path

import gbn_sym as gs

factors = "f =~ a + b\ng =~ c + d\nh =~ x + y"

proof = gs.prove_nesting(gs.parse_model(factors), gs.parse_model(factors + "\ngeneral =~ f + g + h"))
assert proof.verdict == "algebraically nested" and proof.parameter_map

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
