"""Exporting a certificate as a Coq file, so that a proof assistant checks its verdict.

The Coq library in `library/` defines the claims, and proves that each kind of evidence implies its claim. This package
only writes the model and the evidence as Coq terms. Nothing here is trusted for the proof, but the statement and the
model that it writes must be read. It reads certificates with the checker's code. The paper has no such part.

Start with `export.py`. It hands a claim to `independence.py`, `identifiability.py`, `uniqueness.py` or
`constraints.py`, which choose the theorem and its lemma. `network_text.py`, `point_text.py` and `theorem_text.py` write
the model, the point and the question. The steps of a global proof go through `translation.py`, `specialising.py` and
`derivation_text.py`. `compiling.py` runs Coq. See docs/coq.md.
"""
