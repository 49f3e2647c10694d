"""Coq's time for each theorem in proofs/, as a file that stands alone, beside the package's own checker."""

import json
from pathlib import Path

from measure import timed

import gbn_sym as gs
from gbn_sym._symbolic.coq.compiling import compile_export
from gbn_sym._symbolic.coq.export import export


def coq():
    rows = []
    for path in sorted((Path(__file__).parents[1] / "proofs").glob("*.json")):
        certificate = json.loads(path.read_text())
        theirs, claim = timed(lambda certificate=certificate: gs.check(certificate))
        exported = export(certificate, str(claim))
        ours, _ = timed(lambda text=exported.text: compile_export(text, 600))
        rows.append({"case": path.stem, "ours": ours, "peer": "gs.check", "theirs": theirs, "note": exported.theorem})
    return rows


CASES = {"coq": coq}
