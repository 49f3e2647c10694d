"""Running Coq on an export, and reading what its theorem rests on."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

from gbn_sym._core.errors import GbnError
from gbn_sym._core.utilities import progress

# The axioms of Coq's real numbers. A theorem may rest on these and on no others.
AXIOMS = (
    "ClassicalDedekindReals.sig_forall_dec",
    "ClassicalDedekindReals.sig_not_dec",
    "FunctionalExtensionality.functional_extensionality_dep",
)
# In a file of its own, so that the export can neither print in its place nor shorten a name.
_AUDIT = 'Require claim.\nSet Printing Width 1000000.\nRedirect "axioms" Print Assumptions claim.verdict.\n'


class Rejected(Exception):
    """Coq did not accept the theorem, or not from the axioms of the real numbers alone."""


def find_coq() -> str:
    """The path of coqc. Raises with advice on installing it if there is none."""
    if not (program := shutil.which("coqc")):
        raise GbnError(
            "coqc is not on the PATH. Install Coq 8.16 with its standard library, which is all that is needed: "
            "`sudo apt-get install coq` on Debian or Ubuntu, or `opam install coq.8.16.1`"
        )
    return program


@progress.stage("running Coq")
def compile_export(text: str, seconds: float) -> list[str]:
    """Have Coq check an export within `seconds`, and return the axioms that its theorem `verdict` rests on."""
    program, end = find_coq(), time.monotonic() + seconds
    with tempfile.TemporaryDirectory() as folder:
        for name, source in (("claim.v", text), ("audit.v", _AUDIT)):
            Path(folder, name).write_text(source, encoding="utf-8")
            try:
                done = subprocess.run(
                    [program, "-q", name], cwd=folder, capture_output=True, timeout=end - time.monotonic()
                )
            except subprocess.TimeoutExpired:
                raise Rejected(f"Coq did not finish in {seconds:g} s") from None
            if done.returncode:
                raise Rejected("Coq refused the proof: " + " ".join(done.stderr.decode(errors="replace").split())[:300])
        return read_axioms(Path(folder, "axioms.out").read_text(encoding="utf-8"))


def read_axioms(report: str) -> list[str]:
    """The axioms in the output of `Print Assumptions`. Raises Rejected if any is not among `AXIOMS`.

    Every entry begins a line, and only its type continues with an indent. So any other unindented line is refused.
    """
    title, *entries = [line for line in report.splitlines() if line and not line[0].isspace()] or [""]
    if title == "Closed under the global context" and not entries:
        return []
    names = [entry.partition(" : ")[0].removesuffix(" :") for entry in entries]
    is_list_of_axioms = title == "Axioms:" and bool(names)
    others = [name for name in names if name not in AXIOMS] if is_list_of_axioms else [title]
    if others:
        raise Rejected(f"the theorem rests on more than the real numbers: {'; '.join(others)[:300]}")
    return sorted(names)
