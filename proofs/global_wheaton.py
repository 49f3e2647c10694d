"""The model of alienation in two years of Wheaton and others (1977), with correlated errors, is determined."""

from pathlib import Path

import gbn_sym as gs

scales, years = ("anomia", "powerless"), (67, 71)
lines = [f"alien{year} =~ {scale}{year}" for year in years for scale in scales]
lines += [f"{scale}67 ~~ {scale}71" for scale in scales] + [f"alien{year} ~ ses" for year in years]
net = gs.parse_model("\n".join([*lines, "ses =~ education + sei", "alien71 ~ alien67"]))

proof = gs.prove_identifiability(net, scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
