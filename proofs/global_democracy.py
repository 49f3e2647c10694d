"""Bollen's (1989) model of industrialisation and democracy, with equal loadings in both years, is determined."""

from pathlib import Path

import gbn_sym as gs

lines = [f"ind60 =~ x{k}" for k in (1, 2, 3)]
for factor, first in (("dem60", 1), ("dem65", 5)):
    lines += [f"{factor} =~ {tie}y{first + k}" for k, tie in enumerate(["", "a*", "b*", "c*"])]
lines += [f"y{k} ~~ y{k + 4}" for k in (1, 2, 3, 4)] + [f"y{k} ~~ y{k + 2}" for k in (2, 6)]
net = gs.parse_model("\n".join([*lines, "dem60 + dem65 ~ ind60", "dem65 ~ dem60"]))

proof = gs.prove_identifiability(net, scope="global")
assert proof.verdict == "globally identifiable"

if __name__ == "__main__":
    proof.save(Path(__file__).with_suffix(".json"))
    print(proof)
